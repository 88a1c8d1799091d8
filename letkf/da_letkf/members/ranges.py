"""Attributes that describe a field's values, and so go stale when those change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_VALID = ("valid_range", "valid_min", "valid_max")
_SUMS = ("checksum",)  # FMS's models refuse a restart whose sum is wrong, and accept one without
_EXTREMES: dict[str, Any] = {
    "actual_range": [0, 1],
    "actual_min": 0,
    "actual_max": 1,
    "data_min": 0,
    "data_max": 1,
}


def valid_range(attrs: Mapping[Any, Any]) -> tuple[float, float] | None:
    """Return the least and the greatest valid value, or None unless the attributes give both."""
    ends = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    return (
        (float(min(ends)), float(max(ends)))
        if len(ends) == 2 and ends.dtype.kind in "fiu"
        else None
    )


def looks_measured(ends: tuple[float, float]) -> bool:
    """Return whether a valid range seems to be computed from data, and not chosen as a limit.

    Limits that people choose are round numbers, multiples of π, or the largest of a type.
    """
    return all(abs(end) < 1e30 for end in ends) and any(
        abs(float(f"{end:.5g}") - end) > 2e-7 * abs(end) and end != round(end)
        and not np.isclose(abs(end), np.pi * np.array([0.5, 1, 2]), rtol=1e-5).any()
        for end in ends
    )  # fmt: skip


def is_own(ends: tuple[float, float], least: float, greatest: float) -> bool:
    """Return whether a valid range merely repeats the data's least and greatest value.

    Usual limits do not count, since a fraction may well touch both 0 and 1.
    """
    low, high = ends
    decade = high > 0 and np.log10(high) % 1 == 0
    usual = low in (0, -high) and (decade or high in (90, 180, 255, 360))
    return not usual and bool(np.allclose(ends, (least, greatest), rtol=1e-6, atol=0))


def describes_values(attrs: Mapping[Any, Any]) -> bool:
    return any(key in attrs for key in (*_VALID, *_SUMS, *_EXTREMES))


def refreshed(attrs: Mapping[Any, Any], least: Any, greatest: Any, widen: bool) -> dict[str, Any]:
    """Return the attributes to change for values with these extremes. None means to remove one."""
    changes: dict[str, Any] = {key: None for key in _SUMS if key in attrs}
    ends = np.array([least, greatest])
    for key, which in _EXTREMES.items():
        if key in attrs:
            dtype = np.asarray(attrs[key]).dtype
            changes[key] = ends[which].astype(dtype if dtype.kind == "f" else ends.dtype)
    if widen and (old := valid_range(attrs)):
        wide = np.array([min(old[0], least), max(old[1], greatest)], dtype=ends.dtype)
        changes |= {k: v for k, v in zip(_VALID, (wide, *wide), strict=True) if k in attrs}
    return changes
