"""Small line charts. They take turns on one figure, which is slower to make than to draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from da_cycler.report import style
from da_cycler.scores import Array

MOST_MARKERS = 40  # on one line; more would merge


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    colour: str
    dashes: str = "-"
    marker: str = ""


class Chart:
    def __init__(self) -> None:
        self.figure, self.axes = style.panel()
        # Left to itself, matplotlib would measure every tick's label to place these.
        self.axes.xaxis.set_label_coords(0.5, -0.14)
        self.axes.yaxis.set_label_coords(-0.21, 0.5)

    def draw(
        self,
        title: str,
        ylabel: str,
        lines: Sequence[Line],
        xlabel: str = "time (s)",
        level: float | None = None,
        also: ArrayLike = (),
        zero: bool = False,
    ) -> style.Picture:
        """`level` is marked by a grey line. The scale also covers `also`, and with `zero`, 0."""
        for old in list(self.axes.lines):
            old.remove()
        if level is not None:
            self.axes.axhline(level, color="#999999", linewidth=1)
        plot(self.axes, lines, np.append(also, [] if level is None else level), zero)
        if xlabel != "time (s)":
            self.axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        style.label(self.axes, title, xlabel, ylabel)
        return style.embed(self.figure, f"{title}: {ylabel} against {xlabel}")


def plot(axes: Axes, lines: Sequence[Line], also: ArrayLike = (), zero: bool = False) -> None:
    """Lines of values that are not negative: on a log scale, if they span more than a decade."""
    for line in lines:
        count = np.size(line.x)
        alone = "o" if count == 1 and line.dashes == "-" else "_" if count == 1 else ""
        artist = Line2D(
            np.asarray(line.x, float),
            np.asarray(line.y, float),
            color=line.colour,
            linewidth=1.4 if line.dashes == "-" else 1.0,
            linestyle=line.dashes,
            marker=(line.marker if count <= MOST_MARKERS else "") or alone,
            markersize=3,
        )
        axes.add_line(artist)
    x, y = _finite([line.x for line in lines]), _finite([also, *(line.y for line in lines)])
    margin = 0.03 * np.ptp(x) or 1
    axes.set_xlim(x.min() - margin, x.max() + margin)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: tick(value)))
    _scale(axes, y, zero)


def _scale(axes: Axes, values: Array, zero: bool) -> None:
    high = values.max() if values.max() > 0 else 1.0
    low = values[values > 0].min(initial=high)
    axes.set_autoscale_on(False)
    if high > 15 * low and not zero:
        axes.set_ylim(low / 1.3, high * 1.3)
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(FixedLocator(_log_ticks(low / 1.3, high * 1.3)))
    else:
        axes.set_yscale("linear")
        axes.set_ylim(0, 1.08 * high)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick(value)))


def _log_ticks(low: float, high: float) -> list[float]:
    decades = math.log10(high) - math.log10(low)
    steps = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3.2 else (1,)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)), 1 + int(decades / 7))
    ticks = (step * 10.0**power for power in powers for step in steps)
    return [value for value in ticks if low <= value <= high]


def tick(value: float) -> str:
    if abs(value) < 1e-300 or 1e-3 <= abs(value) < 1e6:
        return f"{value + 0.0:.7g}".replace("-", "−")
    mantissa, _, power = f"{value:.3e}".partition("e")
    factor = f"{float(mantissa):g}×".replace("-", "−")
    return f"{'' if factor == '1×' else factor}10{str(int(power)).translate(style.SUPERSCRIPTS)}"


def _finite(arrays: Sequence[ArrayLike]) -> Array:
    values = np.concatenate([np.empty(0), *(np.asarray(a, float).ravel() for a in arrays)])
    values = values[np.isfinite(values)]
    return values if values.size else np.zeros(1)
