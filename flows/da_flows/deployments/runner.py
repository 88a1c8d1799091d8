"""Prefect's runner, which starts the flow runs, made to outlast its server."""

import logging
from contextlib import suppress
from typing import Self

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner

from da_flows.console import console
from da_flows.prefect_internals import AskForRuns, intercept_polling

# With one run at a time, a queue is normal, and need not be logged every two seconds.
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
    """A runner that starts one flow run at a time, and waits for a lost server to return."""

    def __init__(self, own_server: bool) -> None:
        # One run at a time, since each takes all cores. The count lives in this process, so a run
        # that died with an earlier one holds no place in the queue. To pause the deployments at
        # the end would stop the schedules of another `cycler serve` on the same server.
        super().__init__(
            "da-cycler", limit=1, query_seconds=2, prefetch_seconds=2, pause_on_shutdown=False
        )
        self._own_server, self._lost = own_server, False

    async def __aenter__(self) -> Self:
        """Start, and catch failed requests for runs, since Prefect's loop gives up at the third."""
        await super().__aenter__()
        intercept_polling(self, self._due)
        return self

    async def _due(self, ask: AskForRuns) -> list[FlowRun]:
        """Return the runs that are due, or none while the server cannot be reached."""
        try:
            runs = await _without_unwanted(await ask())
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
        return runs


async def _without_unwanted(runs: list[FlowRun]) -> list[FlowRun]:
    """Delete the overdue runs of schedules that are paused or gone. Prefect would start them."""
    unstarted = [run for run in runs if run.auto_scheduled and not run.run_count]
    if not unstarted:
        return runs
    async with get_client() as client:
        active = set()
        for each in {run.deployment_id for run in unstarted if run.deployment_id}:
            with suppress(ObjectNotFound):
                deployment = await client.read_deployment(each)
                active |= {s.id for s in deployment.schedules if s.active and not deployment.paused}
        unwanted = {
            run.id for run in unstarted if run.created_by and run.created_by.id not in active
        }
        for run_id in unwanted:
            with suppress(ObjectNotFound):
                await client.delete_flow_run(run_id)
    return [run for run in runs if run.id not in unwanted]
