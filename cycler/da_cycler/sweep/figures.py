"""A comparison's curves and heat maps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from da_cycler.report import style
from da_cycler.report.templating import number
from da_cycler.sweep.comparison import Comparison
from da_cycler.sweep.grid import describe
from da_cycler.sweep.ranking import Ranking

MAX_TICKS = 8


def heading(comparison: Comparison, ranking: Ranking, score: str) -> tuple[str, str]:
    """A score's name and unit."""
    if score in ranking.fields:
        error = "RMSE" if ranking.error == "rmse" else "RMS innovation"
        field = comparison.fields[score]
        return f"{error} of {field.symbol}", style.units(field.units)
    return {
        "overall": ("Overall error", "lowest = 1" if comparison.is_partial else "best = 1"),
        "imbalance": ("Imbalance", "Pa s⁻¹"),
        "model_steps": ("Cost", "model steps"),
    }[score]


def curves(comparison: Comparison, ranking: Ranking, key: str, score: str) -> style.Picture:
    """Plot a score against one key, with the other keys at each arm's best values.

    If `key` is empty, each arm gets a single point.
    """
    title, unit = heading(comparison, ranking, score)
    figure, axes = style.panel(title, key, unit)
    values = comparison.values(key) if key else [""]
    for place, arm in enumerate(ranking.arms):
        held = comparison.settings[ranking.best[arm].setting if arm in ranking.best else 0]
        line = [(arm, comparison.find(held | {key: value})) for value in values]
        x = np.arange(len(values)) + (place - (len(ranking.arms) - 1) / 2) * (0.05 if key else 0.18)
        mean, error = (
            np.array([table[score].get(each, math.nan) for each in line])
            for table in (ranking.means, ranking.standard_errors)
        )
        colour = style.arm_colour(arm)
        axes.plot(x, mean, "o-", color=colour, markersize=3.5, linewidth=1.3)
        axes.vlines(x, mean - error, mean + error, color=colour, linewidth=1.3)
        lost = x[[each in ranking.fates.index for each in line]]
        top = axes.get_xaxis_transform()
        axes.plot(lost, [0.97] * len(lost), "x", color=colour, transform=top, markeredgewidth=1.6)
    axes.set_xlim(-0.5, len(values) - 0.5)
    axes.margins(y=0.12)
    _ticks(axes.xaxis, values)
    low, high = ranking.means[score].min(), ranking.means[score].max()
    if high > 5 * low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif score == "model_steps":  # start at zero, or a few steps more would look like many
        axes.set_ylim(0, 1.15 * high)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return style.embed(figure, f"{title} against {key}" if key else title)


def heat_map(
    comparison: Comparison, ranking: Ranking, arm: str, rest: Mapping[str, str]
) -> style.Picture:
    """An arm's overall error over the first two keys, with the others at `rest`."""
    across, up = comparison.keys[:2]
    columns, rows = comparison.values(across), comparison.values(up)
    short = describe({key.rpartition(".")[2]: value for key, value in rest.items()})
    figure, axes = style.panel(_shorten(f"{arm}: {short}" if rest else arm, 40), across, up)
    own = ranking.means["overall"].loc[arm]
    scale = LogNorm(own.min(), max(own.max(), 1.2 * own.min()))  # so that 1 % does not look large
    size = min(8.0, 36 / len(columns), 44 / len(rows))
    errors = np.full((len(rows), len(columns)), math.nan)
    for j, i in np.ndindex(errors.shape):
        setting = comparison.find({across: columns[i], up: rows[j], **rest})
        text, ink = "", "black"
        if setting in own.index:
            errors[j, i] = own[setting]
            error = ranking.standard_errors["overall"].loc[arm][setting]
            text = number(errors[j, i]) + ("" if math.isnan(error) else f"\n±{number(error, 2)}")
            ink = "black" if scale(errors[j, i]) < 0.45 else "white"
        elif (arm, setting) in ranking.fates.index:
            text = f"×\n{ranking.fates.loc[arm][setting]}"
        if size >= 4 or text.startswith("×"):
            text = text if size >= 4 else "×"
            axes.text(i, j, text, ha="center", va="center", fontsize=max(size, 4), color=ink)
        if ranking.is_best(arm, setting):
            frame = Rectangle((i - 0.5, j - 0.5), 1, 1, fill=False, linewidth=2, clip_on=False)
            axes.add_patch(frame)
    axes.imshow(errors, "viridis_r", scale, aspect="auto", origin="lower", interpolation="nearest")
    axes.grid(False)
    _ticks(axes.xaxis, columns)
    _ticks(axes.yaxis, rows)
    where = f", at {describe(rest)}" if rest else ""
    return style.embed(figure, f"Overall error of {arm} over {across} and {up}{where}")


def _ticks(axis: Axis, values: Sequence[str]) -> None:
    shown = range(0, len(values), math.ceil(len(values) / MAX_TICKS))
    room = max(44 // len(shown), 6) if axis is axis.axes.xaxis else 12
    labels = [_shorten(values[index], room) for index in shown]
    upright = axis is axis.axes.yaxis and max(map(len, labels)) > 6
    turn: dict[str, Any] = {"rotation": 90, "va": "center"} if upright else {}
    axis.set_ticks(list(shown), labels, parse_math=False, **turn)


def _shorten(text: str, room: int) -> str:
    """Cut the middle out of a long text, since paths and lists tend to differ at their ends."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= room else f"{text[: room // 2 - 1]}…{text[-(room // 2) :]}"
