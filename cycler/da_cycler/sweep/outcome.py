"""A run's status and mean scores, which are small enough to hold for a whole sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from da_cycler.config.base import Config
from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.plan import plan_of
from da_cycler.models import model_of
from da_cycler.models.interface import FieldInfo
from da_cycler.progress.failures import blocked_steps, read_failures
from da_cycler.report.writing import RunSummary
from da_cycler.results.score_table import second_half
from da_cycler.store.run_directory import RunDirectory

MEANS = ["rmse", "spread", "crps", "error_of_mean", "innovation_rms", "imbalance"]


@dataclass(frozen=True)
class RunOutcome:
    root: Path
    config: Config
    fields: Mapping[str, FieldInfo]
    rows: list[dict[str, Any]]  # one for each arm and field
    settled: bool  # running it again would add nothing

    def reasons(self, status: str) -> dict[str, str]:
        """Why each arm with this status has it."""
        return {row["arm"]: row["reason"] for row in self.rows if row["status"] == status}


def read_outcome(root: Path) -> RunOutcome:
    """Read whether each arm of a run has finished or diverged, and the finished arms' scores."""
    plan = plan_of(RunDirectory.open(root))
    config, summary, failures = plan.config, RunSummary(plan), read_failures(plan.run)
    scores, lost = summary.scores, blocked_steps(plan, [each for each in failures if each.blew_up])
    means = second_half(scores, len(plan.cycles))[MEANS].to_dict("index")
    rows: list[dict[Any, Any]] = []
    settled = all(failure.blew_up for failure in failures)
    for arm in config.arms:
        own = scores[(scores["arm"] == arm) & (scores["stage"] == "forecast")]
        unscored = {Place(Kind.SCORE, arm, c) for c in set(plan.cycles) - set(own["cycle"])}
        settled &= unscored <= lost.keys()
        if cause := next((failure for place, failure in lost.items() if place.arm == arm), None):
            fate = {"status": "diverged", "reason": f"{cause.place}: {cause.reason}"}
        elif unscored:
            reason = f"cycle {min(place.cycle for place in unscored)} has no scores"
            fate = {"status": "unfinished", "reason": reason}
        else:
            fate = {"status": "finished", "reason": "", "model_steps": own["model_steps"].max()}
        for field in plan.model.fields:
            values = means[arm, field] if fate["status"] == "finished" else {}
            rows.append({"arm": arm, "variable": field} | values | fate)
    settled &= set(summary.conditions().values()) == {"done"}
    return RunOutcome(root, config, plan.model.fields, rows, settled)


def summarise_point(run: RunDirectory) -> RunOutcome:
    """Write a point's scores.csv and report, and return what became of it."""
    RunSummary(plan_of(run)).write()
    return read_outcome(run.root)


def failed_outcome(root: Path, config: Config, reason: str) -> RunOutcome:
    """Return the outcome of a point that could not be run at all."""
    fate = {"status": "unfinished", "reason": reason}
    fields = model_of(config).fields
    rows = [{"arm": arm, "variable": name} | fate for arm in config.arms for name in fields]
    return RunOutcome(root, config, fields, rows, settled=False)
