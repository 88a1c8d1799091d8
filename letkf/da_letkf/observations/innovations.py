"""The ensemble in observation space, quality control, and the feedback table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.errors import InputError
from da_letkf.formats.clock import Clock
from da_letkf.formats.dates import EPOCH, to_seconds
from da_letkf.formats.durations import parse_duration, seconds_in
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.geometry.dimensions import VERTICALS
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.field import FieldGrid
from da_letkf.geometry.interpolation import Stencil
from da_letkf.observations.positions import Positions
from da_letkf.observations.stations import count_like_levels
from da_letkf.observations.table import FLAGGED, LEFT_OUT, UNMAPPED, Table
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

# An observation has the first of these reasons that applies to it.
FATES = (
    *("used", UNMAPPED, "missing value", FLAGGED, "outside window", "other vertical"),
    *("outside domain", "masked", "no forecast", "duplicate", "outlier"),
)
LEVEL_COLUMNS = (*VERTICALS, "model_level", "scale_height", "elevation")
_MAX_SCALED = 1e50  # the transform takes fourth powers
_IMPLAUSIBLE = 10  # standard deviations, beyond which a number like −999 is a code


def observation_bytes(members: int, count: int) -> int:
    """Roughly the bytes that an analysis needs for this many observations."""
    return (24 * members + 400) * count


class Innovations:
    """Observations set against an ensemble.

    `table` has the columns of `observations`.
    `forecast` is the ensemble in observation space, as (member, observation). If it is not
    given, the fields are interpolated.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        observations: pd.DataFrame,
        table: Table,
        settings: Settings,
        forecast: Floats | None = None,
    ) -> None:
        self.ensemble, self._observations = ensemble, observations
        self.table = table
        require_memory(
            observation_bytes(ensemble.size, len(table)),
            f"comparing {table.source} with the members",
        )
        self.fates: Indices = np.zeros(len(table), dtype=np.int64)  # as indices into FATES
        self.reached: Flags = np.zeros(len(table), dtype=bool)  # `update` marks rows in reach
        self.changing = ensemble.changing()
        left_out = table.texts(LEFT_OUT) if table.has(LEFT_OUT) else None
        unmapped = None if left_out is None else left_out == UNMAPPED

        # A user's own operator may observe something that is no field.
        named = forecast is None or settings.update == "observed"
        self._codes, self._variables = np.zeros(len(table), dtype=np.int64), [""]
        if named or table.has("variable"):
            known = ensemble.names if named else None
            self._codes, self._variables = table.variables(known, skip=unmapped)
        self.observed = [ensemble.field(name) for name in self._variables if name and named]

        self.positions = Positions(table, ensemble, self.changing + self.observed, self.observed)
        columns = {c.name: None for each in self.positions.columns.values() for c in each}
        numbers = table.measurements(columns, None if left_out is None else left_out != "")
        self.positions.fill(numbers)
        self.value, self.error = numbers["value"], numbers["error_std"]
        self.times = table.times([]) if table.has("time") else None

        if unmapped is not None:
            self._reject(unmapped, UNMAPPED)
        self._reject(~np.isfinite(self.value), "missing value")
        if left_out is not None:
            self._reject(left_out != "", FLAGGED)
        self._reject(~np.isfinite(self.error), "missing value")
        self._keep_window(settings)
        self._stencils: list[Stencil] = []
        if forecast is None:
            self._place()
            forecast = self.interpolate()
        self.positions.complete()
        for field in self.changing:
            self._reject(self.positions.lacking(field, upright=False), "missing value")
        self._reject(np.flatnonzero(~np.isfinite(forecast).all(axis=0)), "no forecast")
        self._directions = [
            (circle, self.rows_of(name))
            for name in self._variables
            if name in ensemble.names and (circle := ensemble.circle(name))
        ]
        self.mean, self._anomalies, self.spread = _moments(self._together(forecast))
        for circle, rows in self._directions:  # so that value − mean goes the short way round
            self._reject(rows[np.abs(self.value[rows]) > 2 * circle.period], "missing value")
            self.mean[rows] = circle.near(self.mean[rows], self.value[rows])

        departure, deviation = np.abs(self.value - self.mean), np.hypot(self.spread, self.error)
        far = np.flatnonzero(departure > _IMPLAUSIBLE * deviation)
        self._reject(far[self._is_code(far)], "missing value")
        self._reject(self._duplicates(), "duplicate")
        if settings.outlier_threshold:
            self._reject(departure > settings.outlier_threshold * deviation, "outlier")
        self.used: Indices = np.flatnonzero(self.fates == 0)

    def rows_of(self, name: str) -> Indices:
        return np.flatnonzero(self._codes == self._variables.index(name))

    def compared(self) -> dict[str, Indices]:
        """For each variable, the rows that are used, or are left out only as outliers."""
        kept = (self.fates == 0) | (self.fates == FATES.index("outlier"))
        rows = {
            name: np.flatnonzero(kept & (self._codes == n))
            for n, name in enumerate(self._variables)
        }
        return {name: found for name, found in rows.items() if len(found)}

    def interpolate(self) -> Floats:
        """The fields as they are now, at the observations; NaN where they have no value."""
        result = np.full((self.ensemble.size, len(self.table)), np.nan)
        for stencil in self._stencils:
            stencil.apply(result)
        return result

    def used_of(self, names: Iterable[str]) -> Indices:
        """The used observations of these fields."""
        wanted = np.isin(self._variables, list(names))
        return np.asarray(self.used[wanted[self._codes[self.used]]])

    def used_on(self, grid: FieldGrid) -> Indices:
        """The used observations of the fields on this grid."""
        return self.used_of(field.name for field in self.observed if field.grid == grid)

    def scaled(self, inflation: float) -> Floats:
        """√(b/((K − 1) R)) [Y, y − ȳ], with a row for each observation."""
        rows = np.empty((len(self.table), self.ensemble.size + 1))
        with np.errstate(all="ignore"):
            rows[:, :-1], rows[:, -1] = self._anomalies.T, self.value - self.mean
            rows *= (np.sqrt(inflation / (self.ensemble.size - 1)) / self.error)[:, None]
        rows[self.fates != 0] = 0.0
        if len(rows) and not max(rows.max(), -rows.min()) < _MAX_SCALED:
            at = np.argmin(np.abs(rows).max(axis=1) < _MAX_SCALED)
            raise InputError(
                f"{self.table.where(at)}: error_std, {self.error[at]:g}, is too small to "
                f"compute with beside the value {self.value[at]:g} and its forecast "
                f"{self.mean[at]:g} ± {self.spread[at]:g}."
            )
        return rows

    def feedback(self, analysis: Floats | None = None) -> pd.DataFrame:
        """The observations, each with its forecast, its analysis and its fate."""
        mean = spread = np.full(len(self.table), np.nan)
        if analysis is not None:
            mean, _, spread = _moments(self._together(analysis))
        columns = {
            "forecast": self._wrapped(self.mean),
            "forecast_spread": self.spread,
            "analysis": self._wrapped(mean),
            "analysis_spread": spread,
            "fate": np.array(FATES, dtype=object)[self.fates],
        }
        given = {name: column.array for name, column in self._observations.items()}
        return pd.DataFrame(given | columns, index=self._observations.index)

    def _together(self, members: Floats) -> Floats:
        """Move the members' directions by whole turns, in place, so that they can be averaged."""
        for circle, rows in self._directions:
            members[:, rows] = circle.together(members[:, rows])
        return members

    def _wrapped(self, mean: Floats) -> Floats:
        mean = mean.copy()
        for circle, rows in self._directions:
            mean[rows] = circle.wrapped(mean[rows])
        return mean

    def _reject(self, which: Flags | Indices, fate: str) -> None:
        """Give these rows a fate, unless they have been rejected already."""
        earlier = self.fates[which]
        self.fates[which] = np.where(earlier, earlier, FATES.index(fate))

    def _keep_window(self, settings: Settings) -> None:
        """Reject what is more than half of `analysis.window` from the members' time."""
        if settings.window is None or self.times is None or not len(self.times):
            return
        clock, dated = self.ensemble.clock, self.times.dtype.kind != "f"
        if not clock.stated and isinstance(settings.time, str):
            clock = Clock(None, "time", to_seconds([settings.time], "standard")[None], EPOCH)
        elif not clock.stated and isinstance(settings.time, float):
            clock = Clock(None, "time", np.array([[settings.time]]))
        if (offsets := clock.offsets(self.times)) is None:
            key = f"analysis.attributes.{clock.name}.units='hours since 2001-01-01'"
            hint = (
                f"Say what it counts, as in {key}."
                if self.ensemble.clock.stated
                else "Give it in analysis.time."
            )
            raise InputError(
                f"analysis.window needs the members' time{' as a date' * dated}, and they hold "
                f"{clock.listing()}. {hint}"
            )
        if dated and (unread := np.isnan(offsets) & (self.times != "") & (self.fates == 0)).any():
            raise InputError(
                f"{self.table.where(unread.argmax())}: the time {self.times[unread.argmax()]!r} is "
                "no date with its year first, such as 2001-01-31T06:00."
            )
        # Dates are compared in seconds, and numbers in the members' own unit.
        unit, window = seconds_in(clock.units), settings.window
        if unit is None and isinstance(window, str) != dated:
            raise InputError(
                f"analysis.window is {window}, but the members' time has no unit. Give the window "
                + ("with one, such as 6h." if dated else "as a plain number.")
            )
        width = parse_duration(window) if isinstance(window, str) else window
        if unit and isinstance(window, str) != dated:
            width = width * unit if dated else width / unit
        self._reject(np.isnan(offsets), "missing value")
        # The window has its end and not its start, so that a row on an edge is used only once.
        share = offsets / width - 1e-9
        self._reject((share <= -0.5) | (share > 0.5), "outside window")

    def _place(self) -> None:
        """Find each observation's place on its field's grid."""
        placed = np.zeros(len(self.table), dtype=bool)
        for field in self.observed:
            mine = self._codes == self._variables.index(field.name)
            mine &= ~self.positions.lacking(field, upright=False)
            if (flat := mine & self.positions.lacking(field, upright=True)).any():
                self._reject(flat & self._has_any_vertical(), "other vertical")
                mine &= ~flat
            rows = np.flatnonzero(mine)
            count_like_levels(field, rows, self.positions, self.table, self.ensemble)
            stencil = Stencil(field, self.positions, rows)
            self._reject(stencil.rows[~stencil.inside], "outside domain")
            self._reject(stencil.rows[stencil.masked], "masked")
            # An observation with a height is localised by the pressure there, or the reverse.
            for measured, found in stencil.verticals.items():
                given = self.positions[measured][stencil.rows]
                self.positions[measured][stencil.rows] = np.where(np.isnan(given), found, given)
            self._stencils.append(stencil)
            placed |= mine
        self._reject(~placed, "missing value")

    def _has_any_vertical(self) -> Flags:
        """The rows with a vertical position in a column that no grid reads."""
        read = {column.name for each in self.positions.columns.values() for column in each}
        others = set(LEVEL_COLUMNS) - read
        return np.asarray(np.any([self.table.texts(name) != "" for name in others], axis=0))

    def _is_code(self, rows: Indices) -> Flags:
        """Which of these rows, all far from their forecast, hold a code for a missing value. A
        pressure of 999 hPa does not, since it is within a fifth of its forecast."""
        value = self.value[rows]
        apart = np.abs(value - self.mean[rows]) > 0.2 * np.abs(value)
        return np.asarray(is_fill_code(value) & apart & ((value < 0) | (value > 900)))

    def _duplicates(self) -> Indices:
        """The rows that repeat an earlier one."""
        rows = np.flatnonzero(self.fates == 0)
        if len(np.unique(self.value[rows])) == len(rows):
            return rows[:0]
        keys = [self._codes, self.value, self.error, self.mean, *self.positions.values()]
        if self.times is not None:
            keys.append(self.times)
        frame = pd.DataFrame({n: key[rows] for n, key in enumerate(keys)})
        return np.asarray(rows[frame.duplicated().to_numpy()])


def _moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, anomalies and spread over members. Equal members give exactly no anomaly.

    The anomalies take the place of `values`, which may be large.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        first = values[0].copy()
        values -= first
        shift = values.mean(axis=0)
        values -= shift
        squares = np.einsum("kn,kn->n", values, values)
        return first + shift, values, np.sqrt(squares / max(len(values) - 1, 1))
