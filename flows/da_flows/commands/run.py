"""`cycler run`, `rerun` and `report`."""

import shlex
from contextlib import AbstractContextManager
from pathlib import Path

from da_cycler import admission, load_config
from da_cycler.failures import RunFailed
from da_cycler.job import Job
from da_cycler.plan import Plan
from da_cycler.run_directory import RunDirectory
from da_cycler.score_table import final_scores, observation_warnings, score_table
from da_cycler.summary import Summary
from da_flows import launch
from da_flows.progress import console, print_table


def run(
    source: str, settings: list[str], out: Path | None, workers: int | None, dask: str | None
) -> None:
    config = load_config(source, settings)
    finish(admission.start(config, launch.default_folder(config, out)), workers, dask)


def finish(claimed: AbstractContextManager[Job], workers: int | None, dask: str | None) -> None:
    with claimed as job:
        if not job.steps:
            console.print(f"{job.run.root} is complete: there is nothing to compute.")
        try:
            launch.complete(job, workers, dask)
        except RunFailed:
            _show(job.plan)
            raise
        except KeyboardInterrupt:
            console.print(
                f"Interrupted. To continue: cycler rerun {shlex.quote(str(job.run.root))}"
            )
            raise
        _show(job.plan)


def report(root: Path) -> None:
    run = RunDirectory.open(root)
    summary = Summary(Plan(run))
    summary.write(again=True)
    if summary.has_lost_scores():
        console.print("Warning: score files are missing, so scores.csv was left as it is.")
    console.print(f"Report: {run.report}")


def _show(plan: Plan) -> None:
    scores = score_table(plan)
    for warning in observation_warnings(plan, scores):
        console.print(f"Warning: {warning}", style="yellow")
    if not scores.empty:
        print_table(*final_scores(scores))
    if plan.run.report.exists():
        console.print(f"Report: {plan.run.report}")
