"""Prefect's runner, which starts the flow runs, made to outlast its server."""

import logging
from contextlib import suppress
from typing import Any, Self
from uuid import UUID

import httpx
from prefect.client.schemas import FlowRun
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner

from da_flows.console import console
from da_flows.deployments.names import is_random, name_of

# With one run at a time, a queue is the normal state, and no news every two seconds.
logging.getLogger("prefect.runner").addFilter(
    lambda record: "at capacity" not in record.getMessage().lower()
)
# A run that was about to start may just have gone with its schedule.
logging.getLogger("prefect.runner.state_proposer").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], ObjectNotFound))
)


def _without_traceback(record: logging.LogRecord) -> bool:
    record.exc_info = None
    return True


# It warns when the server goes, and connects again by itself.
logging.getLogger("prefect.FlowRunCancellingObserver").addFilter(_without_traceback)


class ServerDied(Exception):
    """Our own server has ended, and waiting will not bring it back."""


class PatientRunner(Runner):
    def __init__(self, own_server: bool) -> None:
        # One run at a time, since each takes all cores. The count lives in this process, so a run
        # that died with an earlier one holds no place in the queue. To pause the deployments at
        # the end would stop the schedules of another `cycler serve` on the same server.
        super().__init__(
            "da-cycler", limit=1, query_seconds=2, prefetch_seconds=2, pause_on_shutdown=False
        )
        self._own_server, self._lost = own_server, False
        self.flows: dict[UUID, str] = {}  # each deployment's flow

    async def offer(self, deployment: RunnerDeployment) -> None:
        self.flows[await self.aadd_deployment(deployment)] = str(deployment.flow_name)

    async def __aenter__(self) -> Self:
        """Prefect's loop gives up at the third failed request for runs, so we let none fail."""
        await super().__aenter__()
        poller: Any = self._scheduled_run_poller
        self._ask, poller._get_scheduled_flow_runs = poller._get_scheduled_flow_runs, self._due
        return self

    async def _due(self) -> Any:
        try:
            runs = await self._ask()
        except httpx.HTTPError as error:
            if self._own_server and isinstance(error, httpx.ConnectError):
                raise ServerDied from None
            if not self._lost:
                console.print(f"Lost the Prefect server ({error!r}). Waiting for it to return.")
            self._lost = True
            return []
        if self._lost:
            console.print("The Prefect server is back.")
        self._lost = False
        for run in runs:
            await self._name(run)
        return runs

    async def _name(self, run: FlowRun) -> None:
        """Before it starts, or its log would keep the random name."""
        if run.deployment_id and is_random(run.name):
            run.name = name_of(self.flows[run.deployment_id], run.parameters)
            with suppress(httpx.HTTPError, ObjectNotFound):
                await self._client.set_flow_run_name(run.id, run.name)
