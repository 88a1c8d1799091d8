"""The kinds of plot that the paper's figures are made of."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from da_cycler.models.blended import SYMBOLS
from da_cycler.report import style
from da_model import FIELDS, Grid

DIVERGING, SEQUENTIAL = colormaps["RdBu_r"].resampled(21), colormaps["viridis"].resampled(20)
TICKS = FuncFormatter(lambda value, _: style.tick(float(f"{value:.10f}")))


def sheet(
    rows: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure of this size in inches, and its array of axes."""
    figure = Figure(figsize=(width, height), dpi=140)
    figure.set_layout_engine("constrained", w_pad=0.07, h_pad=0.07)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def colours(values: ArrayLike, signed: bool) -> dict[str, Any]:
    """Return a colour scale that covers the values. A signed one is white at zero."""
    if not signed:
        return {"cmap": SEQUENTIAL, "vmin": np.min(values), "vmax": np.max(values)}
    limit = np.abs(values).max()
    return {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}


def frame(axes: Axes, grid: Grid, title: str) -> None:
    """Set up axes to show the model's domain, in km."""
    axes.set(xlim=np.divide(grid.x_range, 1e3), ylim=np.divide(grid.z_range, 1e3), aspect=1)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.tick_params(labelsize=8)
    style.label(axes, title, "x (km)", "z (km)")


def field_map(
    axes: Axes,
    grid: Grid,
    values: ArrayLike,
    title: str,
    scale: dict[str, Any],
    nodes: bool = False,
) -> QuadMesh:
    x, z, values = grid.x, grid.z, np.asarray(values)
    if nodes:  # on a periodic axis, the first node is repeated at the far edge
        values = np.pad(values, ((0, int(not grid.walls)), (0, 1)), "wrap")
        x, z = np.linspace(*grid.x_range, grid.nx + 1), np.linspace(*grid.z_range, grid.nz + 1)
    mesh = axes.pcolormesh(x / 1e3, z / 1e3, values, shading="nearest", **scale)
    frame(axes, grid, title)
    return mesh


def colour_bar(artist: QuadMesh, last: Axes, label: str, extend: str = "neither") -> None:
    """Add a colour bar beside `last`, the last of the maps that share it."""
    place = last.inset_axes((1.04, 0, 0.05 / max(1, 1 / last.get_data_ratio()), 1))
    bar = last.figure.colorbar(artist, cax=place, format=TICKS, extend=extend)
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)


def series_plot(axes: Axes, title: str, ylabel: str, log: bool = False) -> None:
    """Style and label axes whose lines run against time."""
    style.style_axes(axes)
    style.label(axes, title, "time (s)", ylabel)
    if log:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(TICKS)


def legend(figure: Figure, plots: Iterable[Axes], columns: int = 4) -> None:
    """Add one legend below the figure, for the lines of all these plots."""
    handles: dict[str, Any] = {}
    for axes in plots:
        lines, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, lines, strict=True))
    look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": 9, "handlelength": 2.6}
    look["loc"] = "outside lower center"
    figure.legend(handles.values(), handles, **look)


def symbol(field: str) -> str:
    return SYMBOLS.get(field, field)


def units(field: str) -> str:
    return style.units(FIELDS[field].units)
