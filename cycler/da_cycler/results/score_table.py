"""All of a run's scores as one table, gathered from the cycles' own files."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.kinds import SCORING_KINDS, Kind
from da_cycler.cycle.plan import Plan
from da_cycler.metrics import second_half_of
from da_cycler.models.interface import Clock
from da_cycler.store.records import Record, read_record

LABELS = ["arm", "cycle", "time", "stage", "variable"]
SCORES = [
    *("rmse", "spread", "crps", "error_of_mean"),
    *("observations", "rejected", "innovation_mean", "innovation_rms", "innovation_expected"),
    *("imbalance", "imbalance_before", "model_steps"),
]
COUNTS = ["observations", "rejected", "model_steps"]


def score_records(plan: Plan, *kinds: Kind) -> Iterator[tuple[Place, Record]]:
    """The score files that are whole and current, by arm and then in time."""
    for arm in plan.config.arms:
        for place in (Place(kind, arm, cycle) for cycle in plan.cycles for kind in kinds):
            if (step := plan.steps.get(place)) and (record := step.outputs[0].read()):
                yield place, record


def score_table(plan: Plan) -> pd.DataFrame:
    """Return the table of scores.csv. Its `attrs` hold the first few warnings of the analyses."""
    rows: list[dict[Any, Any]] = []
    warnings: dict[str, str] = {}
    for place, record in score_records(plan, *SCORING_KINDS):
        labels = {"arm": place.arm, "cycle": place.cycle}
        rows += [labels | row for row in record.rows("row")]
        for text in record.attributes.get("warnings", "").splitlines():
            # Later cycles tend to say the same with other numbers. The files hold only the text.
            first = f"First in {place.arm} cycle {place.cycle}: {text}"
            warnings.setdefault(re.sub(r"[-+\d.e]*\d", "", text), first)
    table = pd.DataFrame(rows, columns=LABELS + SCORES)
    table = table.astype(dict.fromkeys(["time", *SCORES], float) | {"cycle": int})
    if date := plan.model.clock.date:
        dates = {time: date(time).isoformat() for time in table["time"].unique()}
        table["date"] = table["time"].map(dates)
    table.attrs["warnings"] = list(warnings.values())[:10]
    return table.astype(dict.fromkeys(COUNTS, "Int64"))


def second_half(scores: pd.DataFrame, cycles: int) -> pd.DataFrame:
    """A run's summary: each score's mean over the forecasts of the second half of its cycles."""
    late = scores[(scores["stage"] == "forecast") & scores["cycle"].isin(second_half_of(cycles))]
    return late.groupby(["arm", "variable"], sort=False)[SCORES].mean().astype(float)


def final_scores(scores: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The title and the table, by arm and field, of each arm's last forecast error."""
    forecasts = scores[scores["stage"] == "forecast"]
    last = forecasts[forecasts["cycle"] == forecasts.groupby("arm")["cycle"].transform("max")]
    has_truth = last["rmse"].notna().any()
    score = "rmse" if has_truth else "innovation_rms"
    table = last.pivot(index=["arm", "cycle"], columns="variable", values=score)
    table = table.reindex(columns=last["variable"].unique()).dropna(axis=1, how="all")
    table = table.reset_index("cycle").reindex(last["arm"].unique())
    return f"{'RMSE' if has_truth else 'RMS innovation'} of the last forecast", table


def analysis_errors(scores: pd.DataFrame, cycles: int) -> pd.DataFrame:
    """Return the error of the analysis mean by arm and field, averaged over the second half.

    This is the score that studies of data assimilation usually report.
    """
    late = scores[(scores["stage"] == "analysis") & scores["cycle"].isin(second_half_of(cycles))]
    return late.pivot_table("error_of_mean", "arm", "variable", sort=False)


def score_line(step: Step, clock: Clock) -> str:
    """Return a line on the forecast that a finished step scored, or "" for other kinds of step."""
    if step.place.kind != Kind.SCORE:
        return ""
    rows = [r for r in read_record(step.outputs[0].path).rows("row") if r["stage"] == "forecast"]
    score = next(name for name in ("rmse", "innovation_rms", "spread") if name in rows[0])
    numbers = ", ".join(f"{r['variable']} {r[score]:.3g}" for r in rows if not np.isnan(r[score]))
    used = np.nansum([row.get("observations", 0) for row in rows])
    return (
        f"{step.place.arm} cycle {step.place.cycle}, {clock.label(rows[0]['time'])}: "
        f"forecast {score} {numbers}; {used:.0f} observations"
    )
