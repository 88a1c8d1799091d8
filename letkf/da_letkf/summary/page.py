"""report.html: where the observations are, how far they were from the ensemble, and what moved."""

import base64
import io
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from da_letkf.arrays import Floats
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.field import EnsembleField
from da_letkf.observations.innovations import FATES, Innovations
from da_letkf.scratch.spilled import Array, each_block, mean, means
from da_letkf.summary.description import by_variable

_MAX_PANELS = 6
_MAX_DOTS = 20_000  # more would only cover each other
_COLOURS = ["#0072b2", "#999999", "#666666", "#d55e00", "#e69f00", "#8c564b"]
_COLOURS += ["#cc79a7", "#009e73", "#56b4e9", "#bcbd22", "#000000"]


class SummaryPage:
    """The report of one analysis. Make it before the update, since it keeps the forecast's mean."""

    def __init__(self, innovations: Innovations) -> None:
        self._innovations = innovations
        fields = sorted(innovations.changing, key=lambda field: field not in innovations.observed)
        self._means = {field: means(field.values, _mean(field)) for field in fields[:_MAX_PANELS]}

    def html(self, feedback: pd.DataFrame, time: str, warnings: list[str]) -> str:
        innovations = self._innovations
        variables = by_variable(feedback, innovations.ensemble)
        used = sorted((row for row in variables if row["used"]), key=lambda row: -row["used"])
        template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        page = Environment(autoescape=True).from_string(template)
        return page.render(
            members=innovations.ensemble.size,
            time=time,
            count=len(feedback),
            used=len(innovations.used),
            warnings=warnings,
            variables=variables,
            places=self._places(feedback["fate"].to_numpy()),
            departures=[(row["name"], _departures(row)) for row in used[:_MAX_PANELS]],
            increments=[(field.name, self._increment(field)) for field in self._means],
            more=max(len(innovations.changing) - _MAX_PANELS, 0),
        )

    def _places(self, fates: Any) -> str | None:
        """Draw where the observations are, coloured by their fates."""
        innovations = self._innovations
        if not (fields := innovations.observed + innovations.changing) or not len(fates):
            return None
        field, axes = fields[0], _axes(7.5, 4)
        x, y = _plane(field)
        if field.grid.surface:
            lon, lat = _longitudes(field), field.grid.surface.lat
            wet = field.valid((...,)).any(axis=0).ravel()
            step = np.count_nonzero(wet) // _MAX_DOTS + 1
            dot = float(np.clip(20_000 * step / wet.size, 3, 40))
            axes.scatter(lon[wet][::step], lat[wet][::step], dot, "#dddddd", linewidths=0)
            across, up = (innovations.positions[each] for each in field.grid.surface.directions)
            across = across if field.grid.surface.is_flat else _beside(across, lon)
        else:
            assert x
            across = innovations.positions[x]
            across = _beside(across, x.points) if x.period == 360 else across
            up = innovations.positions[y] if y else innovations.value
            if y:
                inside = field.valid((...,)).any(axis=_other(field, x, y))
                _shade(axes, x, y, np.where(inside, 0.13, np.nan), cmap="Greys", vmin=0, vmax=1)
        for fate, colour in zip(FATES, _COLOURS, strict=True):
            if len(rows := np.flatnonzero(fates == fate)):
                label, rows = f"{fate} ({len(rows)})", rows[:: len(rows) // _MAX_DOTS + 1]
                style: dict[str, Any] = {"marker": "o" if fate == "used" else "x", "linewidths": 1}
                size = float(np.clip(6000 / len(fates), 2, 24))
                axes.scatter(
                    across[rows],
                    up[rows],
                    size,
                    colour,
                    label=label,
                    zorder=2 + (fate == "used"),
                    **style,
                )
        _label(axes, field, "observed value")
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        return _picture(axes)

    def _increment(self, field: EnsembleField) -> str:
        """Draw a field's mean increment, on the level where it is largest."""
        increment, before = np.empty(field.values.shape[1:], np.float32), self._means[field]
        for box, after in each_block(field.values, _mean(field)):
            after = field.circle.near(after, before[0][box]) if field.circle else after
            increment[box] = np.where(field.valid(box), after - before[0][box], np.nan)
        largest = [np.fmax.reduce(np.abs(level), axis=None, initial=0) for level in increment]
        axes, (x, y), title = _axes(4.5, 3.25), _plane(field), field.name
        limit = float(max(largest)) or 1.0
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        units = _literal(self._innovations.ensemble.units(field.name))
        z = field.grid.axes[0]
        if z and z not in (x, y):
            level = int(np.argmax(largest))
            increment, title = (
                increment[level : level + 1],
                f"{title} at {z.name} = {z.value(level):.4g}",
            )
        if field.grid.surface:
            values, lon, lat = increment.ravel(), _longitudes(field), field.grid.surface.lat
            # The largest are all drawn, and last.
            order = np.argsort(np.nan_to_num(np.abs(values), nan=-1))
            rest, half = order[: -_MAX_DOTS // 2], order[-_MAX_DOTS // 2 :]
            dots = np.concatenate([np.sort(rest)[:: len(rest) // _MAX_DOTS + 1], half])
            size = float(np.clip(40_000 / len(dots), 2, 120))
            axes.set_facecolor("#dddddd")
            drawn = axes.scatter(lon[dots], lat[dots], size, values[dots], linewidths=0, **colours)
            axes.figure.colorbar(drawn, label=units)
        elif x and y:
            axes.set_facecolor("#dddddd")
            drawn = _shade(axes, x, y, increment.squeeze(_other(field, x, y)), **colours)
            axes.figure.colorbar(drawn, label=units)
        elif x:
            axes.plot(x.points, increment.ravel(), color=_COLOURS[0])
        _label(axes, field, units)
        axes.set_title(_literal(title))
        return _picture(axes)


def _mean(field: EnsembleField) -> Callable[[Array], Floats]:
    return field.circle.mean if field.circle else mean


def _plane(field: EnsembleField) -> tuple[Axis | None, Axis | None]:
    """Return the grid's axes to draw across and upwards. A curvilinear grid or mesh has none."""
    axes = [] if field.grid.surface else [axis for axis in field.grid.axes[::-1] if axis]
    if field.grid.levels and len(axes) > 1:
        axes.pop()
    return (axes[0] if axes else None), (axes[1] if len(axes) > 1 else None)


def _other(field: EnsembleField, x: Axis, y: Axis) -> int:
    """Return the index of the field's axis that is not drawn."""
    return next(n for n, axis in enumerate(field.grid.axes) if axis not in (x, y))


def _shade(axes: Axes, x: Axis, y: Axis, values: Array, **colours: Any) -> Any:
    j, i = (slice(None, None, n // 500 + 1) for n in values.shape)
    return axes.pcolormesh(x.points[i], y.points[j], values[j, i], shading="nearest", **colours)


def _longitudes(field: EnsembleField) -> Floats:
    """Return the grid's longitudes from −180 or from 0, whichever does not cut it in two."""
    assert field.grid.surface
    if field.grid.surface.is_flat:
        return field.grid.surface.lon
    options = [(field.grid.surface.lon + shift) % 360 - shift for shift in (180, 0)]
    return min(options, key=lambda lon: round(float(np.nanmax(lon) - np.nanmin(lon)), -1))


def _beside(lon: Floats, grid: Floats) -> Floats:
    """Shift longitudes by whole turns to within 180° of the grid's middle."""
    west = (np.nanmin(grid) + np.nanmax(grid)) / 2 - 180
    return np.asarray((lon - west) % 360 + west)


def _label(axes: Axes, field: EnsembleField, otherwise: str) -> None:
    x, y = _plane(field)
    names = [
        _literal(f"{a.name} ({a.units})" if a.units else a.name) if a else otherwise for a in (x, y)
    ]
    across, up = field.grid.surface.directions if field.grid.surface else names
    axes.set(xlabel=across, ylabel=up)


def _departures(row: dict[str, Any]) -> str:
    axes = _axes(4.5, 2.75)
    limit = float(np.nanmax(np.abs(row["departures"]))) or 1.0
    edges = np.linspace(-limit, limit, 22).tolist()
    for values, stage, colour in zip(
        row["departures"], ("forecast", "analysis"), ("#e69f00", "#0072b2"), strict=True
    ):
        axes.hist(
            values[np.isfinite(values)], edges, color=colour, alpha=0.6, label=f"minus {stage}"
        )
    axes.set(
        title=_literal(row["name"]),
        xlabel=_literal(f"departure ({row['units']})".removesuffix(" ()")),
        ylabel="observations",
    )
    axes.legend(frameon=False)
    return _picture(axes)


def _axes(width: float, height: float) -> Axes:
    return Figure(figsize=(width, height), dpi=100, layout="constrained").subplots()


def _literal(text: str) -> str:
    """Shorten a user's text, and escape the dollar signs that matplotlib would read as maths."""
    return text[:60].replace("$", r"\$")


def _picture(axes: Axes) -> str:
    """Return the figure as a PNG in base64, with few colours to keep the page small."""
    buffer, figure = io.BytesIO(), axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(buffer, format="rgba", dpi=figure.dpi)
    image = Image.frombytes("RGBA", figure.canvas.get_width_height(), buffer.getvalue())
    image.convert("RGB").quantize(128).save(small := io.BytesIO(), "png")
    return base64.b64encode(small.getvalue()).decode()
