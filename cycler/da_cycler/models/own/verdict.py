"""Whether what a user's code left is a state. That it ended without an error proves nothing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cftime
import numpy as np

from da_cycler.models.interface import Array, BlewUp, ModelFailed
from da_cycler.models.own.call import Call

Stated = tuple[float, str, str] | None  # a file's time, with its units and calendar
SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600}
SECONDS |= {"hour": 3600, "d": 86400, "day": 86400}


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


def require_time(before: Stated, after: Stated, call: Call) -> bool:
    """Returns whether the time could be checked.

    It may be the end itself, or have moved on by the duration from whatever the input stated.
    """
    if after is None:
        return False
    value, units, calendar = after
    end, duration = call.times["end"], call.times["duration"]
    expected = [end]
    if not isinstance(end, float):
        unit = SECONDS.get(word := units.lower().partition(" ")[0], SECONDS.get(word[:-1]))
        if not unit:
            return False
        duration /= unit
        expected = [_number(end, units, calendar)] if " since " in units else []
    if before and before[1] == units:
        expected.insert(0, before[0] + duration)
    elif before and " since " in before[1] and " since " in units:
        start = _number(cftime.num2date(*before[:2], before[2] or "standard"), units, calendar)
        expected.insert(0, start + duration)
    if not expected:
        return False
    # Many models keep their time in single precision, and stop within a step of the end.
    if min(abs(value - each) for each in expected) > 1e-2 * duration + 2e-7 * abs(value):
        raise ModelFailed(
            f"its state is of the time {value:g}, not {expected[0]:g} {units}".strip()
        )
    return True


def require_change(before: Mapping[str, Array], after: Mapping[str, Array]) -> None:
    if all(np.array_equal(old, after[name], equal_nan=True) for name, old in before.items()):
        raise ModelFailed("it handed back its input unchanged")


def _number(date: Any, units: str, calendar: str) -> float:
    try:
        year, month, day, hour, minute, second = date.timetuple()[:6]
        same_day = cftime.datetime(
            year, month, day, hour, minute, second, calendar=calendar or "standard"
        )
        return float(cftime.date2num(same_day, units))
    except ValueError:
        return np.inf
