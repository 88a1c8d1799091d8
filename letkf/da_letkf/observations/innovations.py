"""The ensemble in observation space, quality control, and the feedback table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.errors import InputError
from da_letkf.geometry.fields import Ensemble, Grid
from da_letkf.geometry.interpolation import Stencil
from da_letkf.observations.positions import find_columns, merge_columns
from da_letkf.observations.table import Table
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

# An observation has the first of these reasons that applies to it.
FATES = ("used", "missing value", "outside domain", "masked", "no forecast", "duplicate", "outlier")
_MAX_SCALED = 1e50  # the transform takes fourth powers


class Innovations:
    """Observations set against an ensemble.

    `forecast` is the ensemble in observation space, as (member, observation). If it is not
    given, the fields are interpolated.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        observations: pd.DataFrame,
        settings: Settings,
        forecast: Floats | None = None,
    ) -> None:
        self.ensemble, self._observations = ensemble, observations
        self._table = table = Table.of(observations)
        require_memory(
            48 * ensemble.size * len(table), f"comparing {table.source} with the members"
        )
        self._fate = np.zeros(len(table), dtype=np.int64)
        self.changing = ensemble.changing(settings)

        # A user's own operator may observe something that is no field.
        named = forecast is None or settings.update == "observed"
        self._codes, self._variables = np.zeros(len(table), dtype=np.int64), [""]
        if named or table.has("variable"):
            self._codes, self._variables = table.variables(ensemble.names if named else None)
        self._observed = [ensemble.field(name) for name in self._variables if name and named]

        observed_axes = [axis for field in self._observed for axis in field.grid if axis]
        axes = [axis for field in self.changing for axis in field.grid if axis] + observed_axes
        axes = list(dict.fromkeys(axes))
        columns = find_columns(table, ensemble, axes, observed_axes)
        numbers = table.measurements({name: None for names in columns.values() for name in names})
        self.positions = {name: merge_columns(numbers, names) for name, names in columns.items()}
        self._value, self._error = numbers["value"], numbers["error_std"]

        self._reject(~np.isfinite(self._value) | ~np.isfinite(self._error), "missing value")
        self._stencils: list[Stencil] = []
        if forecast is None:
            self._place()
            forecast = self.interpolate()
        else:
            for axis in axes:
                if axis.direction != "Z" and len(axis.points) > 1:
                    self._reject(np.isnan(self.positions[axis.name]), "missing value")
        self._reject(np.flatnonzero(~np.isfinite(forecast).all(axis=0)), "no forecast")
        self._mean, self._anomalies, self._spread = _moments(forecast)
        self._reject(self._duplicates(), "duplicate")
        if settings.outlier_threshold:
            limit = settings.outlier_threshold * np.hypot(self._spread, self._error)
            self._reject(np.abs(self._value - self._mean) > limit, "outlier")
        self.used: Indices = np.flatnonzero(self._fate == 0)

    def interpolate(self) -> Floats:
        """The fields as they are now, at the observations; NaN where they have no value."""
        result = np.full((self.ensemble.size, len(self._table)), np.nan)
        for stencil in self._stencils:
            result[:, stencil.rows] = stencil.apply()
        return result

    def used_of(self, names: Iterable[str]) -> Indices:
        """The used observations of these fields."""
        wanted = np.isin(self._variables, list(names))
        used: Indices = self.used[wanted[self._codes[self.used]]]
        return used

    def used_on(self, grid: Grid) -> Indices:
        """The used observations of the fields on this grid."""
        return self.used_of(field.name for field in self._observed if field.grid == grid)

    def scaled(self, inflation: float) -> Floats:
        """√(b/((K − 1) R)) [Y, y − ȳ], with a row for each observation."""
        rows = np.empty((len(self._table), self.ensemble.size + 1))
        with np.errstate(all="ignore"):
            rows[:, :-1], rows[:, -1] = self._anomalies.T, self._value - self._mean
            rows *= (np.sqrt(inflation / (self.ensemble.size - 1)) / self._error)[:, None]
        rows[self._fate != 0] = 0.0
        if len(rows) and not max(rows.max(), -rows.min()) < _MAX_SCALED:
            at = np.argmin(np.abs(rows).max(axis=1) < _MAX_SCALED)
            raise InputError(
                f"{self._table.where(at)}: error_std, {self._error[at]:g}, is too small to "
                f"compute with beside the value {self._value[at]:g} and its forecast "
                f"{self._mean[at]:g} ± {self._spread[at]:g}."
            )
        return rows

    def feedback(self, analysis: Floats | None = None) -> pd.DataFrame:
        """The observations, each with its forecast, its analysis and its fate."""
        mean = spread = np.full(len(self._table), np.nan)
        if analysis is not None:
            mean, _, spread = _moments(analysis)
        columns = {
            "forecast": self._mean,
            "forecast_spread": self._spread,
            "analysis": mean,
            "analysis_spread": spread,
            "fate": np.array(FATES, dtype=object)[self._fate],
        }
        given = {name: column.array for name, column in self._observations.items()}
        return pd.DataFrame(given | columns, index=self._observations.index)

    def _reject(self, which: Flags | Indices, fate: str) -> None:
        earlier = self._fate[which]
        self._fate[which] = np.where(earlier, earlier, FATES.index(fate))

    def _place(self) -> None:
        """Find each observation's place on its field's grid."""
        placed = np.zeros(len(self._table), dtype=bool)
        for field in self._observed:
            mine = self._codes == self._variables.index(field.name)
            for axis in field.grid:
                if axis and len(axis.points) > 1:
                    mine &= ~np.isnan(self.positions[axis.name])
            stencil = Stencil(field, self.positions, np.flatnonzero(mine))
            self._reject(stencil.rows[~stencil.inside], "outside domain")
            self._reject(stencil.rows[stencil.masked], "masked")
            self._stencils.append(stencil)
            placed |= mine
        self._reject(~placed, "missing value")

    def _duplicates(self) -> Indices:
        """The rows that repeat an earlier one."""
        rows = np.flatnonzero(self._fate == 0)
        if len(np.unique(self._value[rows])) == len(rows):
            return rows[:0]
        keys = [self._codes, self._value, self._error, self._mean, *self.positions.values()]
        if self._table.has("time"):
            keys.append(self._table.column("time"))
        frame = pd.DataFrame({n: key[rows] for n, key in enumerate(keys)})
        repeats: Indices = rows[frame.duplicated().to_numpy()]
        return repeats


def _moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, anomalies and spread over members. Equal members give exactly no anomaly."""
    with np.errstate(invalid="ignore", over="ignore"):
        anomalies = values - values[0]
        shift = anomalies.mean(axis=0)
        anomalies -= shift
        spread = np.sqrt(np.square(anomalies).sum(axis=0) / max(len(values) - 1, 1))
        return values[0] + shift, anomalies, spread
