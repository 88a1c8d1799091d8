"""The flows behind the deployments, which `cycler serve` runs each in a process of its own."""

import os
import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated

from prefect import flow
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun
from prefect.context import FlowRunContext
from pydantic import BaseModel, Field

from da_cycler import Experiment, load_config
from da_cycler.progress import admission
from da_cycler.progress.job import Job
from da_flows.flows.cycling import cycle as run_cycles
from da_flows.orphans import exit_with
from da_flows.workers.interface import Workers
from da_flows.workers.starting import start_workers

SITE = "DA_CYCLER_SERVE"


class Site(BaseModel):
    """What `cycler serve` tells its flow runs, through the environment."""

    runs: Path = Path("runs")
    workers: int | None = None
    dask: str | None = None
    owner: int | None = None

    @classmethod
    def here(cls) -> "Site":
        return cls.model_validate_json(os.environ.get(SITE, "{}"))


@flow(name="experiment", persist_result=False)
def experiment(config: Experiment) -> None:
    """Run a cycling experiment. It gets a run directory of its own."""
    _start(config)


@flow(name="experiment-from-file", persist_result=False)
def from_file(
    path: Annotated[
        str, Field(title="Config file", description="Its path on the serving machine.")
    ],
    settings: Annotated[
        list[str], Field(title="Settings", description="Changes to it, each as key.path=value.")
    ] = [],  # noqa: B006  (the form takes its default from here)
) -> None:
    """Run the experiment in a YAML file."""
    _start(load_config(Path(path.strip()).expanduser(), settings))


def _start(config: Experiment) -> None:
    this = this_run()
    if config.seed is None and this.auto_scheduled and this.expected_start_time:
        config = config.model_copy(update={"seed": int(this.expected_start_time.timestamp())})
    complete(admission.start(config, own_folder(config.folder_name)))


def complete(claimed: AbstractContextManager[Job]) -> None:
    with claimed as job, take_up(job.run.root, job.run.config.name) as workers:
        run_cycles(job, workers)


def own_folder(folder_name: str) -> Path:
    """This flow run's folder. Retry keeps the run's id, and so finds the folder again."""
    this, runs = this_run(), Site.here().runs.absolute()
    suffix = f"{this.expected_start_time or this.created:%Y%m%d-%H%M%S}_{this.id.hex[-8:]}"
    return next(runs.glob(f"*_{this.id.hex[-8:]}"), runs / f"{folder_name}_{suffix}")


@contextmanager
def take_up(folder: Path, name: str) -> Iterator[Workers]:
    """Name this flow run, and start its workers."""
    site = Site.here()
    if site.owner:
        exit_with(site.owner)
        # On SIGTERM, Prefect marks the run as Crashed without printing a traceback.
        signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(this_run().id, name)
    with start_workers(folder, site.workers, site.dask) as workers:
        yield workers


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run
