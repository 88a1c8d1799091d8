"""Running a job from this process, with its own workers, on whatever server there is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from da_cycler import Experiment, InputError, admission, load_config
from da_cycler.failures import RunFailed
from da_cycler.job import Job
from da_cycler.summary import Summary
from da_flows.progress import console, progress_bar
from da_flows.workers import Workers, start_workers

__all__ = ["RunFailed", "run"]


def run(
    config: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    dask: str | None = None,
) -> Path:
    """Run or continue an experiment as `cycler run` does, and return its run directory.

    Raises InputError before any work if the input is bad, and RunFailed if a step fails for good.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers = {workers}: should be at least 1, or None for all cores")
    if not isinstance(config, Experiment):
        config = load_config(config)
    with admission.start(config, default_folder(config, out)) as job:
        complete(job, workers, dask)
    return job.run.root


def default_folder(config: Experiment, out: str | Path | None) -> Path:
    return Path("runs", config.folder_name) if out is None else Path(out).expanduser()


def complete(job: Job, count: int | None = None, dask: str | None = None) -> None:
    if not job.steps:  # nothing for a flow to do, so no server is started
        Summary(job.plan).write()
        return
    with ready(job.run.root, count, dask) as workers:
        as_experiment(job, workers)


def as_experiment(job: Job, workers: Workers) -> None:
    """Do a job as one flow run, with a progress bar."""
    from da_flows.cycling import cycle

    config = job.run.config
    with progress_bar(config.name) as update:
        details = {"run": str(job.run.root), "config": config}
        as_flow("experiment", config.name, details, lambda: cycle(job, workers, update))


@contextmanager
def ready(folder: Path, count: int | None, dask: str | None) -> Iterator[Workers]:
    """Workers and a server. The workers come first, and warm up while Prefect does."""
    with start_workers(folder, count, dask) as workers:
        from da_flows.connection import connected, ui_link

        with connected() as api:
            where = f"Follow it at {ui_link(api)}/runs" if api else None
            console.print(where or "Started a temporary Prefect server.")
            yield workers


def as_flow(kind: str, name: str, details: dict[str, object], body: Callable[[], None]) -> None:
    """Call `body` as a flow run. The UI shows the details as its parameters."""
    from prefect import flow

    @flow(name=kind, flow_run_name=lambda: name, validate_parameters=False, persist_result=False)
    def launched(**details: object) -> None:
        body()

    launched(**details)
