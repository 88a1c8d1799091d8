"""Every use of Prefect's private names. Check this file before allowing a newer Prefect."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from prefect.client.schemas import FlowRun
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.utilities.callables import ParameterSchema

AskForRuns = Callable[[], Awaitable[list[FlowRun]]]


def set_form(deployment: RunnerDeployment, form: ParameterSchema) -> None:
    """Replace the form that Prefect derives from the flow's signature."""
    deployment._parameter_openapi_schema = form


def intercept_polling(
    runner: Runner, wrapper: Callable[[AskForRuns], Awaitable[list[FlowRun]]]
) -> None:
    """Have a started runner get its due runs from `wrapper`, which is given Prefect's own way."""
    poller: Any = runner._scheduled_run_poller
    poller._get_scheduled_flow_runs = partial(wrapper, poller._get_scheduled_flow_runs)


def keep_overdue_runs() -> None:
    """In a server's process: a schedule that is deleted no longer takes overdue runs with it.

    Prefect would drop those of all the deployment's schedules, and never make them again.
    """
    from prefect.server.models import deployments

    models: Any = deployments
    delete = models._delete_scheduled_runs

    async def delete_future_runs(**named: Any) -> None:
        await delete(**named | ({"future_only": True} if named.get("auto_scheduled_only") else {}))

    models._delete_scheduled_runs = delete_future_runs
