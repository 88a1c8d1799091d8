"""The report's curves, from the table of scores."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from da_cycler.report import style
from da_cycler.report.chart import Chart, Line
from da_cycler.report.style import Picture


def over_time(rows: pd.DataFrame, score: str, dashes: str = "-", marker: str = "") -> list[Line]:
    """A line for each arm. The rows are in time's order, a forecast ahead of its analysis."""
    return [
        Line(own["time"], own[score], style.arm_colour(str(arm)), dashes, marker)
        for arm, own in rows[rows[score].notna()].groupby("arm", sort=False)
    ]


def error_and_spread(rows: pd.DataFrame) -> tuple[str, list[Line]]:
    """One field's saw-tooth, and its name."""
    errors = over_time(rows, "rmse")
    if not errors:
        return "spread", over_time(rows, "spread")
    return "RMSE, spread", over_time(rows, "spread", "--") + errors


def errors(chart: Chart, scores: pd.DataFrame) -> Iterator[Picture]:
    for field, rows in by_field(scores):
        name, lines = error_and_spread(rows)
        yield chart.draw(style.title(field), f"{name} ({style.units(field)})", lines)


def spread_to_error(forecasts: pd.DataFrame, members: int) -> pd.Series:
    """1 in a reliable ensemble, whose mean errs by √((K + 1)/K) times the spread."""
    error = forecasts["error_of_mean"]
    return math.sqrt((members + 1) / members) * forecasts["spread"] / error.where(error > 0)


def reliability(chart: Chart, forecasts: pd.DataFrame, members: int) -> Iterator[Picture]:
    ratios = forecasts.assign(ratio=spread_to_error(forecasts, members))
    for field, rows in by_field(ratios, "ratio"):
        lines = over_time(rows, "ratio", marker="o")
        yield chart.draw(style.title(field), "spread / error of the mean", lines, level=1)


def crps(chart: Chart, forecasts: pd.DataFrame) -> Iterator[Picture]:
    for field, rows in by_field(forecasts, "crps"):
        lines = over_time(rows, "crps", marker="o")
        yield chart.draw(style.title(field), f"CRPS ({style.units(field)})", lines)


def innovations(chart: Chart, scores: pd.DataFrame) -> Iterator[Picture]:
    """A field's two charts share their scale."""
    for field, both in by_field(scores, "innovation_rms"):
        sizes = both[["innovation_rms", "innovation_expected"]].to_numpy(float)
        for stage, rows in both.groupby("stage", sort=False):
            lines = over_time(rows, "innovation_expected", "--")
            lines += over_time(rows, "innovation_rms", marker="o")
            title = f"{style.symbol(field)}: observation − {stage}"
            yield chart.draw(title, f"RMS ({style.units(field)})", lines, also=sizes, zero=True)


def imbalances(scores: pd.DataFrame) -> pd.DataFrame:
    """For each analysis, the imbalance `before` it, `after` it, and in the forecast that is `next`.

    The next forecast starts from the balanced state, so the last analysis has none.
    """
    states = scores[scores["stage"] != "between"].drop_duplicates(["arm", "cycle", "stage"])
    analyses, forecasts = (states[states["stage"] == stage] for stage in ("analysis", "forecast"))
    following = forecasts.assign(cycle=forecasts["cycle"] - 1, next=forecasts["imbalance"])
    table = analyses.rename(columns={"imbalance_before": "before", "imbalance": "after"})
    table = table.merge(following[["arm", "cycle", "next"]], "left", ["arm", "cycle"])
    return table[["arm", "cycle", "time", "before", "after", "next"]]


def imbalance(chart: Chart, table: pd.DataFrame, balancing: list[str]) -> Iterator[Picture]:
    values = table[["before", "after", "next"]].to_numpy(float)
    for arm, rows in table[table["after"].notna()].groupby("arm", sort=False):
        lines = over_time(rows, "before", ":") + over_time(rows, "after", "--", "^")
        if arm in balancing:
            lines += over_time(rows, "next", marker="o")
        yield chart.draw(str(arm), "imbalance (Pa s⁻¹)", lines, also=values)


def rank_histograms(
    chart: Chart, counts: dict[str, dict[str, np.ndarray]], most_bins: int = 21
) -> Iterator[Picture]:
    """From the counts by field and arm. A large ensemble's ranks are pooled."""
    for field, by_arm in counts.items():
        lines = []
        for arm, ranks in by_arm.items():
            bins = np.array_split(np.arange(len(ranks)), min(len(ranks), most_bins))
            edges = [part[0] - 0.5 for part in bins] + [len(ranks) - 0.5]
            heights = [ranks[part].mean() / ranks.mean() for part in bins]
            outline = np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)
            lines.append(Line(*outline, style.arm_colour(arm)))
        xlabel = "members below the truth"
        yield chart.draw(style.title(field), "frequency / flat", lines, xlabel, level=1, zero=True)


def by_field(scores: pd.DataFrame, score: str = "spread") -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows that have this score."""
    for field, rows in scores[scores[score].notna()].groupby("variable", sort=False):
        yield str(field), rows
