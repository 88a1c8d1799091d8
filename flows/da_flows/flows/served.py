"""What the flows of `cycler serve` share. It runs each in a process of its own."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from uuid import UUID

from prefect.client.schemas import FlowRun
from prefect.context import FlowRunContext
from pydantic import BaseModel

from da_cycler.progress.job import Job
from da_flows.flows.cycling import cycle as run_cycles
from da_flows.flows.linking import link_report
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


def complete(claimed: AbstractContextManager[Job]) -> None:
    with claimed as job, take_up(job.run.report) as workers:
        run_cycles(job, workers)


def own_folder(folder_name: str) -> Path:
    """This flow run's folder. Retry keeps the run's id, and so finds the folder again."""
    this, runs = this_run(), Site.here().runs.absolute()
    time = f"{this.expected_start_time or this.created:%Y%m%d-%H%M%S}"
    return next(runs.glob(f"*{mark(this.id)}"), runs / f"{folder_name}_{time}{mark(this.id)}")


def mark(run_id: UUID) -> str:
    """How the name of a flow run's folder ends."""
    return f"_{run_id.hex[-8:]}"


@contextmanager
def take_up(report: Path) -> Iterator[Workers]:
    """Link this flow run to the report that it will write, and start its workers."""
    link_report(report)
    site = Site.here()
    with start_workers(report.parent, site.workers, site.dask) as workers:
        yield workers


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run
