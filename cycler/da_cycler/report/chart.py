"""A small line chart: scales, ticks and lines in pixels, for the template that writes it as SVG.

A report has some thirty of these and ends every run. With matplotlib they took four seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from da_cycler.metrics import Array
from da_cycler.report import style

MOST_MARKERS = 40  # a line with more points has no markers, since they would overlap
MOST_POINTS = 300


@dataclass(frozen=True)
class Line:
    x: Array
    y: Array
    colour: str
    dashes: str = "solid"  # or dashed, or dotted
    marked: bool = False

    @property
    def points(self) -> str:
        pairs = zip(self.x.tolist(), self.y.tolist(), strict=True)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in pairs)


@dataclass(frozen=True)
class Scale:
    """Maps values between `low` and `high` to pixels between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    def __call__(self, values: ArrayLike) -> Array:
        warp = np.log if self.log else np.asarray
        share = warp(np.clip(values, self.low, self.high)) - warp(self.low)
        pixels: Array = share * (self.end - self.start) / (warp(self.high) - warp(self.low))
        return self.start + pixels

    def ticks(self, least_step: float = 0) -> list[tuple[float, str]]:
        """Return the pixel and the label of each tick. The ticks lie at round values."""
        if self.log:
            first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
            span = self.high / self.low
            factors = (1, 2, 5) if span < 150 else (1, 3) if span < 3000 else (1,)
            powers = range(first, last, 1 + (last - first) // 8)
            values = [factor * 10.0**power for power in powers for factor in factors]
        else:
            least = max((self.high - self.low) / 6.5, least_step)
            unit = 10.0 ** math.floor(math.log10(least))
            step = next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= least)
            values = [step * (math.ceil(self.low / step) + n) for n in range(7)]
        inside = [value for value in values if self.low <= value <= self.high]
        return [(round(float(self(value)), 1), style.tick(value)) for value in inside]


@dataclass(frozen=True)
class Chart:
    width: ClassVar = 360
    height: ClassVar = 250
    left: ClassVar = 76
    right: ClassVar = 346
    top: ClassVar = 26
    bottom: ClassVar = 208

    title: str
    xlabel: str
    ylabel: str
    xticks: list[tuple[float, str]]
    yticks: list[tuple[float, str]]
    lines: list[Line]
    scale: str  # of the y axis: log or linear


def chart(
    title: str,
    ylabel: str,
    lines: Sequence[Line],
    *,
    counted: str | None = None,
    level: float | None = None,
    also: ArrayLike = (),
    linear: bool = False,
) -> Chart:
    """Lay out lines of values that are not negative, against time or against what is `counted`.

    A grey line marks `level`. The y axis also covers the values in `also`. It starts at zero, or is
    logarithmic if the values span well over a decade.
    """
    xs = _finite([line.x for line in lines])
    margin = 0.03 * np.ptp(xs) or 0.5 * abs(xs[0]) or 1
    across = Scale(xs.min() - margin, xs.max() + margin, Chart.left, Chart.right)
    if level is not None:
        lines = [Line(np.array([across.low, across.high]), np.full(2, level), "#999999"), *lines]
    ys = _finite([also, *(line.y for line in lines)])
    high = ys.max() if ys.max() > 0 else 1.0
    low = ys[ys > 0].min(initial=high)
    if high > 15 * low and not linear:
        up = Scale(low / 1.3, high * 1.3, Chart.bottom, Chart.top, log=True)
    else:
        up = Scale(0, 1.08 * high, Chart.bottom, Chart.top)
    placed = [_placed(line, across, up) for line in lines]
    xticks = across.ticks(least_step=1 if counted else 0)
    return Chart(
        title,
        counted or "time",
        ylabel,
        xticks,
        up.ticks(),
        placed,
        "log" if up.log else "linear",
    )


def _placed(line: Line, across: Scale, up: Scale) -> Line:
    known = np.isfinite(line.y)
    x, y = across(line.x[known]), up(line.y[known])
    if len(x) > MOST_POINTS:  # each stretch keeps its extremes, so that no spike is lost
        stretches = np.array_split(np.arange(len(x)), MOST_POINTS // 2)
        extremes = [part[pick(y[part])] for part in stretches for pick in (np.argmin, np.argmax)]
        kept = np.unique([0, *extremes, len(x) - 1])
        x, y = x[kept], y[kept]
    return replace(line, x=x, y=y, marked=len(x) == 1 or (line.marked and len(x) <= MOST_MARKERS))


def _finite(arrays: Sequence[ArrayLike]) -> Array:
    values = np.concatenate([np.empty(0), *(np.asarray(a, float).ravel() for a in arrays)])
    values = values[np.isfinite(values)]
    return values if values.size else np.zeros(1)
