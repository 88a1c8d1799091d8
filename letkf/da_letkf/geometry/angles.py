"""Fields that are directions, in which 350° and 10° are close together."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.formats.units import spelt
from da_letkf.scratch.spilled import Array, Values, each_block, mean

_TURNS = {"degrees": 360.0, "radians": 2 * np.pi}
_DIRECTIONS = r"direction\b|azimuth|bearing|heading|course|orientation|phase|dir\b|\b(mwd|wd|dp)\b"
_NO_DIRECTIONS = r"spread|width|deviation|\bstd|error|uncertainty|tendency|shear"


@dataclass(frozen=True)
class Circle:
    """Angles that are written from `start` up to `start + period`."""

    period: float
    start: float = 0.0

    def near(self, angles: Array, others: Array | float) -> Floats:
        """The same angles, each within half a turn of the other."""
        with np.errstate(invalid="ignore"):
            turns = np.nan_to_num(np.rint((angles - others) / self.period))
        return np.asarray(angles - np.float64(self.period) * turns)

    def together(self, members: Array) -> Floats:
        """Each member within half a turn of the members' mean direction."""
        return self.near(members, self.mean(members))

    def mean(self, members: Array) -> Floats:
        radians = np.nan_to_num(members, posinf=0, neginf=0) * np.float64(2 * np.pi / self.period)
        middle = np.arctan2(mean(np.sin(radians)), mean(np.cos(radians)))
        return np.asarray(middle * (self.period / (2 * np.pi)))

    def wrapped(self, angles: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            # What is below the start only by rounding is not sent to the far end.
            turns = np.floor((angles - self.start) / self.period + 1e-12)
            return np.asarray(np.maximum(angles - self.period * turns, self.start))


def period_of(name: str, attrs: Mapping[Any, Any]) -> float | None:
    """A whole turn in the field's unit, or None if it is no direction. The attribute
    modulo says so for any field, and with 0 says that it is none."""
    with suppress(KeyError, TypeError, ValueError):
        return abs(float(attrs["modulo"])) or None
    stated, units = str(attrs.get("standard_name", "")), spelt(str(attrs.get("units", "")))
    if not units and re.search(r"_(from|to)_direction|^direction_of_", stated):
        units = "degrees"  # CF's unit for them
    if units not in _TURNS:
        return None
    label = (stated or f"{name} {attrs.get('long_name', '')}").lower().replace("_", " ")
    is_direction = re.search(_DIRECTIONS, label) and not re.search(_NO_DIRECTIONS, label)
    return _TURNS[units] if is_direction else None


def circle_of(name: str, attrs: Mapping[Any, Any], values: Values) -> Circle | None:
    """A direction is written from 0, unless its valid range or its values are about 0."""
    if (period := period_of(name, attrs)) is None:
        return None
    least = np.ravel(attrs.get("valid_range", attrs.get("valid_min", 0)))[0]
    below, above = np.any([s for _, s in each_block(values, partial(_sides, period))], axis=0)
    signed = (below or (isinstance(least, np.number) and least < 0)) and not above
    return Circle(period, -period / 2 if signed else 0.0)


def may_wrap(attrs: Mapping[Any, Any], values: Values) -> bool:
    """Whether members of a field in degrees are anywhere more than half a turn apart."""
    in_degrees = spelt(str(attrs.get("units", ""))) == "degrees" and "modulo" not in attrs
    return in_degrees and any(found for _, found in each_block(values, _far_apart))


def _sides(period: float, members: Array) -> tuple[bool, bool]:
    """Whether any angle is below zero, and whether any is above half a turn. Codes are neither."""
    turns = members[np.abs(members) <= period] / period
    return bool((turns < -1e-4).any()), bool((turns > 0.5001).any())


def _far_apart(members: Array) -> bool:
    return bool((np.ptp(members, axis=0) > 180).any())
