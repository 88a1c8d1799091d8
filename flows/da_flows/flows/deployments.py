"""The deployments that `cycler serve` offers."""

from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from da_cycler import load_config
from da_cycler.config.built_in import built_in
from da_flows.flows import rerunning, served, served_sweep

TAG = "da-cycler"


def deployments() -> list[RunnerDeployment]:
    offers: list[tuple[Any, str, dict[str, Any]]] = [
        (served.experiment, name, {"config": load_config(path).model_dump(mode="json")})
        for name, path in built_in().items()
    ]
    offers += [(served.from_file, "from-file", {}), (rerunning.rerun, "rerun", {})]
    offers += [(served_sweep.sweep, "sweep", {})]
    made = [
        RunnerDeployment.from_flow(
            flow, name, parameters=values, tags=[TAG], entrypoint_type=EntrypointType.MODULE_PATH
        )
        for flow, name, values in offers
    ]
    for deployment in made:  # Prefect would take its own empty default as "delete the schedules"
        deployment.model_fields_set.discard("schedules")
    return made


def mark_dead_runs() -> None:
    """Served runs die with their server. Until they show as Crashed, the UI offers no Retry."""
    under_way = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(
            flow_run_filter=filters.FlowRunFilter(
                state=filters.FlowRunFilterState(
                    type=filters.FlowRunFilterStateType(any_=under_way)
                )
            ),
            deployment_filter=ours(),
        ):
            message = "It ended with its server. Retry continues it."
            client.set_flow_run_state(run.id, Crashed(message=message), force=True)


def ours() -> filters.DeploymentFilter:
    return filters.DeploymentFilter(tags=filters.DeploymentFilterTags(all_=[TAG]))
