"""An xarray ensemble, seen as fields on grids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from da_letkf.arrays import MEMBER, Floats, Indices
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.clock import Clock, find_clock
from da_letkf.formats.units import in_si, measures, spelt
from da_letkf.geometry.angles import Circle, circle_of, possible_period
from da_letkf.geometry.axes import Axis, is_parametric, read_axis
from da_letkf.geometry.dimensions import ALIASES, VERTICALS, Column, Dimensions
from da_letkf.geometry.field import EnsembleField, FieldGrid, arranged, has_spread
from da_letkf.geometry.layers import find_thickness
from da_letkf.geometry.level_recipes import Recipe, RecipeFinder
from da_letkf.geometry.levels import Levels, level_basis
from da_letkf.geometry.locations import Locations, basis_of
from da_letkf.geometry.masks import Masks
from da_letkf.geometry.sources import Source, Sources
from da_letkf.geometry.surface import Surface
from da_letkf.names import match_name, plain
from da_letkf.settings import Settings

MAX_MEMBERS = 1000

_HINT = "To leave it as it is, list the others in analysis.fields."


def check_size(members: int, where: str = "the ensemble", at_least: int = 2) -> None:
    if members < at_least:
        raise InputError(f"{where}: an analysis needs at least two members, not {members}.")
    if members > MAX_MEMBERS:
        raise InputError(f"{where}: there are {members} members, and the limit is {MAX_MEMBERS}.")


def clock_of(data: xr.Dataset, settings: Settings) -> Clock:
    variables = {str(name): variable for name, variable in data.variables.items()}
    sizes = {str(dim): size for dim, size in data.sizes.items()}
    unlimited = data.encoding.get("unlimited_dims", ()) if settings.time is not None else ()
    return find_clock(variables, sizes, MEMBER, unlimited)


def _is_label(variable: xr.Variable) -> bool:
    """Whether a variable holds flags or counts: it is marked so, or is of unpacked integers."""
    packed = {"scale_factor", "add_offset"} & variable.encoding.keys()
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    flags = {"flag_values", "flag_masks", "flag_meanings"} & variable.attrs.keys()
    return bool(flags) or variable.dtype.kind != "f" or (stored.kind != "f" and not packed)


class Ensemble:
    """The fields of a dataset. Each is examined only when it is asked for, so that a variable
    that takes no part in the analysis may have any shape.

    `given` tells which columns the observations have. Longitude and latitude select the true
    geometry, and depth, height or pressure the true levels. By default all of those count as given.
    """

    def __init__(
        self, data: xr.Dataset, settings: Settings, given: Callable[[str], bool] | None = None
    ) -> None:
        if MEMBER not in data.sizes:
            dims = ", ".join(map(str, data.dims))
            raise InputError(f"the ensemble has no dimension {MEMBER!r}; it has {dims}.")
        self.size, self._settings = data.sizes[MEMBER], settings
        self._has_table = given is not None
        self._given = given or (lambda name: name in ("lon", "lat", "x", "y", *VERTICALS))
        labels = list(data.encoding.get("labels", ()))
        from_files = len(labels) == self.size
        self.labels = labels if from_files else [f"member {k}" for k in range(self.size)]
        self._source = f"{labels[0]}: " if from_files else ""
        self._in_file = data.encoding.get("names", ())
        self._inherited = list(data.encoding.get("warnings", ()))
        self.variables = {str(name): variable for name, variable in data.variables.items()}
        self.clock = clock_of(data, settings)
        sizes = {str(dim): size for dim, size in data.sizes.items()}
        self.dimensions = Dimensions(self.variables, sizes, settings, self.clock.dim)
        self.spaces = {
            name: space
            for name, variable in self.variables.items()
            if name not in data.coords and MEMBER in variable.dims and variable.dtype.kind in "fiu"
            if (space := self._space(variable))
        }
        self.names = list(self.spaces)
        spatial = {dim for space in self.spaces.values() for dim in space}
        self.dimensions.spatial = sorted(d for d in spatial if self.dimensions.meaning(d) != "T")
        self._sources = Sources(
            self.variables, self.dimensions, settings.grid.file, settings.attributes
        )
        self.locations = Locations(self._sources, self.dimensions, settings.grid)
        sources, known, grid = self._sources, self.dimensions, settings.grid
        thickness = find_thickness(sources, known, grid.vertical)
        water = thickness.source if thickness and not thickness.basis.doubt else None
        self.masks = Masks(sources, known, self.spaces, grid.mask, water)
        downwards = self._given("depth") and not self._given("height")
        self._recipes = RecipeFinder(sources, known, thickness, grid.vertical, downwards)
        self.masks.origins |= data.encoding.get("masks", {})
        self._levels: dict[tuple[object, ...], tuple[Axis, Levels] | None] = {}
        self._fields: dict[str, EnsembleField] = {}
        self._circles: dict[str, Circle | None] = {}

    @property
    def warnings(self) -> list[str]:
        """What was assumed about the fields that have been examined."""
        return list(dict.fromkeys(self._inherited + self.masks.warnings + self.locations.warnings))

    @property
    def every_name(self) -> list[str]:
        """The names of all variables in the members and the grid's file, read or not."""
        return list(dict.fromkeys([*self._in_file, *(each.name for each in self._sources.all)]))

    def selected(self) -> list[str]:
        """The fields that the settings allow to change."""
        names = {match_name(n, self.names, "analysis.fields") for n in self._settings.fields}
        if names:
            return [name for name in self.names if name in names]
        return [name for name in self.names if not _is_label(self.variables[name])]

    def changing(self) -> list[EnsembleField]:
        """Return the selected fields in which the members differ, as no others can change."""
        return [self.field(name) for name in self.selected() if has_spread(self.variables[name])]

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each field that has either."""

        def by_field(given: Mapping[str, float], key: str) -> dict[str, float]:
            return {match_name(name, self.names, key): bound for name, bound in given.items()}

        lower = by_field(self._settings.lower_bounds, "analysis.lower_bounds")
        upper = by_field(self._settings.upper_bounds, "analysis.upper_bounds")
        bounds = {n: (lower.get(n, -np.inf), upper.get(n, np.inf)) for n in lower | upper}
        for name, (low, high) in bounds.items():
            if low > high:
                raise InputError(
                    f"the lower bound of {name}, {low:g}, is above its upper, {high:g}."
                )
        return bounds

    def units(self, name: str) -> str:
        return str(self.variables[name].attrs.get("units", "")).strip()

    def unit_basis(self, name: str) -> Basis | None:
        return Basis("attribute", f"{name}:units") if spelt(self.units(name)) else None

    def field(self, name: str) -> EnsembleField:
        if name not in self._fields:
            try:
                field = self._read_field(name)
            except InputError as error:
                raise InputError(f"{self._source}{error}") from None
            field.check_finite(self.labels)
            self._fields[name] = field
        return self._fields[name]

    def circle(self, name: str) -> Circle | None:
        """Return how a field's values wrap round, or None if it is no direction."""
        if name not in self._circles:
            variable = self.variables[name]
            attrs = variable.encoding | variable.attrs
            members = arranged(variable, [MEMBER, *self.spaces[name]], [])
            self._circles[name] = circle_of(name, attrs, members)
            if not self._circles[name] and (turn := possible_period(attrs, members)):
                self._inherited.append(
                    f"Members differ by over 180° in {name}, which was taken for no direction. "
                    f"Set analysis.attributes.{name}.modulo={turn:.8g} if it is one, and 0 if not."
                )
        return self._circles[name]

    def position_basis(self, name: str) -> Basis | None:
        """What a field's horizontal positions rest on; None if it has none."""
        grid = self.field(name).grid
        if grid.surface:
            return self.locations.guesses.get(name, grid.surface.basis)
        known, dims = self.dimensions, [a.dim for a in grid.axes if a and a.direction != "Z"]
        return basis_of({known.coordinate(d): known.attrs(d) for d in dims}) if dims else None

    def level_basis(self, name: str) -> Basis | None:
        """What a field's levels rest on; None if it has none."""
        field = self.field(name)
        if field.grid.levels:
            return field.grid.levels.basis
        axis = field.grid.axes[0] or field.level
        doubted = self._recipes.doubts.get(axis.dim) if axis else None
        return doubted or level_basis(
            axis, self.dimensions, bool(axis and self._by_label(axis.dim))
        )

    def mask_basis(self, name: str) -> Basis | None:
        """What a field's mask rests on; None if it has none, or only missing values."""
        self.field(name)
        return self.masks.basis(name)

    def laid_out(self, name: str, variable: xr.Variable) -> Floats:
        """A view of a variable on a field's dimensions, arranged like one member of that field."""
        values: Floats = arranged(variable, *self._read_grid(name)[1:])
        return values

    def recipes(self, name: str) -> list[Recipe]:
        """Return the recipes for a field's true levels, whichever dimension is its vertical."""
        space = [dim for dim in self.spaces[name] if self.dimensions.meaning(dim) != "T"]
        upright = [dim for dim in space if self.dimensions.meaning(dim) == "Z"]
        unknown = [dim for dim in space if not self.dimensions.meaning(dim)]
        return [r for dim in upright or unknown for r in self._recipes.find(name, dim, space)]

    def supporting(self) -> set[str]:
        """Return the names of the variables that levels, masks and the ground are made from."""
        used = [s for name in self.names for r in self.recipes(name) for s in r.sources.values()]
        return {source.name for source in used + self._orographies()} | set(self.masks.variables)

    def ground(self, name: str) -> EnsembleField | None:
        """Return the altitude of the ground beneath a field, in m, if the files state it."""
        field = self.field(name)
        upright = field.grid.axes[0]
        across = [dim for dim in self.spaces[name] if not upright or dim != upright.dim]
        for source in self._orographies():
            if self._sources.match(source, across, True):
                values = self.laid_out(name, self._sources.mean_on(source, across))
                values = np.broadcast_to(values, (1, 1, *field.values.shape[2:]))
                grid = FieldGrid((None, *field.grid.axes[1:]), field.grid.surface)
                return EnsembleField(source.name, grid, values, None, None)
        return None

    def _orographies(self) -> list[Source]:
        """Return the variables of the ground's altitude, if any levels count from the ground."""
        stated = [(str(each.attrs.get("standard_name")), each) for each in self._sources.all]
        needed = any(name == "height" for name, _ in stated)
        return [each for name, each in stated if needed and name == "surface_altitude"]

    def columns(self, what: Axis | str) -> list[Column]:
        """The columns that give positions along an axis, or the "longitude", "latitude",
        "pressure" in Pa, "height" or "depth" in m, or a mesh's "x" or "y". The best is first."""
        known = self.dimensions
        if isinstance(what, Axis):
            found = known.columns(what.dim)
            if what.direction == "Z":
                found += known.vertical_columns(known.quantity(what.dim), known.unit(what.dim))
        elif what in ("x", "y"):
            pairs = [pair for mesh in self.locations.meshes for pair in mesh.xy.values()]
            found = [Column(what)] + [Column(pair[what == "y"].name) for pair in pairs]
        elif what in ALIASES:
            own = [pair[what == "latitude"].name for pair in self.locations.pairs]
            found = [Column(name) for name in (*ALIASES[what], *own)]
        else:
            found = [Column(what, in_si(self.column_unit(what)))]
            named = self._recipes.named
            if named and plain(named.origin) not in VERTICALS:
                downwards = named.formula(np.ones(1))[0] < 0
                if what == ("depth" if downwards else named.quantity):
                    found.append(Column(named.origin, in_si(named.units)))
            if what == "pressure":
                labels = [dim for dim in known.spatial if self._looks_like_pressure(dim)]
                found += [Column(known.coordinate(d), in_si(known.unit(d))) for d in labels]
        return list({plain(column.name): column for column in reversed(found)}.values())[::-1]

    def column_unit(self, name: str) -> str:
        """The unit of one of `VERTICALS` where the observations state none."""
        named = self._recipes.named
        if (
            named
            and named.units
            and (name == named.quantity == "pressure" or name == plain(named.origin))
        ):
            return named.units
        return self.dimensions.column_unit(name)

    def positions(self, name: str, indices: Indices) -> dict[str, Floats]:
        """Return the columns that place observations at these flat indices of a field."""
        known, grid = self.dimensions, self._read_grid(name)[0]
        dims = [str(dim) for dim in self.variables[name].dims if dim != MEMBER]
        along = dict(
            zip(dims, np.unravel_index(indices, [known.sizes[d] for d in dims]), strict=True)
        )
        found = {known.label(a.dim): known.points(a.dim)[along[a.dim]] for a in grid.placing}
        if grid.surface:
            at = np.ravel_multi_index([along[d] for d in grid.surface.dims], grid.surface.shape)
            x, y = ("x", "y") if grid.surface.is_flat else ("lon", "lat")
            found |= {x: grid.surface.lon[at], y: grid.surface.lat[at]}
        if grid.levels:
            index = [
                (known.sizes[a.dim] - 1 - along[a.dim] if a.descends else along[a.dim]) if a else 0
                for a in grid.axes[: 1 if grid.surface else 3]
            ]
            index += [along[dim] for dim in grid.surface.dims] if grid.surface else []
            measured = grid.levels.quantity
            if measured == "height" and np.nanmean(grid.levels.positions[measured]) < 0:
                measured = "depth" if "depth" in grid.levels.positions else measured
            values = grid.levels.positions[measured][tuple(index)]
            found[measured] = values / in_si(self.column_unit(measured))
        return found

    @cached_property
    def geographic(self) -> bool:
        """Whether the observations have longitudes and latitudes."""
        return self._has_columns(*ALIASES)

    @cached_property
    def _by_cell_number(self) -> bool:
        """Whether observations are placed on a mesh by the numbers of its cells, although true
        positions could be worked out. Stored runs have such numbers, and a radius in cells."""
        spaces, locations = self.spaces.values(), self.locations
        if not locations.meshes:
            return False
        fits = (self._sources.match(lon, space) for lon, _ in locations.pairs for space in spaces)
        if self.geographic and any(fits):
            return False
        if not self._has_table:
            return not any("location" in each for each in self._settings.attributes.values())
        dims = filter(None, map(locations.mesh, spaces))
        return any(self._given(c.name) for dim in dims for c in self.dimensions.columns(dim))

    def _has_columns(self, *kinds: str) -> bool:
        return all(any(self._given(c.name) for c in self.columns(kind)) for kind in kinds)

    def _space(self, variable: xr.Variable) -> list[str]:
        known, dims = self.dimensions, [str(dim) for dim in variable.dims if dim != MEMBER]
        return [d for d in dims if known.sizes[d] != 1 or known.meaning(d) not in ("", "T")]

    def _read_field(self, name: str) -> EnsembleField:
        grid, order, flips = self._read_grid(name)
        values = arranged(self.variables[name], [MEMBER, *order], [False, *flips])
        out = None
        if (mask := self.masks.of(name)) is not None:
            out = np.broadcast_to(arranged(mask, order, flips), values.shape[1:])
        level = None if grid.axes[0] else self.only_level(name)
        return EnsembleField(name, grid, values, out, level, self.circle(name))

    def _read_grid(self, name: str) -> tuple[FieldGrid, list[str | None], list[bool]]:
        """A field's grid, its dimensions in that grid's order, and which of them are reversed."""
        known, dims = self.dimensions, self.spaces[name]
        for dim in dims:
            if dim == self.clock.dim:
                raise self.clock.undecided(f"the field {name!r}")
            if known.meaning(dim) == "T":
                raise InputError(
                    f"the field {name!r} has {known.sizes[dim]} times along {dim!r}, and an "
                    f"analysis is of one time. {_HINT}"
                )
        numbered = self._by_cell_number and self.locations.mesh(dims)
        surface = self.locations.surface(name, dims) if self.geographic and not numbered else None
        if not (surface or numbered) and self.locations.meshes and self._has_columns("x", "y"):
            surface = self.locations.surface(name, dims, flat=True)
        slots = self._slots_above(name, surface) if surface else self._slots(name)
        across = list(surface.dims) if surface else slots[1:]
        axes = [known.axis(dim) if dim else None for dim in slots[1:]]
        found = self._read_levels(name, slots[0], across, surface, axes) if slots[0] else None
        vertical = found[0] if found else known.axis(slots[0], bool(surface)) if slots[0] else None
        grid = FieldGrid((vertical, *axes), surface, found[1] if found else None)

        flips = [bool(axis and axis.descends) for axis in grid.axes]
        return grid, [slots[0], *across], flips[:1] + [False] * len(across) if surface else flips

    def _slots(self, name: str) -> list[str | None]:
        """A field's dimensions in the order vertical, y, x."""
        dims = self.spaces[name]
        kinds = {dim: self.dimensions.meaning(dim) for dim in dims}
        kinds = {d: {"longitude": "X", "latitude": "Y"}.get(k, k) for d, k in kinds.items()}
        known = {kind: dim for dim, kind in kinds.items() if kind}
        unknown = sorted(dim for dim, kind in kinds.items() if not kind)
        if len(dims) > 3 or len(known) + len(unknown) < len(dims):
            placed = not self.geographic and self.locations.surface(name, dims)
            raise InputError(
                f"the field {name!r} lies on ({', '.join(dims)}), and a field can have at most "
                "three space dimensions, each in a direction of its own. "
                + ("Give the observations' positions as lon and lat." if placed else _HINT)
            )
        if unknown and known.keys() == {"X", "Y"}:
            known["Z"] = unknown.pop()
            self.dimensions.axis(known["Z"], vertical=True)
        return [known.get(d) or (unknown.pop() if unknown else None) for d in "XYZ"][::-1]

    def _slots_above(self, name: str, surface: Surface) -> list[str | None]:
        rest = [dim for dim in self.spaces[name] if dim not in surface.dims]
        long = [dim for dim in rest if self.dimensions.sizes[dim] > 1]
        if len(long) > 1:
            raise InputError(
                f"the field {name!r} lies on ({', '.join(long)}) as well as on {surface.origin}, "
                f"and only one of those can be the vertical. {_HINT}"
            )
        upright = long or [dim for dim in rest if self.dimensions.meaning(dim) == "Z"]
        return [upright[0] if upright else None, None, None]

    def only_level(self, name: str) -> Axis | None:
        """Return the level that a field states in a scalar coordinate, such as 2 m, if any."""
        variable = self.variables[name]
        listed = variable.attrs.get("coordinates", variable.encoding.get("coordinates"))
        for other in str(listed or "").split():
            scalar = self.variables.get(other)
            if scalar is None or scalar.ndim or self.dimensions.meaning(other) != "Z":
                continue
            if self.dimensions.quantity(other) and np.isfinite(scalar.values):
                return self.dimensions.axis(other)
        return None

    def _looks_like_pressure(self, dim: str) -> bool:
        """Whether hybrid levels are labelled in hPa, as CAM's are. A column of their name then
        holds true pressures."""
        known = self.dimensions
        return is_parametric(known.attrs(dim)) and measures(known.unit(dim)) == "pressure"

    def _by_label(self, dim: str) -> bool:
        """Whether the observations give their levels by this dimension's labels."""
        names = [column.name for column in self.dimensions.columns(dim)]
        return any(self._given(name) and plain(name) not in VERTICALS for name in names)

    def _read_levels(
        self,
        name: str,
        dim: str,
        across: Sequence[str | None],
        surface: Surface | None,
        axes: Sequence[Axis | None],
    ) -> tuple[Axis, Levels] | None:
        """Return the vertical axis and the true levels, or None if the observations are placed by
        the coordinate's own values."""
        known, settings = self.dimensions, self._settings.localisation
        labelled = self._by_label(dim)
        if labelled and not self._looks_like_pressure(dim):
            return None
        given = [q for q in VERTICALS if any(self._given(c.name) for c in self.columns(q))]
        if not given:
            return None
        if (key := (dim, surface, *across)) in self._levels:
            return self._levels[key]

        flips = [False, *(bool(axis and axis.descends) for axis in axes)]
        recipes = self._recipes.choose(name, dim, self.spaces[name])
        positions: dict[str, Floats] = {}
        walls: dict[str, Floats] = {}
        dims = [dim, *(other for other in self.spaces[name] if other != dim)]
        for recipe in recipes:
            evaluated = self._recipes.evaluate(recipe, dim, self.spaces[name])
            wanted = [q for q in recipe.quantities if q in given] or [recipe.quantity]
            for kept, found in zip((positions, walls), evaluated, strict=True):
                for q in filter(found.__contains__, wanted):
                    own = xr.Variable(dims, found[q])
                    values = arranged(own, [dim, *across], [] if surface else flips)
                    shape = [known.sizes[d] if d else 1 for d in across]
                    kept[q] = np.broadcast_to(values, [len(values), *shape])
        counted = read_axis(dim, np.arange(known.sizes[dim]), {"axis": "Z", "units": "cells"})
        if not recipes and surface and (borrowed := self._borrow_levels(dim, surface)):
            self._levels[key] = replace(counted, dim=dim), borrowed
            return self._levels[key]
        if not positions and labelled:
            raise InputError(
                f"{known.coordinate(dim)!r} labels hybrid levels and is no pressure, and the "
                "variables that would give the pressure are missing. Add those of its "
                "formula_terms, or name a field of pressures in analysis.grid.vertical."
            )
        if not set(positions) & set(given):
            self._levels[key] = None
            return None

        first = ["pressure"] * settings.log_pressure + [q for q in positions if q in given]
        ordered = {q: positions[q] for q in (*first, *positions) if q in positions}
        measured = next(iter(ordered))
        recipe = next(r for r in recipes if measured in r.quantities)
        units = recipe.units or (self.column_unit("pressure") if measured == "pressure" else "m")
        origin = "; ".join(r.origin for r in recipes)
        basis = recipe.basis or Basis("guess", f"the names {recipe.origin}")
        reach = max(r.reach for r in recipes)
        alone = [term for r in recipes if len(r.terms) == 1 for term in r.terms.values()]
        from_sea = all(str(term.attrs.get("standard_name")) != "height" for term in alone)
        levels = Levels(
            ordered, spelt(units), origin, settings.log_pressure, basis, walls, reach, from_sea
        )
        self._levels[key] = replace(counted, dim=dim), levels
        return self._levels[key]

    def _borrow_levels(self, dim: str, surface: Surface) -> Levels | None:
        """Give the edges of a mesh, which have no levels of their own, those of the nearest
        cell."""
        columns = [name for name, space in self.spaces.items() if len(space) == 2 and dim in space]
        for name in columns if surface.is_mesh else []:
            placed = self._recipes.choose(name, dim, self.spaces[name])
            grid = self.field(name).grid if placed else None
            if grid and grid.surface and grid.levels:
                places = np.nan_to_num(surface.vectors)
                nearest = grid.surface.nearest(places, 1)[1][:, 0]
                positions = {q: z[:, nearest] for q, z in grid.levels.positions.items()}
                walls = {q: z[:, nearest] for q, z in grid.levels.walls.items()}
                return replace(grid.levels, positions=positions, walls=walls)
        return None
