"""The analysis of an xarray ensemble: the package's entry points for Python."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.functions import load_function
from da_letkf.geometry.fields import MEMBER, Ensemble, check_size
from da_letkf.observations.innovations import Innovations
from da_letkf.resources import require_memory
from da_letkf.settings import Localisation, Settings
from da_letkf.update import Progress, update

Operator = Callable[[xr.Dataset, pd.DataFrame], ArrayLike] | ArrayLike

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


@dataclass(frozen=True)
class Analysis:
    """The analysed ensemble, and what became of each observation.

    `feedback` has a row for each observation, in order: the given columns, then `forecast`,
    `forecast_spread`, `analysis`, `analysis_spread` and `fate`, which is "used" or the reason
    why it was left out.
    """

    ensemble: xr.Dataset
    feedback: pd.DataFrame
    warnings: list[str] = field(default_factory=list)


def analyse(
    ensemble: xr.Dataset,
    observations: pd.DataFrame | xr.Dataset,
    settings: Settings | None = None,
    *,
    operator: Operator | None = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> Analysis:
    """One LETKF analysis. The arguments are left as they are.

    Args:
        ensemble: Fields with a dimension `member`. NaN in every member marks a masked point.
        observations: The columns `variable`, `value`, `error_std` (or `error_variance`), and
            the positions, named like the ensemble's coordinates.
        settings: Localisation, inflation and the rest; by default the paper's.
        operator: In place of interpolation, the ensemble's values in observation space as
            (member, observation), or a function of the ensemble and the table that returns them.
        threads: How many threads share the work. The result does not depend on it.
        progress: Called with the number of grid points done, and their total.

    Raises:
        InputError: If the ensemble, the observations and the settings do not fit together.
    """
    settings, table = settings or Settings(), _frame(observations)
    result = _loaded(ensemble)
    for name, variable in result.variables.items():
        if name not in result.coords:
            variable.data = variable.data.copy()
    innovations, fields = analyse_in_place(result, table, settings, operator, threads, progress)
    for name in fields:
        # The old packing may not span the new values, and xarray would let them wrap round.
        encoding = result.variables[name].encoding
        if np.dtype(encoding.get("dtype", float)).kind in "iu":
            result.variables[name].encoding = {
                k: v for k, v in encoding.items() if k not in _PACKING
            }

    feedback = feedback_after(innovations, result, table, settings, operator)
    return Analysis(result, feedback, warnings_of(innovations, table, fields))


def analyse_in_place(
    data: xr.Dataset,
    table: pd.DataFrame,
    settings: Settings,
    operator: Operator | None,
    threads: int,
    progress: Progress | None,
) -> tuple[Innovations, list[str]]:
    """Returns the observations set against the forecast, and the fields that took part."""
    fields = Ensemble(data, settings)
    check_size(fields.size)
    forecast = _apply(_operator(operator, settings), data, table)
    innovations = Innovations(fields, table, settings, forecast)
    return innovations, update(innovations, settings, threads, progress)


def feedback_after(
    innovations: Innovations,
    data: xr.Dataset,
    table: pd.DataFrame,
    settings: Settings,
    operator: Operator | None,
) -> pd.DataFrame:
    if (operator := _operator(operator, settings)) is None:
        return innovations.feedback(innovations.interpolate())
    return innovations.feedback(_apply(operator, data, table) if callable(operator) else None)


def warnings_of(innovations: Innovations, table: pd.DataFrame, fields: list[str]) -> list[str]:
    if not len(innovations.used):
        return ["No observation could be used, so the ensemble is as it was."]
    if not fields:
        return ["No field that may change differs between the members, so they are as they were."]
    if "time" in table and (times := table["time"].iloc[innovations.used].nunique()) > 1:
        return [f"The observations have {times} different times. All were used as if of one."]
    return []


def _operator(given: Operator | None, settings: Settings) -> Operator | None:
    return load_function(settings.operator) if given is None and settings.operator else given


def compare(
    ensemble: xr.Dataset,
    observations: pd.DataFrame | xr.Dataset,
    settings: Settings | None = None,
    *,
    operator: Operator | None = None,
) -> pd.DataFrame:
    """The feedback table of `analyse` with no analysis done, so NaN in its two columns."""
    table, ensemble = _frame(observations), _loaded(ensemble)
    settings = settings or Settings()
    fields = Ensemble(ensemble, settings)
    forecast = _apply(_operator(operator, settings), ensemble, table)
    return Innovations(fields, table, settings, forecast).feedback()


def compile_kernels() -> None:
    """Load every kernel from the disk cache, or compile it."""
    ensemble = xr.Dataset({"a": ((MEMBER, "x"), np.eye(2))})
    table = pd.DataFrame({"variable": ["a"], "x": 0.0, "value": 0.0, "error_std": 1.0})
    analyse(ensemble, table, Settings(localisation=Localisation(size=None)))


def _loaded(ensemble: xr.Dataset) -> xr.Dataset:
    """A shallow copy that is in memory, and unpacked and masked if it was opened raw."""
    if MEMBER in ensemble.sizes:
        check_size(ensemble.sizes[MEMBER], at_least=1)
    require_memory(ensemble.nbytes, "the ensemble")
    attrs = {key for v in ensemble.variables.values() if MEMBER in v.dims for key in v.attrs}
    if attrs.intersection(_PACKING):
        ensemble = xr.decode_cf(
            ensemble, decode_times=False, decode_timedelta=False, decode_coords=False
        )
    return ensemble.compute()


def _frame(observations: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    if isinstance(observations, pd.DataFrame):
        return observations
    if len(observations.dims) != 1:
        raise InputError(
            "a dataset of observations must have one dimension; this has "
            f"{', '.join(map(str, observations.dims)) or 'none'}."
        )
    return observations.to_dataframe()


def _apply(operator: Operator | None, ensemble: xr.Dataset, table: pd.DataFrame) -> Floats | None:
    if operator is None:
        return None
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
