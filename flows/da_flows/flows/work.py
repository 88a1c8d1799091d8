"""What a flow run is to do. A terminal and a deployment describe it in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from da_cycler.for_flows import REPORT, Headline, Job, Sweep, model_of
from da_flows.console import Update
from da_flows.workers.interface import Workers

Show = Callable[[Headline], object]


@dataclass(frozen=True)
class Work:
    """The work of one flow run: a function to call with workers, and how the UI labels it."""

    flow: str
    name: str  # the flow run's name, unless a deployment has started it
    report: Path  # in the work's folder, which the caller has claimed
    do: Callable[[Workers, Update], None]
    changes: Sequence[str] | None = None  # config changes; None keeps the folder's record
    details: dict[str, Any] = field(default_factory=dict)  # the UI shows them as parameters
    built_in: bool = True  # whether its workers need the built-in model

    @property
    def folder(self) -> Path:
        return self.report.parent


def experiment(
    job: Job, changes: Sequence[str] | None = None, show: Show = lambda headline: None
) -> Work:
    def do(workers: Workers, progress: Update) -> None:
        from da_flows.flows.cycling import cycle  # late, since it imports Prefect

        cycle(job, workers, progress, show)

    run = job.run
    name = run.config.name if job.is_all else f"rerun of {run.root.name}"
    details = {"run": str(run.root), "config": run.config.model_dump(mode="json")}
    return Work("experiment", name, run.report, do, changes, details, job.plan.model.needs_kernels)


def sweep(claimed: Sweep) -> Work:
    def do(workers: Workers, progress: Update) -> None:
        from da_flows.flows.sweeping import run_sweep

        run_sweep(claimed, workers, progress)

    grid = claimed.grid
    details = {"config": grid.written.source, "vary": grid.values, "settings": grid.fixed}
    name, built_in = f"{grid.name} sweep", model_of(grid.points[0].config).needs_kernels
    return Work("sweep", name, claimed.root / REPORT, do, grid.fixed, details, built_in)
