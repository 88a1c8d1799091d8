"""Prefect's schedules: when they fire, which runs they made, and removing one alone."""

from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, State
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import AwaitingConcurrencySlot, Scheduled
from prefect.utilities.asyncutils import run_coro_as_sync
from pydantic import BaseModel

from da_flows.server.records import in_state, read_runs

STARTED = {"start_time": {"is_null_": False}}
ENDED = in_state("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
WAITING = in_state("SCHEDULED")


def next_times(when: BaseModel, count: int = 1) -> list[datetime]:
    """Return a schedule's next times as the server finds them, or none if it cannot fire."""
    from prefect.server.schemas import schedules  # slow, and seldom needed

    timing = getattr(schedules, type(when).__name__).model_validate(when.model_dump())
    try:
        return list(run_coro_as_sync(timing.get_dates(count)) or ())
    except ValueError:  # it has searched fifty years of a cron line
        return []


def started_runs(client: SyncPrefectClient) -> list[FlowRun]:
    """Return the started flow runs of all schedules, including schedules that were removed."""
    return read_runs(client, STARTED | {"created_by": {"type_": ["SCHEDULE"]}})


def last_run(client: SyncPrefectClient, schedule: DeploymentSchedule) -> FlowRun | None:
    """Return a schedule's latest run that has ended, but not one cancelled before it was due."""
    due = ENDED | {"created_by": {"id_": [schedule.id]}}
    due |= {"expected_start_time": {"before_": datetime.now(UTC)}}
    latest = client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(due),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=1,
    )
    return latest[0] if latest else None


def is_attended(deployment: DeploymentResponse) -> bool:
    """Whether some `cycler serve` has asked for its runs of late."""
    asked = deployment.last_polled
    return asked is not None and datetime.now(UTC) - asked < timedelta(minutes=2)


def drop_missed_runs(client: SyncPrefectClient, deployment: DeploymentResponse) -> None:
    """Delete a deployment's overdue scheduled runs. A Retry, or a run launched by hand, stays."""
    overdue = {
        "deployment_id": {"any_": [deployment.id]},
        "next_scheduled_start_time": {"before_": datetime.now(UTC)},
    }
    for run in read_runs(client, WAITING | overdue):
        if run.auto_scheduled and not run.run_count:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run.id)


def delete(
    client: SyncPrefectClient, deployment: DeploymentResponse, schedule: DeploymentSchedule
) -> None:
    """Delete one schedule, and keep the waiting runs of the deployment's other schedules.

    Prefect drops the waiting runs of all the deployment's schedules, except those that await a
    concurrency slot. So the others' runs are given that state for the moment.
    """
    others = [each.id for each in deployment.schedules if each.id != schedule.id]
    waiting = read_runs(client, WAITING | {"created_by": {"id_": others}}) if others else []
    with ExitStack() as afterwards:
        for run in waiting:
            time = run.next_scheduled_start_time
            afterwards.callback(_set_if_waiting, client, run.id, Scheduled(scheduled_time=time))
            _set_if_waiting(client, run.id, AwaitingConcurrencySlot(scheduled_time=time))
        client.delete_deployment_schedule(deployment.id, schedule.id)


def _set_if_waiting(client: SyncPrefectClient, run: UUID, new: State) -> None:
    with suppress(ObjectNotFound):
        if (state := client.read_flow_run(run).state) and state.is_scheduled():
            client.set_flow_run_state(run, new, force=True)
