"""What `cycler serve` puts right on the server: when it starts, and while it runs."""

import contextvars
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from da_flows.console import console
from da_flows.deployments import schedules
from da_flows.deployments.names import is_random, name_of
from da_flows.deployments.offers import ours

ROUND_SECONDS = 2
ROUNDS_PER_CHECK = 15


def start_afresh(offered: list[str], own_server: bool) -> None:
    """On the user's server, another `cycler serve` may be at work, and is left alone."""
    with get_client(sync_client=True) as client:
        if own_server:
            _mark_dead_runs(client)
        for deployment in client.read_deployments(deployment_filter=ours()):
            is_offered = deployment.name in offered
            if own_server or (is_offered and not schedules.is_attended(deployment)):
                schedules.drop_missed_runs(client, deployment)
            if own_server and not is_offered:
                client.pause_deployment(deployment.id)  # offering it again resumes it
                if deployment.schedules:
                    console.print(f"Paused {deployment.name}, which is not in --configs.")


def _mark_dead_runs(client: SyncPrefectClient) -> None:
    """Served runs die with their server. Until they show as Crashed, the UI offers no Retry."""
    under_way = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    for run in schedules.read_runs(client, under_way, deployment_filter=ours()):
        message = "It ended with its server. Retry continues it."
        client.set_flow_run_state(run.id, Crashed(message=message), force=True)


@contextmanager
def kept_up(flows: dict[UUID, str]) -> Iterator[None]:
    """Look after these deployments in the background. Each comes with its flow's name."""
    stop = threading.Event()
    arguments = (_keep_up, flows, stop)
    threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _keep_up(flows: dict[UUID, str], stop: threading.Event) -> None:
    seen: set[UUID] = set()
    with get_client(sync_client=True) as client:
        for turn in count():
            with suppress(httpx.HTTPError, ObjectNotFound):  # the runner reports a lost server
                if turn % ROUNDS_PER_CHECK == 0:
                    seen.clear()
                    _stop_hopeless_schedules(client)
                _name_waiting_runs(client, flows, seen)
            if stop.wait(ROUND_SECONDS):
                return


def _name_waiting_runs(client: SyncPrefectClient, flows: dict[UUID, str], seen: set[UUID]) -> None:
    wanted = {"deployment_id": {"any_": list(flows)}, "id": {"not_any_": list(seen) or None}}
    unseen = FlowRunFilter.model_validate(schedules.WAITING | wanted)
    for run in client.read_flow_runs(flow_run_filter=unseen):
        if run.deployment_id and is_random(run.name):
            client.set_flow_run_name(run.id, name_of(flows[run.deployment_id], run.parameters))
        seen.add(run.id)


def _stop_hopeless_schedules(client: SyncPrefectClient) -> None:
    """One cron line that never fires would stop all the schedules of its deployment."""
    for deployment in client.read_deployments(deployment_filter=ours()):
        for each in deployment.schedules:
            when = each.schedule
            if each.active and isinstance(when, CronSchedule) and not schedules.next_times(when):
                client.update_deployment_schedule(deployment.id, each.id, active=False)
                console.print(f"Paused a schedule of {deployment.name}: {when.cron} never fires.")
