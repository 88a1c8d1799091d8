"""Charts as one PNG, for Prefect's UI, which takes no SVG."""

import math
from collections.abc import Sequence

from da_cycler.report import style
from da_cycler.report.chart import Chart

COLUMNS = 3


def snapshot(charts: Sequence[Chart], arms: Sequence[str]) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    rows = max(1, math.ceil(len(charts) / COLUMNS))
    height = 0.4 + 2.6 * rows  # inches
    figure = Figure(figsize=(3.6 * COLUMNS, height), dpi=160)
    figure.subplots_adjust(0.075, 0.5 / height, 0.985, 1 - 0.65 / height, 0.36, 0.45)
    for place, chart in enumerate(charts, 1):
        style.style_axes(axes := figure.add_subplot(rows, COLUMNS, place))
        ylabel = chart.ylabel + ", log scale" * (chart.scale == "log")
        style.label(axes, chart.title, chart.xlabel, ylabel)
        # A chart's lines and ticks are already placed, in pixels that count from the top left.
        for axis, ticks in (axes.xaxis, chart.xticks), (axes.yaxis, chart.yticks):
            axis.set_ticks([pixel for pixel, _ in ticks], [label for _, label in ticks])
        axes.set(xlim=(chart.left, chart.right), ylim=(chart.bottom, chart.top))
        for line in chart.lines:
            axes.plot(line.x, line.y, ".-" if line.marked else "-", color=line.colour)
    keys = [Line2D([], [], color=style.arm_colour(arm)) for arm in arms]
    figure.legend(keys, arms, loc="upper center", ncols=len(arms), frameon=False)
    return style.png(figure)
