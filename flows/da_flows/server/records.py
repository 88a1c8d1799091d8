"""Reading and mending what a Prefect server records of our runs and deployments."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote_to_bytes

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import FlowRun
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.states import Crashed

Record = TypeVar("Record")

TAG = "da-cycler"  # on our deployments and flow runs
OURS = {"tags": {"all_": [TAG]}}
FOLDER, HOST = "da-cycler.folder", "da-cycler.host"  # a flow run's labels: where it works


def in_state(*types: str) -> dict[str, Any]:
    """Return the part of a filter that selects flow runs or task runs in these states."""
    return {"state": {"type": {"any_": list(types)}}}


def read_all(read: Callable[..., list[Record]], **filters: Any) -> list[Record]:
    """Call a client's method page by page, and return all the records that it finds."""
    found: list[Record] = []
    while page := read(offset=len(found), **filters):
        found += page
    return found


def read_runs(client: SyncPrefectClient, wanted: dict[str, Any], **more: Any) -> list[FlowRun]:
    chosen = FlowRunFilter.model_validate(wanted)
    return read_all(client.read_flow_runs, flow_run_filter=chosen, **more)


def our_deployments(client: SyncPrefectClient) -> list[DeploymentResponse]:
    """Return the deployments that `cycler serve` offers, and users' copies of them."""
    chosen = DeploymentFilter.model_validate(OURS)
    return read_all(client.read_deployments, deployment_filter=chosen)


def labelled_folder(run: FlowRun) -> Path | None:
    """Return the folder that a flow run is labelled with, or None if it never began work."""
    if not isinstance(address := run.labels.get(FOLDER), str):
        return None
    return path_in(address)


def path_in(text: str) -> Path:
    """Return the path in a text or a file:// address, which can hold bytes that are not UTF-8."""
    is_address = text.startswith("file://")
    return Path(os.fsdecode(unquote_to_bytes(text[len("file://") :])) if is_address else text)


def end_tasks(client: SyncPrefectClient, runs: dict[str, Any]) -> None:
    """Mark these flow runs' unfinished tasks as Crashed, since their process has gone."""
    under_way = TaskRunFilter.model_validate(in_state("SCHEDULED", "PENDING", "RUNNING", "PAUSED"))
    of_runs = FlowRunFilter.model_validate(runs)
    for task in read_all(client.read_task_runs, task_run_filter=under_way, flow_run_filter=of_runs):
        client.set_task_run_state(task.id, Crashed(message="Its run was stopped."), force=True)


def schedule_of(run: FlowRun) -> DeploymentSchedule | None:
    """The schedule that made a flow run, unless it has been deleted since."""
    if not (run.auto_scheduled and run.deployment_id and run.created_by):
        return None
    with get_client(sync_client=True) as client:
        schedules = client.read_deployment_schedules(run.deployment_id)
    return next((each for each in schedules if each.id == run.created_by.id), None)


def timing_text(schedule: DeploymentSchedule) -> str:
    when = schedule.schedule
    if isinstance(when, IntervalSchedule):
        return f"every {when.interval}"
    if isinstance(when, CronSchedule):
        return f"{when.cron} ({when.timezone or 'UTC'})"
    return str(getattr(when, "rrule", "never"))
