"""Warnings of variables that lose most of their rows, with the evidence for why."""

from collections.abc import Iterator

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.dimensions import VERTICALS
from da_letkf.geometry.field import EnsembleField
from da_letkf.observations.innovations import FATES, LEVEL_COLUMNS, Innovations
from da_letkf.observations.positions import Direction, directions
from da_letkf.observations.table import FLAG, UNMAPPED
from da_letkf.settings import Settings

_OPPOSITE = {"height": "depth", "depth": "height"}


def losses(innovations: Innovations, settings: Settings) -> Iterator[str]:
    if len(innovations.used) == len(innovations.table):
        return
    names, fates = innovations.table.observed_names(), innovations.fates
    for name in dict.fromkeys(names[fates != FATES.index(UNMAPPED)]):
        mine = (names == name) & (fates != FATES.index(UNMAPPED))
        counts = np.bincount(fates[mine], minlength=2)
        if (lost := counts[1:].sum()) > counts[0]:
            fate = 1 + int(counts[1:].argmax())
            rows = np.flatnonzero(mine & (fates == fate))
            why = _Evidence(innovations, settings, name, rows).of(FATES[fate])
            rest = f" Another {lost - len(rows)} are left out too." * bool(lost > len(rows))
            yield f"{len(rows)} of {mine.sum()} {f'{name} rows'.strip()} {why}{rest}"


class _Evidence:
    """Why these rows of one variable, which share a fate, were left out."""

    def __init__(self, found: Innovations, settings: Settings, name: str, rows: Indices) -> None:
        self._found, self._settings, self._name, self._rows = found, settings, name, rows

    def of(self, fate: str) -> str:
        """The rest of a sentence that starts with '5 of 8 TEMP rows'."""
        found, rows = self._found, self._rows
        first = found.table.where(rows[0])
        match fate:
            case "missing value":
                return f"have {self._missing()}. The first is at {first}."
            case "flagged":
                return f"are flagged as bad{self._flags()}."
            case "outside window":
                times = np.sort(found.table.times([])[rows])
                own = found.ensemble.clock
                return (
                    f"are outside the window: their times run from {times[0]} to {times[-1]}, and "
                    f"the members' time is {own.texts()[0] if own.stated else self._settings.time}"
                    ". A wider analysis.window takes in more."
                )
            case "other vertical":
                return f"have their level as {self._levels()}"
            case "outside domain":
                return f"are outside the domain: {self._outside()}"
            case "masked":
                origin = found.ensemble.masks.origins.get(self._field.name)
                # No key brings back a layer that holds no water.
                optional = origin and "empty layers" not in origin
                hint = " If that is no mask, set analysis.grid.mask=none." if optional else ""
                mask = f"{self._field.name} is masked by {origin or 'missing values'}"
                return f"lie where {mask}. The first is at {first}.{hint}"
            case "no forecast":
                return f"have no forecast: it is NaN in some member. The first is at {first}."
            case "outlier":
                return (
                    f"are outliers: their values run from {_span(found.value[rows])}, and their "
                    f"forecasts from {_span(found.mean[rows])}. A larger "
                    "analysis.outlier_threshold takes in more."
                )
        return f"repeat an earlier row. The first is at {first}."  # the one fate that is left

    @property
    def _field(self) -> EnsembleField:
        found = self._found
        return next(f for f in found.observed if self._rows[0] in found.rows_of(f.name))

    def _setting(self, key: str, value: str) -> str:
        """The hint to set one of this variable's keys in `analysis.variables`."""
        others = "" if self._settings.variables else ", and list any other variables there too"
        return f"set analysis.variables.{self._name}.{key}={value}{others}"

    def _missing(self) -> str:
        value, error = self._found.value[self._rows], self._found.error[self._rows]
        causes = {
            "no value": ~np.isfinite(value),
            "a code such as -999 in place of a value": is_fill_code(value),
            "no error_std": ~np.isfinite(error),
        }
        usual = (cause for cause, rows in causes.items() if rows.mean() >= 0.5)
        return next(usual, "no position or no time" if self._name else "no variable")

    def _flags(self) -> str:
        table = self._found.table
        flags, mine = table.texts(FLAG), table.observed_names() == self._name
        bad, every = (sorted(set(flags[rows]) - {""})[:20] for rows in (self._rows, mine))
        if not bad:
            return " by their file"
        setting = self._setting("flags", f"[{','.join(every)}]")
        return f", with {', '.join(bad)}. To use them all the same, {setting}"

    def _levels(self) -> str:
        found, grid = self._found, self._field.grid
        given = [name for name in LEVEL_COLUMNS if any(found.table.texts(name)[self._rows])]
        upright = grid.levels.positions if grid.levels else filter(None, grid.axes[:1])
        taken = {column.name for each in upright for column in found.positions.columns[each]}
        # While a column gives the levels' labels, their true positions are not read.
        can_name = taken <= {*VERTICALS} and not self._settings.grid.vertical
        return (
            f"{' or '.join(given)}, but {self._field.name} takes {' or '.join(sorted(taken))}. "
            "Give that"
            + ", or name the members' variable of their kind in analysis.grid.vertical" * can_name
            + "."
        )

    def _outside(self) -> str:
        """Say in which direction most of the rows are beyond the grid, and by how much."""
        extents = {each: self._extent(each) for each in directions(self._field)}
        beyond = {each: np.mean(_beyond(*extents[each])) for each in extents}
        worst = max(beyond, key=beyond.__getitem__)
        given, grid = extents[worst]
        if not beyond[worst]:
            return (
                "they lie within the grid's extremes, but in a gap, or above or below the levels "
                f"at their own place. The first is at {self._found.table.where(self._rows[0])}."
            )
        # Both are told in the terms of the column that gave the positions.
        table, columns = self._found.table, self._found.positions.columns[worst]
        column = next((c for c in columns if any(table.texts(c.name)[self._rows])), columns[0])
        theirs, ours = ((each - column.offset) / column.scale for each in (given, grid))
        text = f"their {column.name} runs from {_span(theirs)}, and the grid's from {_span(ours)}."
        taken = column.name
        if taken == "z" and isinstance(worst, Axis):
            taken = self._found.ensemble.dimensions.quantity(worst.dim)
        if (other := _OPPOSITE.get(taken)) and np.mean(_beyond(-theirs, ours)) < 0.5:
            text += f" If they are {other}s, {self._setting('vertical', other)}."
        return text

    def _extent(self, direction: Direction) -> tuple[Floats, Floats]:
        """The rows' positions in one direction, and the grid's, in comparable terms."""
        given, grid = self._found.positions[direction][self._rows], self._field.grid
        if isinstance(direction, Axis):
            ours, period = np.array(direction.walls), direction.period
            if direction.logarithmic:
                return np.exp(given), np.exp(ours)
        elif grid.levels and direction in grid.levels.positions:
            ours, period = grid.levels.positions[direction], None
        else:
            assert grid.surface
            ours = grid.surface.lon if direction == grid.surface.directions[0] else grid.surface.lat
            period = 360 if direction == "longitude" else None
        if period:  # a position a whole turn away is the same
            turned = (given - np.nanmin(ours)) % period + np.nanmin(ours)
            given = np.where(_beyond(turned, ours), given, turned)
        return given, ours


def _beyond(given: Floats, grid: Floats) -> Floats:
    return np.asarray((given < np.nanmin(grid)) | (given > np.nanmax(grid)))


def _span(values: Floats) -> str:
    return f"{np.nanmin(values) + 0:.5g} to {np.nanmax(values) + 0:.5g}"
