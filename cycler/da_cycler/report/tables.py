"""The report's tables: each arm's mean scores, the imbalance, and the time spent."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from da_cycler.balancing import ARMS
from da_cycler.config.base import Config
from da_cycler.metrics import second_half_of


@dataclass(frozen=True)
class Answer:
    """An arm's mean score in each field, over these cycles' forecasts."""

    arm: str
    cycles: list[int]
    values: dict[str, float]
    relative: dict[str, float]  # over the control arm's in the same cycles, if there is one


def control_arm(config: Config) -> str | None:
    return next((arm for arm in config.arms if not ARMS[arm].assimilates), None)


def late_cycles(scored: list[int], planned: int) -> list[int]:
    """Return the scored cycles in the second half of the run.

    For an arm that did not get so far, return the second half of the cycles that it has.
    """
    halves = second_half_of(planned), second_half_of(max(scored))
    return next(late for half in halves if (late := [cycle for cycle in scored if cycle in half]))


def answers(config: Config, forecasts: pd.DataFrame, score: str) -> list[Answer]:
    found = []
    tables = {
        str(arm): rows.pivot(index="cycle", columns="variable", values=score)
        for arm, rows in forecasts.groupby("arm", sort=False)
    }
    control = tables.get(control_arm(config) or "")
    for arm, table in tables.items():
        cycles = late_cycles(table.index.tolist(), config.cycling.cycles)
        late, relative = table.loc[cycles], pd.Series(dtype=float)
        if control is not None and table is not control:
            base = control.reindex_like(late).where(late.notna())
            relative = late.where(base.notna()).mean() / base.mean().where(base.mean() > 0)
        found.append(Answer(arm, cycles, _present(late.mean()), _present(relative)))
    return found


def imbalance_budget(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each arm's means over the analyses that a forecast has followed.

    The rise across an analysis is no measure of the sound that it brings in: where there is sound
    already, the analysis takes some of that out as well.
    """
    means = table.dropna().groupby("arm", sort=False)[["before", "after", "next"]].mean()
    rise = means["after"] - means["before"]
    removed = (means["after"] - means["next"]) / rise.where(rise > 0)
    return _records(means.assign(removed=removed).reset_index())


def time_spent(timings: pd.DataFrame) -> list[dict[str, Any]]:
    """The workers' seconds by kind of step, the largest first."""
    work = timings[timings["step"] != "wall"].groupby("step")["seconds"]
    table = work.agg(["count", "sum"]).sort_values("sum", ascending=False)
    return _records(table.assign(share=table["sum"] / (table["sum"].sum() or 1)).reset_index())


def _present(values: pd.Series) -> dict[str, float]:
    return {str(name): value for name, value in values.dropna().items()}


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(key): value for key, value in row.items()} for row in table.to_dict("records")]
