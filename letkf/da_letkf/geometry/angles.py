"""Fields that are directions, in which 350° and 10° are close together."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import spelt
from da_letkf.scratch.spilled import Array, Values, each_block, mean

_TURNS = {"degrees": 360.0, "radians": 2 * np.pi}
_DIRECTIONS = r"direction\b|azimuth|bearing|heading|\bcourse|orientation|(?<!na)dir\b|\bm?wd\b"
_NO_DIRECTIONS = (
    r"spread|width|deviation|\bstd|error|uncertainty|tendency|shear|change|difference|anomaly"
    r"|increment|bias|offset|unwrapped"
)


@dataclass(frozen=True)
class Circle:
    """Angles that are written from `start` up to `start + period`."""

    period: float
    start: float = 0.0

    def near(self, angles: Array, others: Array | float) -> Floats:
        """The angles, each moved by whole turns to within half a turn of its one of `others`."""
        with np.errstate(invalid="ignore"):
            turns = np.nan_to_num(np.rint((angles - others) / self.period))
        return np.asarray(angles - np.float64(self.period) * turns)

    def together(self, members: Array) -> Floats:
        """The members, each moved by whole turns to within half a turn of their mean direction."""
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
    """A whole turn in the field's unit, or None if it is no direction. The attribute modulo
    overrules the names, and a modulo of 0 marks a plain number."""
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
    """The range that a field's values wrap round in, or None if it is no direction. It starts
    at 0, or at minus half a turn if the valid range or the values are centred on 0."""
    if (period := period_of(name, attrs)) is None:
        return None
    found = [each for _, each in each_block(values, partial(_extent, period))]
    below, above, beyond = np.any(found, axis=0)
    if beyond and not attrs.keys() & {"modulo", "standard_name"}:  # the name has misled us
        return None
    least = np.ravel(attrs.get("valid_range", attrs.get("valid_min", 0)))[0]
    signed = (below or (isinstance(least, np.number) and least < 0)) and not above
    return Circle(period, -period / 2 if signed else 0.0)


def possible_period(attrs: Mapping[Any, Any], values: Values) -> float | None:
    """A whole turn, if the field is an angle whose members are anywhere over half a turn apart."""
    turn = None if "modulo" in attrs else _TURNS.get(spelt(str(attrs.get("units", ""))))
    apart = turn and any(found for _, found in each_block(values, partial(_far_apart, turn)))
    return turn if apart else None


def _extent(period: float, members: Array) -> tuple[Any, ...]:
    """Whether any angle is below zero, above half a turn, and beyond a whole turn. Codes for
    missing values are none of these."""
    beyond = np.isfinite(members) & (np.abs(members) > 1.0001 * period)
    turns = members[~beyond] / period
    return (turns < -1e-4).any(), (turns > 0.5001).any(), not is_fill_code(members[beyond]).all()


def _far_apart(period: float, members: Array) -> bool:
    return bool((np.ptp(members, axis=0) > period / 2).any())
