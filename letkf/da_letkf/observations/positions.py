"""The observations' positions on each grid, from the columns of their table."""

from collections.abc import Iterable, Mapping

import numpy as np

from da_letkf.arrays import Flags, Floats
from da_letkf.errors import InputError
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import spelt
from da_letkf.geometry.axes import Axis, is_numbered, is_parametric
from da_letkf.geometry.dimensions import ALIASES, VERTICALS, Column
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.field import EnsembleField
from da_letkf.names import plain
from da_letkf.observations.table import LEVEL_KIND, Table

# A position lies along an axis, one of a surface's `directions`, or a quantity of true levels.
Direction = Axis | str


def position_units(ensemble: Ensemble, table: Table | None = None) -> dict[str, str]:
    """Each column that may give positions in this ensemble, with the unit that it is read in."""
    known = ensemble.dimensions
    units: dict[str, str] = {}
    for dim in known.spatial:
        for column in known.columns(dim):
            units.setdefault(column.name, known.unit(dim))
    for kind in ALIASES:
        units |= {c.name: "degrees" for c in ensemble.columns(kind) if c.name not in units}
    for pair in (pair for mesh in ensemble.locations.meshes for pair in mesh.xy.values()):
        for name in "x", "y", pair[0].name, pair[1].name:
            units.setdefault(name, spelt(str(pair[0].attrs.get("units", ""))))
    if table is not None and not (
        ensemble.locations.may_place() or "degrees" in map(known.unit, known.spatial)
    ):
        # On a plane, lon and lat are no positions, and may hold anything.
        own = {known.coordinate(dim) for dim in known.spatial}
        units = {n: u for n, u in units.items() if u != "degrees" or n in own}

    # Beside a column named like the levels, a user's own `height` may be anything.
    upright = [dim for dim in known.spatial if known.quantity(dim)]
    if table is not None and not table.has(LEVEL_KIND):
        upright = [d for d in upright if not any(table.has(c.name) for c in known.columns(d))]
    columns = [c for dim in upright for c in known.vertical_columns(known.quantity(dim), "")]
    recipes = {q: r for n in ensemble.names for r in ensemble.recipes(n) for q in r.quantities}
    columns += [column for measured in recipes for column in ensemble.columns(measured)]
    for name in ensemble.names:
        if level := ensemble.only_level(name):
            columns += ensemble.columns(level)
            units.setdefault(level.name, known.unit(level.dim))
    for name in (column.name for column in columns if column.name not in units):
        stated = next((r.units for r in recipes.values() if r.origin == name), "")
        units[name] = ensemble.column_unit(name) if name in VERTICALS else stated
    return _distinct(units)


def _distinct(units: Mapping[str, str]) -> dict[str, str]:
    """Drop the aliases that differ from a coordinate's name only in their letter case."""
    first = {plain(name): name for name in reversed(list(units))}
    general = {*VERTICALS, *ALIASES["longitude"], *ALIASES["latitude"], "x", "y", "z"}
    return {n: unit for n, unit in units.items() if first[plain(n)] == n or n not in general}


def directions(field: EnsembleField) -> list[Direction]:
    grid = field.grid
    found: list[Direction] = [*grid.placing, *filter(None, [field.level])]
    return (
        found
        + list(grid.surface.directions if grid.surface else ())
        + list(grid.levels.positions if grid.levels else ())
    )


class Positions(dict[Direction, Floats]):
    """Each observation's position in each direction of these fields, or NaN."""

    def __init__(
        self,
        table: Table,
        ensemble: Ensemble,
        fields: Iterable[EnsembleField],
        observed: Iterable[EnsembleField],
    ) -> None:
        self._table, self._ensemble = table, ensemble
        placing = {axis for field in observed for axis in field.grid.placing}
        self.columns: dict[Direction, list[Column]] = {}
        for field in fields:
            for direction in directions(field):
                if direction not in self.columns:
                    self.columns[direction] = self._find(field, direction, direction in placing)

    def fill(self, numbers: Mapping[str, Floats]) -> None:
        """Take each row's position from the first of the columns that has one."""
        for direction, columns in self.columns.items():
            position = np.full(len(self._table), np.nan)
            for column in reversed(columns):
                given = numbers[column.name]
                placed = column.position(given)
                known = np.isfinite(given) & ~_is_code(direction, given, placed)
                position = np.where(known, placed, position)
            if isinstance(direction, Axis) and direction.logarithmic:
                position = np.log(np.maximum(position, 1e-300))
            self[direction] = position

    def complete(self) -> None:
        """Fill missing depths from heights, and the reverse, so that either localises on any
        levels. Call it only once the rows are placed."""
        if "height" in self and "depth" in self:
            for one, other in ("height", "depth"), ("depth", "height"):
                self[one] = np.where(np.isnan(self[one]), -self[other], self[one])

    def lacking(self, field: EnsembleField, upright: bool) -> Flags:
        """The rows without a horizontal position on this field's grid, or a vertical one."""
        grid, lacking = field.grid, np.zeros(len(self._table), dtype=bool)
        for axis in grid.placing:
            if len(axis.points) > 1 and (axis.direction == "Z") == upright:
                lacking |= np.isnan(self[axis])
        if grid.surface and not upright:
            lacking |= np.isnan([self[each] for each in grid.surface.directions]).any(axis=0)
        if grid.levels and upright:
            lacking |= np.isnan([self[measured] for measured in grid.levels.positions]).all(axis=0)
        return lacking

    def _find(self, field: EnsembleField, direction: Direction, observed: bool) -> list[Column]:
        table, candidates = self._table, self._ensemble.columns(direction)
        found = [column for column in candidates if table.has(column.name)]
        if found and plain(found[0].name) not in VERTICALS:
            found = [c for c in found if plain(c.name) not in VERTICALS or table.is_numeric(c.name)]
        if found or not len(table) or not isinstance(direction, Axis):
            return found
        # Observations at the surface need no height.
        if len(direction.points) > 1 and (direction.direction != "Z" or observed):
            raise self._refusal(field, direction, candidates)
        return found

    def _refusal(self, field: EnsembleField, axis: Axis, candidates: list[Column]) -> InputError:
        ensemble, hint = self._ensemble, ""
        names = [column.name for column in candidates]
        if axis.direction == "Z":
            if ensemble.dimensions.quantity(axis.dim) in ("pressure", "depth"):
                names = [name for name in names if name != "z" or name == axis.name]
            if "z" in names:  # z serves as well as depth or height, and keeps the message short
                names = [name for name in names if name not in VERTICALS or name == axis.name]
            recipes = ensemble.recipes(field.name)
            names += [measured for recipe in recipes for measured in recipe.quantities]
            if any(map(self._table.has, VERTICALS)):
                attrs = ensemble.dimensions.attrs(axis.dim)
                label = is_parametric(attrs) or is_numbered(attrs)
                hint = (
                    f" The levels of {field.name} are {'only labelled' if label else 'along'} "
                    f"{axis.name!r} ({spelt(axis.units) or 'no units'}). If a variable holds each "
                    "point's height, depth or pressure, name it in analysis.grid.vertical."
                )
            hint += self._hint_at_key(field, axis)
        elif ensemble.locations.surface(field.name, ensemble.spaces[field.name]):
            hint = " Give 'lon' and 'lat' in degrees, with the radius in km."
        elif flat := ensemble.locations.surface(field.name, ensemble.spaces[field.name], True):
            hint = (
                f" {field.name} lies on a mesh in a plane. Give 'x' and 'y', and the radius, like "
                f"{flat.origin}. For 'lon' and 'lat', give its map projection's code in "
                f"analysis.attributes.{flat.origin.split()[0]}.epsg."
            )
        elif ensemble.geographic:
            hint = (
                f" The members have no true longitudes and latitudes for {field.name}. Name the "
                "file that has them in analysis.grid.file, or their variables in "
                "analysis.grid.longitude and latitude."
            )
        elif not axis.direction:
            hint = (
                f" If {axis.name!r} is staggered against another coordinate, give both the "
                "attribute axis. If it is no direction in space, list in analysis.fields only "
                "fields without it."
            )
        return self._table.missing(" or ".join(map(repr, dict.fromkeys(names))), hint)

    def _hint_at_key(self, field: EnsembleField, axis: Axis) -> str:
        """Suggest `variables.*.vertical`, if it would make one of the table's columns serve."""
        table, measured = self._table, self._ensemble.dimensions.quantity(axis.dim)
        kinds = [measured, *(recipe.quantity for recipe in self._ensemble.recipes(field.name))]
        kind = next(filter(VERTICALS.__contains__, kinds), "depth" * (measured == "length"))
        serving = dict.fromkeys(["z", "level", "lev"], kind)
        if kind in ("height", "depth"):
            at_sea = kind == "depth" or (measured == "height" and axis.points[-1] <= 0)
            serving = {"altitude": "altitude", "pressure": "pressure" if at_sea else ""} | serving
        names = table.observed_names()[table.texts("variable") == field.name]
        for column in (column for column, kind in serving.items() if kind and table.has(column)):
            return (
                f" If the column {column} holds each row's {serving[column]}, set analysis."
                f"variables.{next(iter(names), field.name)}.vertical={serving[column]}, and list "
                "any other variables there too."
            )
        return ""


def _is_code(direction: Direction, given: Floats, placed: Floats) -> Flags:
    """Return which numbers are codes such as −999 for no position. A plane may hold −999 itself."""
    kind = direction
    if isinstance(direction, Axis):
        kind = (
            {"X": "longitude", "Y": "latitude"}[direction.direction] if direction.geographic else ""
        )
    if kind == "longitude":
        return np.asarray((given < -720) | (given > 720))
    if kind in ("x", "y"):
        return is_fill_code(given) & (np.abs(given) > 1e9)
    if kind == "latitude":
        return is_fill_code(given) & (np.abs(given) > 90)
    if not isinstance(direction, Axis):
        return np.asarray(is_fill_code(given) & ((given < -990) | (given > 2e5)))
    if direction.period or direction.logarithmic:
        return np.asarray(
            is_fill_code(given) & ((given > 1e9) | (given < (0 if direction.logarithmic else -1e9)))
        )
    beyond = (placed < direction.walls[0]) | (placed > direction.walls[1])
    beyond[beyond] = is_fill_code(given[beyond]) & (np.abs(given[beyond]) > 900)
    return beyond
