"""The report's curves, from the table of scores."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from da_cycler.metrics import Array
from da_cycler.models.interface import FieldInfo, Model, named
from da_cycler.report import style
from da_cycler.report.chart import Chart, Line, chart


def over_time(
    rows: pd.DataFrame, score: str, dashes: str = "solid", marked: bool = False
) -> list[Line]:
    """Return a line for each arm. The rows must be in order of time, forecast before analysis."""
    arms, times, values = rows["arm"].to_numpy(), rows["time"].to_numpy(), rows[score].to_numpy()
    return [
        Line(times[arms == arm], values[arms == arm], style.arm_colour(arm), dashes, marked)
        for arm in dict.fromkeys(arms[np.isfinite(values)])
    ]


def errors(model: Model, scores: pd.DataFrame, spread: bool = True) -> Iterator[Chart]:
    """Yield a chart of each field's RMSE and spread in time, or of the spread without a truth."""
    for field, rows in by_field(model, scores):
        name, lines = "RMSE", over_time(rows, "rmse")
        if not lines:
            name, lines = "spread", over_time(rows, "spread")
        elif spread:
            name, lines = "RMSE, spread", over_time(rows, "spread", "dashed") + lines
        yield chart(style.title(field), style.with_units(name, field.units), lines)


def spread_to_error(forecasts: pd.DataFrame, members: int) -> pd.Series:
    """Return the spread over the error of the mean, scaled to be 1 in a reliable ensemble.

    The mean of a reliable ensemble of K members errs by √((K + 1)/K) times the spread.
    """
    error = forecasts["error_of_mean"]
    return math.sqrt((members + 1) / members) * forecasts["spread"] / error.where(error > 0)


def reliability(model: Model, forecasts: pd.DataFrame) -> Iterator[Chart]:
    ratios = forecasts.assign(ratio=spread_to_error(forecasts, model.config.ensemble_size))
    for field, rows in by_field(model, ratios, "ratio"):
        lines = over_time(rows, "ratio", marked=True)
        yield chart(style.title(field), "spread / error of the mean", lines, level=1)


def crps(model: Model, forecasts: pd.DataFrame) -> Iterator[Chart]:
    for field, rows in by_field(model, forecasts, "crps"):
        lines = over_time(rows, "crps", marked=True)
        yield chart(style.title(field), style.with_units("CRPS", field.units), lines)


def innovations(model: Model, scores: pd.DataFrame) -> Iterator[Chart]:
    """Yield two charts for each field, of the forecast's and the analysis's RMS innovation.

    The two share their scale, so that they can be compared.
    """
    for field, both in by_field(model, scores, "innovation_rms"):
        sizes = both[["innovation_rms", "innovation_expected"]].to_numpy(float)
        for stage, rows in both.groupby("stage", sort=False):
            lines = over_time(rows, "innovation_expected", "dashed")
            lines += over_time(rows, "innovation_rms", marked=True)
            title = f"{field.symbol}: observation − {stage}"
            yield chart(title, style.with_units("RMS", field.units), lines, also=sizes, linear=True)


def imbalances(scores: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the imbalance `before` and `after` each analysis, and in the `next` forecast.

    The last analysis has no next forecast, so it has no value in that column.
    """
    states = scores[scores["stage"] != "between"].drop_duplicates(["arm", "cycle", "stage"])
    analyses, forecasts = (states[states["stage"] == stage] for stage in ("analysis", "forecast"))
    following = forecasts.assign(cycle=forecasts["cycle"] - 1, next=forecasts["imbalance"])
    table = analyses.rename(columns={"imbalance_before": "before", "imbalance": "after"})
    table = table.merge(following[["arm", "cycle", "next"]], "left", ["arm", "cycle"])
    return table[["arm", "cycle", "time", "before", "after", "next"]]


def imbalance(table: pd.DataFrame, balancing: list[str]) -> Iterator[Chart]:
    values = table[["before", "after", "next"]].to_numpy(float)
    for arm, rows in table[table["after"].notna()].groupby("arm", sort=False):
        lines = over_time(rows, "before", "dotted") + over_time(
            rows, "after", "dashed", marked=True
        )
        if arm in balancing:
            lines += over_time(rows, "next", marked=True)
        yield chart(str(arm), "imbalance (Pa s⁻¹)", lines, also=values)


def rank_histograms(
    counts: dict[FieldInfo, dict[str, Array]], most_bins: int = 21
) -> Iterator[Chart]:
    """Yield a rank histogram for each field. A large ensemble's ranks are pooled into bins."""
    for field, by_arm in counts.items():
        lines = []
        for arm, ranks in by_arm.items():
            bins = np.array_split(np.arange(len(ranks)), min(len(ranks), most_bins))
            edges = [part[0] - 0.5 for part in bins] + [len(ranks) - 0.5]
            heights = [ranks[part].mean() / ranks.mean() for part in bins]
            outline = np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)
            lines.append(Line(*outline, style.arm_colour(arm)))
        title, counted = style.title(field), "members below"
        yield chart(title, "frequency / flat", lines, counted=counted, level=1, linear=True)


def by_field(
    model: Model, scores: pd.DataFrame, score: str = "spread"
) -> Iterator[tuple[FieldInfo, pd.DataFrame]]:
    """Yield each field with those of its rows that have this score."""
    for field, rows in scores[scores[score].notna()].groupby("variable", sort=False):
        yield named(model.fields, str(field)), rows
