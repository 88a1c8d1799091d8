"""Running a job from this process, with its own workers, on whatever server there is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from da_cycler import Experiment, InputError, load_config
from da_cycler.progress import admission
from da_cycler.progress.failures import RunFailed
from da_cycler.progress.job import Job
from da_cycler.report.writing import Headline, summarise
from da_flows.console import console, progress_bar
from da_flows.workers.interface import Workers
from da_flows.workers.starting import start_workers

__all__ = ["RunFailed", "run"]

Show = Callable[[Headline], object]


def _show_nothing(headline: Headline) -> None:
    pass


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


def complete(job: Job, count: int | None, dask: str | None, show: Show = _show_nothing) -> None:
    if not job.steps:  # nothing for a flow to do, so no server is started
        show(summarise(job.run))
        return
    with ready(job.run.root, count, dask) as workers:
        as_experiment(job, workers, show)


def as_experiment(job: Job, workers: Workers, show: Show = _show_nothing) -> None:
    """Do a job as one flow run, with a progress bar."""
    from da_flows.flows.cycling import cycle

    run, config = job.run, job.run.config
    is_new = job.is_all
    name = config.name if is_new else rerun_name(run.root)
    with progress_bar(config.name) as update:
        details = {"run": str(run.root), "config": config}
        as_flow("experiment", name, details, lambda: cycle(job, workers, update, show), run.report)


def rerun_name(root: Path) -> str:
    return f"rerun of {root.name}"


@contextmanager
def ready(folder: Path, count: int | None, dask: str | None) -> Iterator[Workers]:
    """Workers and a server. The workers come first, and warm up while Prefect does."""
    with start_workers(folder, count, dask) as workers:
        from da_flows.server.connection import connected, ui_link

        with connected(lambda: import_module("da_flows.flows.cycling")) as api:
            where = f"Follow it at {ui_link(api)}/runs" if api else None
            console.print(where or "Started a temporary Prefect server.")
            yield workers


def as_flow(
    kind: str, name: str, details: dict[str, object], body: Callable[[], None], report: Path
) -> None:
    """Call `body` as a flow run. The UI shows the details as its parameters."""
    from prefect import flow

    from da_flows.flows import tasks
    from da_flows.flows.ending import failing_plainly
    from da_flows.flows.linking import link_report

    @flow(name=kind, flow_run_name=lambda: name, validate_parameters=False, persist_result=False)
    @failing_plainly
    def launched(**details: object) -> None:
        link_report(report)
        body()

    launched.with_options(task_runner=tasks.runner())(**details)
