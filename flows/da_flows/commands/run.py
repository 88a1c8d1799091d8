"""`cycler run`, `rerun` and `report`."""

import shlex
from contextlib import AbstractContextManager
from pathlib import Path

from da_cycler import load_config
from da_cycler.cycle.plan import plan_of
from da_cycler.progress import admission
from da_cycler.progress.job import Job
from da_cycler.report.writing import Headline, Summary
from da_cycler.store.origin import read_origin
from da_cycler.store.run_directory import CONFIG, RunDirectory
from da_flows.console import console, print_table
from da_flows.flows import launch


def run(
    source: str, settings: list[str], out: Path | None, workers: int | None, dask: str | None
) -> None:
    config = load_config(source, settings)
    root, changes = launch.default_folder(config, out), settings
    if Path(source).resolve() == (root / CONFIG).resolve():  # which has the earlier changes in it
        by_key = {each.partition("=")[0]: each for each in [*read_origin(root).changes, *settings]}
        changes = list(by_key.values())
    finish(admission.start(config, root), workers, dask, changes)


def finish(
    claimed: AbstractContextManager[Job],
    workers: int | None,
    dask: str | None,
    changes: list[str] | None = None,
) -> None:
    with claimed as job:
        if not job.steps:
            console.print(f"{job.run.root} is complete: there is nothing to compute.")
        for warning in job.warnings:
            console.print(f"Warning: {warning}", style="yellow")
        headlines: list[Headline] = []  # shown once the progress bar has gone
        try:
            launch.complete(job, workers, dask, changes, headlines.append)
        except KeyboardInterrupt:
            console.print(
                f"Interrupted. To continue: cycler rerun {shlex.quote(str(job.run.root))}"
            )
            raise
        finally:
            for headline in headlines:
                _show(headline, job.run)


def report(root: Path) -> None:
    run = RunDirectory.open(root)
    summary = Summary(plan_of(run))
    summary.write(again=True)
    if summary.has_lost_scores():
        console.print("Warning: score files are missing, so scores.csv was left as it is.")
    console.print(f"Report: {run.report}")


def _show(headline: Headline, run: RunDirectory) -> None:
    for warning in headline.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    if headline.table is not None:
        print_table(headline.title, headline.table)
    if not headline.analyses.empty:
        console.print("RMSE of the analyses' mean, over the second half of the run")
        print_table("", headline.analyses)
    console.print(f"Report: {run.report}")
