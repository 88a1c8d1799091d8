"""Whether what a user's code left is a state. That it ended without an error proves nothing."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from da_cycler.config.own import as_cftime
from da_cycler.models.interface import Array, BlewUp, ModelFailed
from da_cycler.models.own.call import Call
from da_letkf import netcdf_path, parse_time_units

Stated = tuple[float, str, str] | None  # a file's time, with its units and calendar


def require_new(file: Path, began: float) -> None:
    """`began` is by the file system's own clock."""
    if not file.is_file():
        raise ModelFailed(f"it wrote no {file.name}")
    if file.stat().st_mtime < began - 2:  # some file systems keep only every other second
        raise ModelFailed(f"its {file.name} is an old file, from before it started")


def require_fields(before: Mapping[str, Array], after: Mapping[str, Array]) -> None:
    for name, new in after.items():
        if (
            not np.isfinite(new).all()
            and (bad := np.isfinite(before[name]) & ~np.isfinite(new)).any()
        ):
            raise BlewUp(f"its {name} is missing or not finite at {bad.sum()} of {bad.size} points")


def require_numbers(start: Path, file: Path) -> None:
    """The variables that are no fields, such as scalars, must not have gone NaN either."""
    with (
        netcdf_path(start) as first,
        netcdf_path(file) as second,
        netCDF4.Dataset(first) as before,
        netCDF4.Dataset(second) as after,
    ):
        for name, new in after.variables.items():
            old = before.variables.get(name)
            if old is None or old.shape != new.shape or np.dtype(new.dtype).kind != "f":
                continue
            new.set_auto_maskandscale(False)
            bad = ~np.isfinite(new[...])
            if bad.any() and np.isfinite(np.ma.filled(old[...].astype(float), np.nan))[bad].any():
                raise BlewUp(f"its {name} is no longer finite")


def require_time(before: Stated, after: Stated, call: Call) -> None:
    """It may be the end itself, or have moved on by the duration from what the input stated."""
    if after is None:
        return
    value, units, calendar = after
    end, duration = call.times["end"], call.times["duration"]
    unit, origin = parse_time_units(units, calendar)
    if isinstance(end, float):  # in a unit that the config does not name
        steps = [duration, *(duration * each / unit for each in (1, 60, 3600, 86400) if unit)]
        ends = [end]
    elif unit:
        steps, ends = [duration / unit], [_number(end, unit, origin)] if origin else []
    else:
        return
    start = before[0] if before and before[1] == units else None
    if start is None and unit and origin and (date := date_of(before)):
        start = _number(date, unit, origin)
    expected = [(start + step, step) for step in steps if start is not None]
    expected += [(each, steps[0]) for each in ends]
    # Many models keep their time in single precision, and stop within a step of the end.
    fits = any(abs(value - each) <= 1e-2 * step + 2e-7 * abs(value) for each, step in expected)
    if expected and (not fits or (duration and value == start)):
        wanted = expected[0][0]
        found, due = date_of(after), date_of((wanted, units, calendar))
        if not (found and due):
            found, due = f"the time {value:.10g}", f"{wanted:.10g} {units}".strip()
        raise ModelFailed(f"its state is of {found}, not {due}")


def require_change(before: Mapping[str, Array], after: Mapping[str, Array]) -> None:
    if all(np.array_equal(old, after[name], equal_nan=True) for name, old in before.items()):
        raise ModelFailed("it handed back its input unchanged")


def date_of(stated: Stated) -> Any:
    """A file's time as one of cftime's dates, or None if it is no date."""
    if stated:
        unit, origin = parse_time_units(*stated[1:])
        if unit and origin:
            with suppress(ValueError, OverflowError):
                return origin + timedelta(seconds=round(stated[0] * unit, 3))
    return None


def _number(date: Any, unit: float, origin: Any) -> float:
    """A date of any calendar as a file would state it, which counts this unit from the origin."""
    try:
        return float((as_cftime(date, origin.calendar) - origin).total_seconds() / unit)
    except ValueError:
        return np.inf
