"""The analysis of an xarray ensemble: the package's entry points for Python."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from da_letkf.arrays import MEMBER, Floats
from da_letkf.errors import InputError
from da_letkf.factors import Factors
from da_letkf.formats.corrections import corrected, uncorrected
from da_letkf.functions import load_function
from da_letkf.geometry.ensemble import Ensemble, check_size, clock_of
from da_letkf.members.ranges import describes_values, is_own, looks_measured, refreshed, valid_range
from da_letkf.observations.cautions import Kind, cautions, copies
from da_letkf.observations.innovations import Innovations
from da_letkf.observations.preparing import prepared
from da_letkf.observations.table import Table
from da_letkf.resources import require_memory
from da_letkf.scratch.spilled import Spilled
from da_letkf.settings import Localisation, Settings
from da_letkf.update import Progress, update

Operator = Callable[[xr.Dataset, pd.DataFrame], ArrayLike] | ArrayLike

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


@dataclass(frozen=True)
class Analysis:
    """The analysed ensemble, and what became of each observation.

    `feedback` has a row for each observation, in order: the given columns, then `forecast`,
    `forecast_spread`, `analysis`, `analysis_spread` and `fate`, which is "used" or the reason
    why it was left out. Values and errors that stated another unit are converted to their
    field's. `warnings` tell what was assumed, and what looks like a mistake. With adaptive
    inflation, `inflation` has the factors for the next analysis, by the name of each field.
    Of the warnings, `routine` has those that are usual in one cycle of many, and `doubts` those
    about how the members and the observations were read.
    """

    ensemble: xr.Dataset
    feedback: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    inflation: xr.Dataset | None = None
    routine: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def analyse(
    ensemble: xr.Dataset,
    observations: pd.DataFrame | xr.Dataset,
    settings: Settings | None = None,
    *,
    operator: Operator | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    inflation: xr.Dataset | None = None,
) -> Analysis:
    """One LETKF analysis. The arguments are left as they are, but for an ensemble that
    `Members.read` has put on the disk, which is changed there.

    Args:
        ensemble: Fields with a dimension `member`. NaN in every member marks a masked point.
        observations: The columns `variable`, `value`, `error_std` (or `error_variance`), and
            the positions, as `lon`, `lat`, `depth`, `height` or `pressure`, or named like the
            ensemble's coordinates. A column `units` has the values converted.
        settings: Localisation, inflation and the rest; by default the paper's.
        operator: In place of interpolation, the ensemble's values in observation space as
            (member, observation), or a function of the ensemble and the table that returns them.
            It replaces `settings.operator`.
        threads: How many threads share the work. The result does not depend on it.
        progress: Called with the number of grid points done, and their total.
        inflation: With `settings.adaptive_inflation`, the `inflation` of the last analysis.
            Where it has no factor, `settings.inflation` holds.

    Raises:
        InputError: If the ensemble, the observations and the settings do not fit together.
    """
    settings = settings or Settings()
    result = _loaded(ensemble, settings)
    for name, variable in result.variables.items():
        if name not in result.coords and not isinstance(variable.data, Spilled):
            variable.data = variable.data.copy()
    job = AnalysisJob(result, _frame(observations), settings, operator, inflation)
    fields = job.update(threads, progress)
    feedback, warnings = job.feedback(), job.warnings(fields)
    result = uncorrected(result, ensemble, settings.attributes)
    for name in set(fields).intersection(_in_memory(result)):  # `Members.write` does the rest
        _refresh_attributes(result.variables[name], ensemble.variables[name])
    factors = job.factors.dataset() if job.factors else None
    routine = [text for text, kind in warnings.items() if kind == "routine"]
    doubts = [text for text, kind in warnings.items() if kind == "doubt"]
    return Analysis(result, feedback, list(warnings), factors, routine, doubts)


def compare(
    ensemble: xr.Dataset,
    observations: pd.DataFrame | xr.Dataset,
    settings: Settings | None = None,
    *,
    operator: Operator | None = None,
) -> pd.DataFrame:
    """Return the feedback table of `analyse` without making an analysis, so `analysis` and
    `analysis_spread` are NaN. An ensemble of one member will do."""
    settings = settings or Settings()
    job = AnalysisJob(_loaded(ensemble, settings), _frame(observations), settings, operator)
    return job.innovations.feedback()


def interpolate(
    ensemble: xr.Dataset, observations: pd.DataFrame | xr.Dataset, settings: Settings | None = None
) -> Floats:
    """Each member's fields at the observations, as (member, observation); NaN where they have no
    value. It is the built-in operator, for your own to build on. Of `settings`, it takes the grid
    and the attributes.
    """
    table = _frame(observations).assign(value=0.0, error_std=1.0)
    table = table.drop(columns=["error_variance", "units"], errors="ignore")
    table.attrs = {key: value for key, value in table.attrs.items() if key != "units"}
    given = settings or Settings()
    own = Settings(
        grid=given.grid,
        time=given.time,
        localisation=given.localisation,
        attributes=given.attributes,
    )
    return AnalysisJob(_loaded(ensemble, own), table, own, None).innovations.interpolate()


class AnalysisJob:
    """Observations set against an ensemble in memory, which `update` then changes in place."""

    def __init__(
        self,
        data: xr.Dataset,
        table: pd.DataFrame,
        settings: Settings,
        operator: Operator | None,
        inflation: xr.Dataset | None = None,
    ) -> None:
        if inflation is not None and not settings.adaptive_inflation:
            raise InputError(
                "factors of inflation are given, but analysis.adaptive_inflation is not set."
            )
        if operator is None and settings.operator:
            operator = load_function(settings.operator)
        self._settings, self._operator = settings, operator
        self._copies: list[str] = []
        given = Table.of(table)
        self.data = _at_one_time(data, given, settings)
        self._table = prepared(table, given, self.data, settings, operator is not None)
        columns = given if self._table is table else Table.of(self._table)
        ensemble = Ensemble(self.data, settings, columns.has if len(columns) else None)
        forecast = None if operator is None else _forecast(operator, self.data, self._table)
        self.innovations = Innovations(ensemble, self._table, columns, settings, forecast)
        adapts = settings.adaptive_inflation
        self.factors = Factors(ensemble, settings, inflation) if adapts else None

    def update(self, threads: int, progress: Progress | None, dry: bool = False) -> list[str]:
        """Analyse the ensemble, and return the names of the fields that took part."""
        check_size(self.innovations.ensemble.size)
        self._copies = list(copies(self.innovations))
        return update(self.innovations, self._settings, threads, progress, dry, self.factors)

    def feedback(self) -> pd.DataFrame:
        """The feedback table, whose analysis columns come from the ensemble as it is now."""
        if self._operator is None:
            return self.innovations.feedback(self.innovations.interpolate())
        if not callable(self._operator):
            return self.innovations.feedback()
        return self.innovations.feedback(_forecast(self._operator, self.data, self._table))

    def warnings(self, fields: list[str]) -> dict[str, Kind]:
        others = self._copies + (self.factors.warnings if self.factors else [])
        return cautions(self.innovations, self._settings, fields) | dict.fromkeys(others, "other")


def compile_kernels() -> None:
    """Load the usual kernels from the disk cache, or compile them. Others follow on first use."""
    ensemble = xr.Dataset({"a": ((MEMBER, "x"), np.eye(2))})
    table = pd.DataFrame({"variable": ["a"], "x": 0.0, "value": 0.0, "error_std": 1.0})
    analyse(ensemble, table, Settings(localisation=Localisation(size=3)))


def _loaded(ensemble: xr.Dataset, settings: Settings) -> xr.Dataset:
    """A shallow copy that is in memory, and unpacked and masked if it was opened raw."""
    if MEMBER in ensemble.sizes:
        check_size(ensemble.sizes[MEMBER], at_least=1)
    require_memory(sum(v.nbytes for v in _in_memory(ensemble).values()), "the ensemble")
    ensemble = corrected(ensemble, settings.attributes)
    attrs = {key for v in ensemble.variables.values() if MEMBER in v.dims for key in v.attrs}
    if attrs.intersection(_PACKING):
        ensemble = xr.decode_cf(
            ensemble, decode_times=False, decode_timedelta=False, decode_coords=False
        )
    return ensemble.compute()


def _at_one_time(data: xr.Dataset, table: Table, settings: Settings) -> xr.Dataset:
    """A view of the ensemble at `settings.time`, or else at its time nearest the observations."""
    if data.encoding.get("at_one_time"):  # `Members` has chosen the time already
        return data
    if settings.time is None and not table.has("time"):
        return data
    clock = clock_of(data, settings)
    record = clock.choose(settings.time, "the ensemble")
    if record is None and table.has("time"):
        record = clock.nearest(table.times([]))
    return data if record is None or clock.records == 1 else data.isel({clock.dim: record})


def _refresh_attributes(variable: xr.Variable, before: xr.Variable) -> None:
    """Update the packing and the range attributes, which described the field's old values."""
    # The old packing may not span the new values, and xarray would let them wrap round.
    if np.dtype(variable.encoding.get("dtype", float)).kind in "iu":
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}
    if describes_values(variable.attrs):
        ends = valid_range(variable.attrs)
        own = ends and (looks_measured(ends) or is_own(ends, np.nanmin(before), np.nanmax(before)))
        extremes = np.nanmin(variable.values), np.nanmax(variable.values)
        attrs = variable.attrs | refreshed(variable.attrs, *extremes, bool(own))
        variable.attrs = {key: value for key, value in attrs.items() if value is not None}


def _frame(observations: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    if isinstance(observations, pd.DataFrame):
        return observations
    if len(observations.dims) != 1:
        raise InputError(
            "a dataset of observations must have one dimension; this has "
            f"{', '.join(map(str, observations.dims)) or 'none'}."
        )
    frame = observations.to_dataframe()
    stated = {str(name): each.attrs.get("units") for name, each in observations.variables.items()}
    if units := {name: str(unit) for name, unit in stated.items() if unit}:
        frame.attrs["units"] = units
    return frame


def _in_memory(ensemble: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The variables that are not spilled to the disk. Asking for `data` would load a lazy one."""
    return {n: v for n, v in ensemble.variables.items() if not isinstance(v._data, Spilled)}


def _forecast(operator: Operator, ensemble: xr.Dataset, table: pd.DataFrame) -> Floats:
    """The operator's values as (member, observation). An ensemble on the disk is given to it one
    member at a time."""
    if not callable(operator) or len(_in_memory(ensemble)) == len(ensemble.variables):
        return _evaluate(operator, ensemble, table)
    members = range(ensemble.sizes[MEMBER])
    result = np.concatenate([_evaluate(operator, _subset(ensemble, k, 1), table) for k in members])
    pair = _evaluate(operator, _subset(ensemble, 0, 2), table)
    scale = np.abs(np.nan_to_num(pair)).max(initial=0)
    if not np.allclose(pair, result[:2], rtol=0, atol=1e-6 * scale, equal_nan=True):
        raise InputError(
            "the operator's values for one member depend on the others. It is given one member at "
            "a time here, since the ensemble is beyond analysis.memory or is shared among workers."
        )
    return result


def _subset(ensemble: xr.Dataset, first: int, count: int) -> xr.Dataset:
    """`count` members of an ensemble on the disk. A single one is memory-mapped, and not read."""
    members, held = slice(first, first + count), _in_memory(ensemble)
    spilled = {name: each for name, each in ensemble.variables.items() if name not in held}
    some = ensemble.drop_vars(list(spilled)).isel({MEMBER: members}, missing_dims="ignore")
    for name, each in spilled.items():
        values = each.data[first][None] if count == 1 else each.data[members]
        some[name] = xr.Variable(each.dims, values, each.attrs, each.encoding)
    return some


def _evaluate(operator: Operator, ensemble: xr.Dataset, table: pd.DataFrame) -> Floats:
    values = operator(ensemble, table) if callable(operator) else operator
    if isinstance(values, xr.DataArray) and MEMBER in values.dims:
        values = values.transpose(MEMBER, ...)
    result = np.ma.filled(np.ma.array(values, dtype=np.float64, copy=True), np.nan)
    if result.shape != (expected := (ensemble.sizes[MEMBER], len(table))):
        raise InputError(
            f"the operator's values have the shape {result.shape}; it must be "
            f"(members, observations), which is {expected}."
        )
    return np.asarray(result)
