"""Computing the runs behind the paper's results, with one set of workers and one server."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from da_cycler.for_flows import Folder, RunFailed, Stopped
from da_flows.console import Update, console
from da_flows.flows import launch, work
from da_flows.workers.interface import Workers, stopped_on_error


def compute(
    folder: Folder, names: Sequence[str], count: int | None, dask: str | None
) -> dict[str, str]:
    """Do what is left of these runs, and return the reason for each that failed, by its name."""
    failures: dict[str, str] = {}
    with folder.runs_to_do(names) as (forecasts, jobs):
        if not forecasts and not jobs:
            console.print("The runs are complete: there is nothing to compute.")
            return failures
        with launch.ready(folder.root, count, dask) as start:
            if forecasts:
                do, details = partial(_forecast, folder, forecasts, failures), {"runs": forecasts}
                with suppress(RunFailed):  # `failures` has each run's reason
                    start(work.Work("single runs", "single runs", folder.index, do, [], details))
            for job in jobs:
                try:
                    start(work.experiment(job))
                except RunFailed as failure:
                    failures[job.run.config.name] = str(failure)
    return failures


def _forecast(
    folder: Folder, names: list[str], failures: dict[str, str], workers: Workers, progress: Update
) -> None:
    from da_flows.flows import tasks

    with stopped_on_error(workers):
        calls = {name: partial(workers.call, partial(folder.make_forecast, name)) for name in names}
        futures = {name: tasks.submit("forecast", name, calls[name]) for name in names}
        for done, (name, future) in enumerate(futures.items(), 1):
            try:
                future.result()
            except Stopped:
                raise
            except Exception as error:
                failures[name] = str(error)
            progress(done, len(names))
    if failures:
        raise RunFailed("\n".join(f"{name} failed: {why}" for name, why in failures.items()))
