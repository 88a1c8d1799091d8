"""What `cycler serve` puts right on the server: when it starts, and while it runs."""

import contextvars
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentUpdate, LogCreate
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.states import Failed
from prefect.utilities.callables import ParameterSchema

from da_cycler.for_flows import tool_form
from da_flows.console import console
from da_flows.deployments import flows, schedules
from da_flows.deployments.definitions import COMPARE
from da_flows.deployments.run_states import correct_states, mark_served_runs_dead
from da_flows.deployments.schedule_checks import Checked, check, label
from da_flows.server.records import our_deployments

ROUND_SECONDS = 2


def clean_up_at_start(offered: list[str], own_server: bool) -> None:
    """Mark dead runs, drop missed ones, and pause the deployments that are no longer offered.

    On the user's own Prefect server, another `cycler serve` may be at work, so only missed runs of
    unattended deployments are dropped. Copies on work pools are always left alone.
    """
    with get_client(sync_client=True) as client:
        served = [each for each in our_deployments(client) if not each.work_pool_name]
        if own_server and served:
            mark_served_runs_dead(client, [each.id for each in served])
        for deployment in served:
            is_offered = deployment.name in offered
            if own_server or (is_offered and not schedules.is_attended(deployment)):
                schedules.drop_missed_runs(client, deployment)
            if own_server and not is_offered:
                client.pause_deployment(deployment.id)  # offering it again resumes it
                if deployment.schedules:
                    console.print(f"Paused {deployment.name}, which is not in --configs.")


@contextmanager
def in_background() -> Iterator[None]:
    """Look after our deployments and runs in the background."""
    stop = threading.Event()
    arguments = (_keep_up, stop)
    threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _keep_up(stop: threading.Event) -> None:
    reported: set[str] = set()
    with get_client(sync_client=True) as client:
        chores = _Deployments(client).repair, partial(correct_states, client)
        while True:
            for chore in chores:
                try:
                    chore()
                except (httpx.HTTPError, ObjectNotFound):
                    pass  # the runner reports a lost server
                except Exception as error:  # one odd record must not end the upkeep of all others
                    if repr(error) not in reported:
                        console.print(f"Could not look after the server's records: {error!r}")
                    reported.add(repr(error))
            if stop.wait(ROUND_SECONDS):
                return


class _Deployments:
    def __init__(self, client: SyncPrefectClient) -> None:
        self._client = client
        self._checked: dict[UUID, tuple[object, Checked]] = {}  # by schedule, with its inputs

    def repair(self) -> None:
        """Complete copied deployments, pause hopeless schedules, and update `compare`'s form."""
        deployments, titles = our_deployments(self._client), []
        for deployment in deployments:
            if not deployment.entrypoint:
                self._complete_copy(deployment, deployments)
                continue
            for schedule in deployment.schedules:
                checked = self._check(deployment, schedule)
                if checked.is_hopeless and schedule.active:
                    self._pause(deployment, schedule, checked.fault)
                if deployment.entrypoint.endswith((".experiment", ".from_file")):
                    titles.append(checked.title)
        for deployment in deployments:
            if deployment.name == COMPARE:
                self._offer_schedules(deployment, sorted(titles, key=lambda title: title[8:]))

    def _check(self, deployment: DeploymentResponse, schedule: DeploymentSchedule) -> Checked:
        given = deployment.parameters, schedule.parameters, schedule.schedule, schedule.active
        if self._checked.get(schedule.id, (None,))[0] != given:
            self._checked[schedule.id] = given, check(deployment, schedule)
        return self._checked[schedule.id][1]

    def _pause(
        self, deployment: DeploymentResponse, schedule: DeploymentSchedule, fault: str
    ) -> None:
        """Pause a schedule that cannot work, and say why on the console and in the UI.

        One cron line that never fires would otherwise stop all the schedules of its deployment.
        """
        self._client.update_deployment_schedule(deployment.id, schedule.id, active=False)
        message = f"Paused the schedule {label(schedule)} of {deployment.name}, because {fault}"
        console.print(message)
        # The UI has no place for a note on a schedule, so a failed run carries the reason.
        run = self._client.create_flow_run_from_deployment(
            deployment.id,
            name=f"schedule {label(schedule)} was paused",
            parameters=schedule.parameters,
            state=Failed(message=message),
        )
        line = LogCreate(
            name="prefect.flow_runs",
            level=logging.ERROR,
            timestamp=datetime.now(UTC),
            message=message,
            flow_run_id=run.id,
        )
        self._client.create_logs([line])

    def _complete_copy(self, copy: DeploymentResponse, others: list[DeploymentResponse]) -> None:
        """Give a copied deployment its flow's entrypoint, which the UI's Duplicate leaves out."""
        known = (each.entrypoint for each in others if each.flow_id == copy.flow_id)
        if entrypoint := next(filter(None, known), None):
            self._client.update_deployment(copy.id, DeploymentUpdate(entrypoint=entrypoint))

    def _offer_schedules(self, compare: DeploymentResponse, titles: list[str]) -> None:
        """Keep the list of schedules in the form of `compare` current."""
        box = (compare.parameter_openapi_schema or {}).get("properties", {}).get("schedule", {})
        if box.get("enum", []) != titles:
            form = ParameterSchema(type="object", **tool_form(flows.compare.fn))
            form.properties["schedule"] |= {"enum": titles} if titles else {}
            update = DeploymentUpdate(parameter_openapi_schema=form.model_dump_for_openapi())
            self._client.update_deployment(compare.id, update)
