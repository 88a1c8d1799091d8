"""What every flow run of ours does, whether a terminal or a deployment has started it."""

import socket
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from prefect import Flow, flow, get_run_logger
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings

from da_cycler.for_flows import Origin
from da_flows.console import Update
from da_flows.flows import artifacts, tasks
from da_flows.flows.failure_messages import fail_without_traceback
from da_flows.flows.work import Work
from da_flows.server import records
from da_flows.server.connection import ui_link
from da_flows.workers.interface import Workers


def our_flow(name: str, body: Callable[..., None], **options: Any) -> Flow[..., Any]:
    """Make a Prefect flow of a function, with our task runner and our failure messages."""
    as_flow = flow(name=name, persist_result=False, task_runner=tasks.runner(), **options)
    made: Flow[..., Any] = as_flow(fail_without_traceback(body))
    return made


def do_work(
    work: Work,
    workers: AbstractContextManager[Workers],
    progress: Update = lambda done, total: None,
    has_ui: bool = True,
) -> None:
    """Do the work in the current flow run, and link the run and its folder to each other.

    Without `has_ui` the server is temporary, so no links are made: nobody could follow them.
    """
    origin = origin_of(Origin.read(work.folder), work.changes, has_ui)
    origin.write(work.folder)
    if origin.changes:
        get_run_logger().info("Changes: %s", ", ".join(origin.changes)[:1000])
    if has_ui:
        begin(work.folder)
        artifacts.link_reports({"Open the report": work.report})
    with workers as started:
        work.do(started, progress)


def begin(folder: Path | None = None) -> None:
    """Label this flow run with its folder, and clear what an earlier try has left in the UI."""
    this = this_run()
    with get_client(sync_client=True) as client:
        if this.run_count > 1 or records.FOLDER in this.labels:
            artifacts.clear(client, this.id)
            records.end_tasks(client, {"id": {"any_": [this.id]}})
        if folder:
            labels = {records.FOLDER: folder.as_uri(), records.HOST: socket.gethostname()}
            client.update_flow_run_labels(this.id, dict(labels))
        if records.TAG not in this.tags:
            client.update_flow_run(this.id, tags=[*this.tags, records.TAG])


def origin_of(before: Origin, changes: Sequence[str] | None, has_ui: bool = True) -> Origin:
    """Return a folder's origin, updated for this flow run. The first name and schedule stay."""
    this = this_run()
    updates: dict[str, Any] = {"name": before.name or this.name}
    if before == Origin() and this.deployment_id and flow_run.flow_name == "experiment":
        updates["deployment"] = deployment.name or ""
    if changes is not None:
        updates["changes"] = changes
    if has_ui:
        updates |= {"flow_run_id": str(this.id), "ui": ui_link(str(get_current_settings().api.url))}
    if before == Origin() and (schedule := records.schedule_of(this)):
        updates |= {"schedule": records.timing_text(schedule), "schedule_id": str(schedule.id)}
    return Origin.model_validate(before.model_dump() | updates)


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run
