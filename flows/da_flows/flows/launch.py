"""Starting a flow run from a terminal or from Python, with its own workers, on any server."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path

from da_cycler import InputError, load_config
from da_cycler.for_flows import Config, Job, RunFailed, start_run, summarise
from da_flows.console import console, progress_bar
from da_flows.flows.work import Show, Work, experiment
from da_flows.ui_wording import storable
from da_flows.workers.interface import Workers
from da_flows.workers.starting import start_workers

__all__ = ["RunFailed", "run"]

LARGEST_DETAIL = 100_000  # bytes; Prefect refuses a flow run whose parameters are very large


def run(
    config: Config | str | Path,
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
    if not isinstance(config, Config):
        config = load_config(config)
    with start_run(config, default_folder(config, out)) as job:
        complete(job, workers, dask)
    return job.run.root


def default_folder(config: Config, out: str | Path | None) -> Path:
    return Path("runs", config.folder_name) if out is None else Path(out).expanduser()


def complete(
    job: Job,
    count: int | None,
    dask: str | None,
    changes: Sequence[str] | None = None,
    show: Show = lambda headline: None,
) -> None:
    """Do the steps that are left of a job, in a flow run, and pass its headline to `show`."""
    if not job.steps:  # nothing for a flow to do, so no server is started
        show(summarise(job.run))
        return
    do(experiment(job, changes, show), count, dask)


def do(work: Work, count: int | None, dask: str | None) -> None:
    """Start `count` workers, or use Dask's, and do the work as one flow run."""
    with ready(work.folder, count, dask, work.built_in) as start:
        start(work)


@contextmanager
def ready(
    folder: Path, count: int | None, dask: str | None, built_in: bool = True
) -> Iterator[Callable[[Work], None]]:
    """Start workers and find a server. Yields a function that does a Work as one flow run."""
    with start_workers(folder, count, dask, built_in) as workers:  # they warm up while Prefect does
        from da_flows.server.connection import connected, ui_link

        with connected(lambda: import_module("da_flows.flows.cycling")) as api:
            where = f"Follow it at {ui_link(api)}/runs" if api else None
            console.print(where or "Started a temporary Prefect server.")
            yield partial(_as_flow_run, workers, bool(api))


def _as_flow_run(workers: Workers, has_ui: bool, work: Work) -> None:
    from da_flows.flows.flow_run import do_work, our_flow

    with progress_bar(work.name) as progress:

        def launched(**details: object) -> None:
            do_work(work, nullcontext(workers), progress, has_ui)

        texts = {
            key: storable(json.dumps(v, ensure_ascii=False)) for key, v in work.details.items()
        }
        details = {key: json.loads(t) for key, t in texts.items() if len(t) < LARGEST_DETAIL}
        name = storable(work.name)
        our_flow(work.flow, launched, flow_run_name=lambda: name, validate_parameters=False)(
            **details
        )
