"""The deployments that `cycler serve` offers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.client.schemas import filters
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType
from prefect.types.names import BANNED_CHARACTERS
from prefect.utilities.callables import ParameterSchema

from da_cycler import Experiment, InputError, load_config
from da_cycler.config.built_in import built_in
from da_flows.deployments import flows
from da_flows.deployments.form import form

TAG = "da-cycler"
FROM_FILE = "from-file"
TOOLS = {
    FROM_FILE: flows.from_file,
    "rerun": flows.rerun,
    "sweep": flows.sweep,
    "compare": flows.compare,
}


def deployments(own: Mapping[str, Experiment] | None = None) -> list[RunnerDeployment]:
    """The built-in experiments, the user's own, and the tools."""
    configs = {name: load_config(path) for name, path in built_in().items()} | dict(own or {})
    offers = {name: _offer(flows.experiment, name) for name in configs}
    for name, config in configs.items():
        offers[name].parameters = {"config": config.model_dump(mode="json")}
        schema = ParameterSchema(type="object", properties=form(config, name), required=[])
        offers[name]._parameter_openapi_schema = schema
    offers |= {name: _offer(flow, name) for name, flow in TOOLS.items()}
    del offers[FROM_FILE]._parameter_openapi_schema.properties["config"]
    return list(offers.values())


def _offer(flow: Flow[..., Any], name: str) -> RunnerDeployment:
    offer = RunnerDeployment.from_flow(
        flow, name, tags=[TAG], entrypoint_type=EntrypointType.MODULE_PATH
    )
    # Prefect would take its own empty default as "delete the schedules".
    offer.model_fields_set.discard("schedules")
    return offer


def read_configs(folder: Path) -> dict[str, Experiment]:
    """The configs in a folder, by their files' stems. One refusal names all that are bad."""
    try:
        files = [
            path
            for path in sorted(folder.expanduser().iterdir())
            if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith(".")
        ]
    except OSError as error:
        raise InputError(f"--configs {folder}: cannot be read: {error.strerror}") from None
    if not files:
        raise InputError(f"--configs {folder}: holds no .yaml or .yml file")
    configs: dict[str, Experiment] = {}
    faults = []
    for path in files:
        try:
            config = load_config(path)
            _check_name(path, config, configs)
            configs[path.stem] = config
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError(
            "\n".join([*faults, f"Correct these files, or move them out of {folder}."])
        )
    return configs


def _check_name(path: Path, config: Experiment, earlier: Mapping[str, Experiment]) -> None:
    name, theirs = path.stem, built_in().get(path.stem)
    if name in TOOLS or name in earlier or (theirs and load_config(theirs) != config):
        raise InputError(f"{path}: there is a deployment named {name} already. Rename the file.")
    if set(name) & set(BANNED_CHARACTERS) or not name.isprintable():
        banned = " ".join(BANNED_CHARACTERS)
        raise InputError(f"{path}: a deployment's name cannot have {banned}. Rename the file.")


def ours() -> filters.DeploymentFilter:
    return filters.DeploymentFilter(tags=filters.DeploymentFilterTags(all_=[TAG]))
