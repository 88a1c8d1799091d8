"""Finding the true positions of a field's points: on the globe, or on a mesh in a plane."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import spelt
from da_letkf.geometry.axes import is_rotated, meaning
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.meshes import Mesh, find_meshes
from da_letkf.geometry.projections import is_mapping, states_figure, unproject
from da_letkf.geometry.sources import Source, Sources
from da_letkf.geometry.surface import EARTH_RADIUS, Faces, Surface, to_degrees, to_vectors
from da_letkf.settings import GridSettings

_NAMES = {
    "longitude": r"[xtuvcep]?long?(_.*)?|lon(cell|edge|vertex)|geolon.*|glam[tuvf]",
    "latitude": r"[xtuvcep]?lat(_.*)?|lat(cell|edge|vertex)|geolat.*|gphi[tuvf]",
}
# Where several longitudes fit a field that names none, velocities have their own.
_CENTRES = r"nav_lon|glamt|[xtcp]?long?(_m|_rho|s|itude|cell)?|geolon(_t)?|grid_lont|xc"
_VELOCITIES = {
    r"u[nbo2]?|uoce|uvel.*|vozocrtx|ssu.*": [r"glamu|.*lon_c?u|ulong?"],
    r"v[nbo2]?|voce|vvel.*|vomecrty|ssv.*": [r"glamv|.*lon_c?v|vlong?", r"ulong?"],
}
_STATING = ("units", "standard_name", "axis", "cartesian_axis")

Pair = tuple[Source, Source]
Dims = tuple[str, ...]


def role(name: str, attrs: Mapping[Any, Any]) -> str:
    """Return "longitude" or "latitude" if a variable holds a true one, and otherwise ""."""
    if is_rotated(name, attrs):
        return ""
    if (kind := meaning(name, attrs)) in _NAMES:
        return kind
    # Some writers of ROMS's grids give every position the unit of the metric ones.
    angle = spelt(str(attrs.get("units", ""))) in ("", "degrees", "radians")
    if not (angle or re.fullmatch(r"l(on|at)_(rho|u|v|psi|vert)", name)):
        return ""
    if (stated := str(attrs.get("standard_name"))) in _NAMES:
        return stated
    plain = meaning(name, {})
    known = (kind for kind, form in _NAMES.items() if re.fullmatch(form, name.lower()))
    return plain if plain in _NAMES else next(known, "")


def basis_of(coordinates: Mapping[str, Mapping[Any, Any]], doubt: str = "") -> Basis:
    """Return the basis of these coordinates: their attributes, or else a guess from their names."""
    stated = [
        next((f"{name}:{key}" for key in _STATING if meaning("", {key: attrs.get(key, "")})), "")
        for name, attrs in coordinates.items()
    ]
    if all(stated) and not doubt:
        return Basis("attribute", " and ".join(stated))
    return Basis("guess", f"the name{'s' * (len(stated) > 1)} {' and '.join(coordinates)}", doubt)


class Locations:
    def __init__(self, sources: Sources, dimensions: Dimensions, settings: GridSettings) -> None:
        self._sources, self._dimensions, self._settings = sources, dimensions, settings
        self._surfaces: dict[tuple[object, ...], Surface | None] = {}
        self.warnings: list[str] = []
        self.guesses: dict[str, Basis] = {}  # by field, where one of several longitudes was chosen

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each longitude with its latitude. Those that the settings name come first."""
        found: list[Pair] = []
        if self._settings.longitude and self._settings.latitude:
            lon = self._sources.named(self._settings.longitude, "longitude")
            found.append(
                _on_same_points(lon, self._sources.named(self._settings.latitude, "latitude"))
            )
        roles = [(role(each.name, each.attrs), each) for each in self._sources.all if each.sizes]
        for lon in (each for kind, each in roles if kind == "longitude"):
            if found and (lon.name, lon.elsewhere) == (found[0][0].name, found[0][0].elsewhere):
                continue
            lats = [s for kind, s in roles if kind == "latitude" and s.elsewhere == lon.elsewhere]
            twin = re.sub("longitude", "latitude", lon.name.lower())
            twin = re.sub("long?", "lat", twin).replace("glam", "gphi")
            alike = [lat for lat in lats if lat.sizes == lon.sizes]
            twins = [lat for lat in alike or lats if lat.name.lower() == twin]
            if alike and len(twins or alike) == 1:
                found.append((lon, (twins or alike)[0]))
            elif lon.elsewhere and twins and len(lon.sizes) == len(twins[0].sizes) == 1:
                found.append(_on_same_points(lon, twins[0]))
        return found

    @cached_property
    def meshes(self) -> list[Mesh]:
        return list(find_meshes(self._sources.all))

    def surface(self, field: str, space: Sequence[str], flat: bool = False) -> Surface | None:
        """Where a field's columns are on the globe, or with `flat` on a mesh in a plane. None if
        that is not known, or its axes say it already."""
        own = self._sources.get(field)
        assert own is not None
        for mesh, location, dims in self._on_meshes(own, space):
            if found := self._mesh_surface(own, mesh, location, dims, flat):
                return found
        for staggered in () if flat else (False, True):
            fits = {p: d for p in self.pairs if (d := self._sources.match(p[0], space, staggered))}
            if fits:
                pair = self._choose(own, fits)
                if (key := (pair[0], fits[pair])) not in self._surfaces:
                    self._surfaces[key] = found = self._read(pair, fits[pair])
                    if found:
                        self._check_against_mapping(own, space, found, pair[0].name)
                return self._surfaces[key]
            if (projected := self._projected(own, space)) is not None:
                return projected
        return None

    def may_place(self) -> bool:
        """Whether any field may have true longitudes and latitudes besides its axes."""
        return bool(self.pairs) or any(is_mapping(s.attrs) for s in self._sources.all)

    def mesh(self, space: Sequence[str]) -> str | None:
        """The dimension among `space` that numbers the cells of a mesh, if one does."""
        numbered = [each for mesh in self.meshes for each in mesh.along.values()]
        fits = (self._sources.match(s, space) for s in [lon for lon, _ in self.pairs] + numbered)
        return next((dims[0] for dims in fits if dims and len(dims) == 1), None)

    def _on_meshes(self, field: Source, space: Sequence[str]) -> list[tuple[Mesh, str, Dims]]:
        """The nodes, faces or edges that fit a field. Those that it names come first."""
        found = [
            (mesh, location, dims)
            for mesh in self.meshes
            for location, along in mesh.along.items()
            if (dims := self._sources.match(along, space))
        ]
        stated = str(field.attrs.get("location"))
        return sorted(found, key=lambda f: (f[2][0] not in f[0].along[f[1]].sizes, f[1] != stated))

    def _mesh_surface(
        self, field: Source, mesh: Mesh, location: str, dims: Dims, flat: bool
    ) -> Surface | None:
        """Return the points of a mesh's nodes, faces or edges. Faces and edges without positions of
        their own lie in the middle of their nodes."""
        if (key := (mesh, location, dims, flat)) not in self._surfaces:
            nodes = self._mesh_points(field, mesh, "node", dims, flat)
            found = (
                nodes
                if location == "node"
                else self._mesh_points(field, mesh, location, dims, flat)
            )
            if nodes and not found and location in mesh.links:
                origin = f"the middles of {mesh.links[location].name}"
                found = nodes.centres(mesh.nodes_of(location), dims, origin)
                found.basis = replace(nodes.basis, what=f"{nodes.basis.what}, at {origin}")
            if nodes and found and "face" in mesh.links:
                found.faces = Faces(nodes, mesh.nodes_of("face"), location)
            self._surfaces[key] = found
        return self._surfaces[key]

    def _mesh_points(
        self, field: Source, mesh: Mesh, location: str, dims: Dims, flat: bool
    ) -> Surface | None:
        along = mesh.along[location]
        fits = {pair: dims for pair in self.pairs if not flat and _alike(pair[0], along)}
        if fits:
            return self._read(self._choose(field, fits), dims, resample=False)
        if not (pair := mesh.xy.get(location)):
            return None
        x, y = (np.array(each.load()[0], np.float64) for each in pair)
        names = [(each.name, spelt(str(each.attrs.get("units", "")))) for each in pair]
        if not flat:
            mapping = self._mapping(field)
            return _unprojected(mapping, names, (x, y), dims) if mapping else None
        x[np.isnan(y)] = np.nan
        if not np.nansum(np.abs(x) + np.abs(y)):  # FVCOM on the sphere leaves them at zero
            return None
        rounding = float(np.finfo(np.float32).eps * np.nanmax(np.abs([x, y])))
        rounding *= pair[0].load().dtype == np.float32
        return Surface(x, y, dims, f"{pair[0].name} and {pair[1].name}", rounding, names[0][1])

    def _choose(self, field: Source, fits: Mapping[Pair, tuple[str, ...]]) -> Pair:
        given = self.pairs[0] if self._settings.longitude and self.pairs[0] in fits else None
        elsewhere = given[0].elsewhere if given else any(lon.elsewhere for lon, _ in fits)
        pairs = [pair for pair in fits if pair[0].elsewhere == elsewhere]
        most = max(len(fits[pair]) for pair in pairs)
        pairs = [pair for pair in pairs if len(fits[pair]) == most or pair == given]
        listed = str(field.attrs.get("coordinates", "")).split()
        if len(named := [pair for pair in pairs if pair[0].name in listed] or pairs) == 1:
            return named[0]
        forms = next((v for k, v in _VELOCITIES.items() if re.fullmatch(k, field.name.lower())), [])
        forms = [*forms, re.escape(given[0].name.lower()) if given else _CENTRES]
        chosen = [p for form in forms for p in named if re.fullmatch(form, p[0].name.lower())]
        names = ", ".join(lon.name for lon, _ in named)
        if not chosen:
            raise InputError(
                f"the field {field.name!r} may lie at any of the longitudes {names}. Name its own "
                "in analysis.grid.longitude and latitude, or in its attribute coordinates."
            )
        if chosen[0] != given:
            lon, lat = (each.name for each in chosen[0])
            doubt = (
                f"{field.name} does not say which of {names} is its longitude. By their names, "
                f"{lon} was taken. To settle it, set "
                f"analysis.attributes.{field.name}.coordinates='{lon} {lat}'."
            )
            self.guesses[field.name] = Basis("guess", f"the names {field.name} and {lon}", doubt)
        return chosen[0]

    def _read(self, pair: Pair, dims: Dims, resample: bool = True) -> Surface | None:
        stored = [source.load()[0] for source in pair]
        lon, lat = (values.astype(np.float64) for values in stored)
        # Fill codes, and the zeros that NEMO leaves where no processor had any sea.
        lost = ~((np.abs(lon) <= 1080) & (np.abs(lon) != 999) & (np.abs(lat) <= 90.001))
        for code in 0, -1:
            if np.count_nonzero(blank := (lon == code) & (lat == code)) > 2:
                lost |= blank
        if 2 * np.count_nonzero(np.abs(lat) > 90.001) > lat.size or lost.all():
            raise InputError(f"{pair[0].name} and {pair[1].name} hold no longitudes and latitudes.")
        lon[lost] = lat[lost] = np.nan
        radians, doubt = _in_radians(pair, lon, lat)
        if radians:
            lon, lat = np.degrees(lon), np.degrees(lat)
        same = lon.shape == tuple(self._dimensions.sizes[dim] for dim in dims)
        if resample and not (same and (pair[0].elsewhere or dims == tuple(pair[0].sizes))):
            moved = self._sources.resample(to_vectors(lon, lat), pair[0], dims)
            lon, lat = to_degrees(moved)
        if self._repeats_the_axes(lon, lat, dims):
            return None
        rounding = 4e-5 if stored[0].dtype == np.float32 else 0.0
        surface = Surface(lon, lat, dims, f"{pair[0].name} and {pair[1].name}", rounding)
        surface.basis = basis_of({each.name: each.attrs for each in pair}, doubt)
        if self._settings.longitude and pair == self.pairs[0] and not doubt:
            surface.basis = Basis("key", "analysis.grid.longitude and latitude")
        return surface

    def _repeats_the_axes(self, lon: Floats, lat: Floats, dims: tuple[str, ...]) -> bool:
        kinds = [self._dimensions.meaning(dim) for dim in dims]
        if sorted(kinds) != ["latitude", "longitude"]:
            return False
        axes = dict(zip(kinds, np.ix_(*map(self._dimensions.points, dims)), strict=True))
        gaps = (lon - axes["longitude"] + 180) % 360 - 180, lat - axes["latitude"]
        return bool(np.nanmax(np.abs(gaps)) < 1e-4)

    def _mapping(self, field: Source) -> Source | None:
        """The grid mapping that a field names, or else the only one."""
        stated = re.split("[: ]+", str(field.attrs.get("grid_mapping", "")))
        every = {each.name: each for each in self._sources.all[::-1] if is_mapping(each.attrs)}
        found = [every[name] for name in stated if name in every] or list(every.values())
        found = [each for each in found if not (_is_lon_lat(each) or each.sizes)] or found
        return found[0] if len(found) == 1 else None

    def _projected(self, field: Source, space: Sequence[str], step: int = 1) -> Surface | None:
        """Compute the positions of every `step`-th point from CF's grid_mapping, if there is
        one."""
        known = self._dimensions
        x, y = (
            next((d for d in space if known.meaning(d) in kinds and not known.only_counts(d)), "")
            for kinds in (("X", "longitude"), ("Y", "latitude"))
        )
        if not (x and y and (mapping := self._mapping(field))):
            return None
        rotated = str(mapping.attrs.get("grid_mapping_name")).startswith("rotated")
        named = mapping.name in str(field.attrs.get("grid_mapping"))
        if rotated and not named and not is_rotated(x, known.attrs(x)):
            return None
        shifted = _is_lon_lat(mapping) and mapping.attrs.get("longitude_of_prime_meridian")
        if (_is_lon_lat(mapping) or known.meaning(x) == "longitude") and not (rotated or shifted):
            return None
        if (key := (mapping, y, x, step)) not in self._surfaces:
            plane = np.meshgrid(known.points(x)[::step], known.points(y)[::step])
            names = [(known.coordinate(dim), known.unit(dim)) for dim in (x, y)]
            self._surfaces[key] = _unprojected(mapping, names, plane, (y, x))
        return self._surfaces[key]

    def _check_against_mapping(
        self, field: Source, space: Sequence[str], surface: Surface, lon: str
    ) -> None:
        """Warn if a grid mapping puts the points more than half a cell from their longitudes."""
        step = min(surface.shape) // 20 + 1
        with suppress(InputError):  # the mapping is not needed
            if (mapped := self._projected(field, space, step)) and mapped.dims == surface.dims:
                own = surface.vectors.reshape(*surface.shape, 3)[::step, ::step].reshape(-1, 3)
                if (gap := _gap(own, mapped.vectors)) > 0.5 * mapped.spacing / step:
                    self.warnings.append(
                        f"{surface.origin} were used, but {mapped.origin} puts their points up to "
                        f"{gap:.4g} km from there. If that is right and they are not, set "
                        f"analysis.attributes.{lon}.units=unused."
                    )


def _in_radians(pair: Pair, lon: Floats, lat: Floats) -> tuple[bool, str]:
    """Return whether the positions are in radians, and a doubt if that is only a guess."""
    if units := spelt(str(pair[0].attrs.get("units", ""))):
        return units == "radians", ""
    if np.nanmax(np.abs(lat)) > np.pi / 2 + 1e-6 or np.nanmax(np.abs(lon)) > 2 * np.pi + 1e-6:
        return False, ""
    if re.fullmatch("lon(cell|edge|vertex)|[cev]lon", pair[0].name.lower()):
        return True, ""
    # Radians round the whole globe, or degrees in the Gulf of Guinea.
    globe = bool(np.nanmax(lon) - np.nanmin(lon) > 5.5 and np.nanmax(lat) - np.nanmin(lat) > 2)
    return globe, (
        f"{pair[0].name} and {pair[1].name} state no unit, and were taken as "
        f"{'radians' if globe else 'degrees'}. To settle it, set "
        f"analysis.attributes.{pair[0].name}.units to degrees or radians."
    )


def _alike(one: Source, other: Source) -> bool:
    """Whether two variables lie on the same points. Another file may name them otherwise."""
    if one.elsewhere == other.elsewhere:
        return one.sizes == other.sizes
    return list(one.sizes.values()) == list(other.sizes.values())


def _gap(vectors: Floats, others: Floats) -> float:
    """The greatest distance between two sets of places, in km."""
    return float(EARTH_RADIUS * np.fmax.reduce(np.linalg.norm(vectors - others, axis=1)))


def _is_lon_lat(mapping: Source) -> bool:
    return str(mapping.attrs.get("grid_mapping_name")) == "latitude_longitude"


def _unprojected(
    mapping: Source, names: list[tuple[str, str]], plane: Sequence[Floats], dims: tuple[str, ...]
) -> Surface:
    """Turn points of a map into a surface on the globe. `names` has x's and y's name and unit."""
    axes = [(*name, values) for name, values in zip(names, plane, strict=True)]
    lon, lat, doubt = unproject(mapping.name, mapping.attrs, axes)
    if np.isnan(lon).all():
        raise InputError(f"the grid mapping {mapping.name!r} puts no point on the globe.")
    surface = Surface(lon, lat, dims, f"the grid mapping {mapping.name}", 0.0)
    if not (doubt or states_figure(mapping.attrs)):
        some = slice(None, None, lon.size // 500 + 1)
        sample = [(name, units, values.ravel()[some]) for name, units, values in axes]
        on_sphere = unproject(mapping.name, {**mapping.attrs, "earth_radius": 6371229}, sample)
        if (gap := _gap(surface.vectors[some], to_vectors(*on_sphere[:2]))) > surface.spacing / 2:
            doubt = (
                f"{mapping.name} states no figure of the Earth. On a sphere, its points lie up to "
                f"{gap:.3g} km from where they are on WGS 84, which was taken. Set analysis."
                f"attributes.{mapping.name}.earth_radius, or reference_ellipsoid_name=WGS84."
            )
    surface.basis = Basis("guess" if doubt else "attribute", surface.origin, doubt)
    return surface


def _on_same_points(lon: Source, lat: Source) -> Pair:
    """Return the pair on the same dimensions, spreading two axes over the plane that they span."""
    if lon.sizes == lat.sizes:
        return lon, lat
    if len(lon.sizes) != 1 or len(lat.sizes) != 1:
        raise InputError(f"{lon.name} and {lat.name} do not lie on the same dimensions.")
    sizes = lat.sizes | lon.sizes

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, (1, *sizes.values()))

    return (
        replace(lon, sizes=sizes, load=lambda: spread(lon.load()[:1, None, :])),
        replace(lat, sizes=sizes, load=lambda: spread(lat.load()[:1, :, None])),
    )
