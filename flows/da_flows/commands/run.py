"""`cycler run`, `rerun` and `report`."""

import shlex
from contextlib import AbstractContextManager
from pathlib import Path

from da_cycler import load_config
from da_cycler.for_flows import CONFIG, Headline, Job, Origin, rewrite_report, start_run
from da_flows.console import console, print_table
from da_flows.flows import launch


def run(
    source: str, settings: list[str], out: Path | None, workers: int | None, dask: str | None
) -> None:
    config = load_config(source, settings)
    root, changes = launch.default_folder(config, out), settings
    if Path(source).resolve() == (root / CONFIG).resolve():
        # The run's own config already has the earlier changes, so they stay on record.
        by_key = {each.partition("=")[0]: each for each in [*Origin.read(root).changes, *settings]}
        changes = list(by_key.values())
    finish(start_run(config, root), workers, dask, changes)


def finish(
    claimed: AbstractContextManager[Job],
    workers: int | None,
    dask: str | None,
    changes: list[str] | None = None,
) -> None:
    """Do the steps that are left of a run, and print its warnings and scores."""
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
                _show(headline, job.run.report)


def report(root: Path) -> None:
    for line in rewrite_report(root):
        console.print(line)


def _show(headline: Headline, page: Path) -> None:
    for warning in headline.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    if headline.table is not None:
        print_table(headline.title, headline.table)
    if not headline.analyses.empty:
        console.print("RMSE of the analyses' mean, over the second half of the run")
        print_table("", headline.analyses)
    console.print(f"Report: {page}")
