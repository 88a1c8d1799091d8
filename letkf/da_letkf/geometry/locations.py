"""Finding the true longitude and latitude of a field's points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import in_si, spelt
from da_letkf.geometry.axes import is_rotated, meaning
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.geometry.sources import Source, Sources
from da_letkf.geometry.surface import Surface, to_degrees, to_vectors
from da_letkf.settings import Grid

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


def role(name: str, attrs: Mapping[Any, Any]) -> str:
    """Whether a variable holds a true "longitude" or "latitude"; otherwise ""."""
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


def basis_of(coordinates: Mapping[str, Mapping[Any, Any]], doubt: str = "") -> Basis | None:
    """Whether these coordinates' attributes say what they are, or only their names do."""
    stated = [
        next((f"{name}:{key}" for key in _STATING if meaning("", {key: attrs.get(key, "")})), "")
        for name, attrs in coordinates.items()
    ]
    if all(stated) and not doubt:
        return Basis("attribute", " and ".join(stated)) if stated else None
    return Basis("guess", f"the name{'s' * (len(stated) > 1)} {' and '.join(coordinates)}", doubt)


class Locations:
    def __init__(self, sources: Sources, dimensions: Dimensions, settings: Grid) -> None:
        self._sources, self._dimensions, self._settings = sources, dimensions, settings
        self._surfaces: dict[tuple[object, ...], Surface | None] = {}
        self.warnings: list[str] = []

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

    def surface(self, field: str, space: Sequence[str]) -> Surface | None:
        """Where a field's columns are; None if that is not known, or its axes say it already."""
        own = self._sources.get(field)
        assert own is not None
        for staggered in False, True:
            fits = {p: d for p in self.pairs if (d := self._sources.match(p[0], space, staggered))}
            if fits:
                pair = self._choose(own, fits)
                key = (pair[0], fits[pair])
                if key not in self._surfaces:
                    self._surfaces[key] = self._read(pair, fits[pair])
                return self._surfaces[key]
            if (projected := self._projected(own, space)) is not None:
                return projected
        return None

    def may_place(self) -> bool:
        """Whether any field may have true longitudes and latitudes besides its axes."""
        return bool(self.pairs) or any("grid_mapping_name" in s.attrs for s in self._sources.all)

    def mesh(self, space: Sequence[str]) -> str | None:
        """The dimension among `space` that numbers the cells of a mesh, if one does."""
        fits = (self._sources.match(lon, space) for lon, _ in self.pairs)
        return next((dims[0] for dims in fits if dims and len(dims) == 1), None)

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
            self.warnings.append(
                f"{field.name} does not say which of {names} is its longitude. By their names, "
                f"{chosen[0][0].name} was taken; the attribute coordinates would settle it."
            )
        return chosen[0]

    def _read(self, pair: Pair, dims: tuple[str, ...]) -> Surface | None:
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
        if self._in_radians(pair, lon, lat):
            lon, lat = np.degrees(lon), np.degrees(lat)
        if lon.shape != tuple(self._dimensions.sizes[dim] for dim in dims) or not (
            pair[0].elsewhere or dims == tuple(pair[0].sizes)
        ):
            moved = self._sources.resample(to_vectors(lon, lat), pair[0], dims)
            lon, lat = to_degrees(moved)
        if self._repeats_the_axes(lon, lat, dims):
            return None
        rounding = 4e-5 if stored[0].dtype == np.float32 else 0.0
        return Surface(lon, lat, dims, f"{pair[0].name} and {pair[1].name}", rounding)

    def _in_radians(self, pair: Pair, lon: Floats, lat: Floats) -> bool:
        if units := spelt(str(pair[0].attrs.get("units", ""))):
            return units == "radians"
        if np.nanmax(np.abs(lat)) > np.pi / 2 + 1e-6 or np.nanmax(np.abs(lon)) > 2 * np.pi + 1e-6:
            return False
        if re.fullmatch("lon(cell|edge|vertex)|[cev]lon", pair[0].name.lower()):
            return True
        # Radians round the whole globe, or degrees in the Gulf of Guinea.
        globe = bool(np.nanmax(lon) - np.nanmin(lon) > 5.5 and np.nanmax(lat) - np.nanmin(lat) > 2)
        self.warnings.append(
            f"{pair[0].name} and {pair[1].name} state no unit, and could be in degrees or radians. "
            f"They were taken as {'radians' if globe else 'degrees'}; the attribute units says it."
        )
        return globe

    def _repeats_the_axes(self, lon: Floats, lat: Floats, dims: tuple[str, ...]) -> bool:
        kinds = [self._dimensions.meaning(dim) for dim in dims]
        if sorted(kinds) != ["latitude", "longitude"]:
            return False
        axes = dict(zip(kinds, np.ix_(*map(self._dimensions.points, dims)), strict=True))
        gaps = (lon - axes["longitude"] + 180) % 360 - 180, lat - axes["latitude"]
        return bool(np.nanmax(np.abs(gaps)) < 1e-4)

    def _projected(self, field: Source, space: Sequence[str]) -> Surface | None:
        """From CF's grid_mapping: a rotated pole, or a map projection."""
        known = self._dimensions
        x, y = (
            next((d for d in space if known.meaning(d) in kinds and not known.only_counts(d)), "")
            for kinds in (("X", "longitude"), ("Y", "latitude"))
        )
        mappings = [each for each in self._sources.all if "grid_mapping_name" in each.attrs]
        stated = re.split("[: ]+", str(field.attrs.get("grid_mapping", "")))
        mappings = [each for each in mappings if each.name in stated] or mappings
        if not (x and y and len(mappings) == 1):
            return None
        mapping, kind = mappings[0], str(mappings[0].attrs["grid_mapping_name"])
        rotated, true = kind.startswith("rotated"), known.meaning(x) == "longitude"
        if rotated and mapping.name not in stated and not is_rotated(x, known.attrs(x)):
            return None
        if kind == "latitude_longitude" or (true and not rotated):
            return None
        if (key := (mapping, y, x)) not in self._surfaces:
            plane = np.meshgrid(*(known.points(d) * in_si(known.unit(d)) for d in (x, y)))
            lon, lat = _unproject(mapping, *plane)
            self._surfaces[key] = Surface(lon, lat, (y, x), f"the grid mapping {mapping.name}", 0.0)
        return self._surfaces[key]


def _on_same_points(lon: Source, lat: Source) -> Pair:
    """The pair, with two axes spread over the plane that they span."""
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


def _unproject(mapping: Source, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    import pyproj

    try:
        system = pyproj.CRS.from_cf({k: np.asarray(v).tolist() for k, v in mapping.attrs.items()})
        globe = system.source_crs if system.is_geographic else system.geodetic_crs
        lon, lat = pyproj.Transformer.from_crs(system, globe, always_xy=True).transform(x, y)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"the grid mapping {mapping.name!r} cannot be used ({error}). Name the longitudes and "
            "latitudes in analysis.grid."
        ) from None
    found = np.isfinite(lon) & np.isfinite(lat)
    return np.where(found, lon, np.nan), np.where(found, lat, np.nan)
