"""The warnings about a run's results, gathered once for the report, the console and the UI."""

from collections import Counter
from typing import NamedTuple

import pandas as pd

from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.observation_files import left_out
from da_cycler.cycle.plan import Plan
from da_cycler.progress import code_versions, recovery_actions
from da_cycler.results.divergence import divergences


class RunWarnings(NamedTuple):
    """The warnings by their subject, with the most serious subject first."""

    divergences: list[str]
    losses: list[str]
    code: list[str]
    observations: list[str]


def run_warnings(plan: Plan, scores: pd.DataFrame) -> RunWarnings:
    return RunWarnings(
        divergences(scores),
        recovery_actions.losses(plan.run),
        code_versions.changes(plan),
        observation_warnings(plan, scores),
    )


def unobserved_cycles(scores: pd.DataFrame) -> dict[str, list[int]]:
    """For each arm, the cycles whose analysis had no usable observation."""
    used = scores[scores["stage"] == "analysis"].groupby(["arm", "cycle"])["observations"].sum()
    empty = used[used == 0].reset_index()
    return {str(arm): rows["cycle"].tolist() for arm, rows in empty.groupby("arm")}


def observation_warnings(plan: Plan, scores: pd.DataFrame) -> list[str]:
    """Return warnings about observations that were left out, and about cycles that had none."""
    warnings = [] if plan.table is None else left_out(plan.table)
    warnings += scores.attrs.get("warnings", [])
    if scores["rejected"].sum() and not (scores["stage"] == "analysis").any():
        warnings.append(f"The scores left out {scores['rejected'].sum()} unusable observations.")
    elif scores["rejected"].sum():
        warnings += [
            f"{arm} left out {count} observations: {fate}."
            for (arm, fate), count in rejections(plan).items()
        ]
    return warnings + [
        f"{arm} had no usable observation in cycle {', '.join(map(str, cycles[:20]))}"
        f"{f' and {len(cycles) - 20} more' if cycles[20:] else ''}: "
        "the ensemble stayed as it was."
        for arm, cycles in unobserved_cycles(scores).items()
    ]


def rejections(plan: Plan) -> Counter[tuple[str | None, str]]:
    """How many observations the analyses left out, by arm and reason."""
    return Counter(
        (place.arm, fate)
        for place, step in plan.steps.items()
        if place.kind == Kind.ANALYSE and (record := step.outputs[-1].read())
        for fate in record.columns("obs")["fate"].tolist()
        if fate != "used"
    )
