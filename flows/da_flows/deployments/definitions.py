"""The deployments that `cycler serve` offers."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType
from prefect.types.names import BANNED_CHARACTERS
from prefect.utilities.callables import ParameterSchema

from da_cycler import InputError, load_config
from da_cycler.for_flows import WrittenConfig, built_in, form, tool_form
from da_flows.deployments import flows
from da_flows.deployments.parameters import parameters_of
from da_flows.prefect_internals import set_form
from da_flows.server.records import TAG

FROM_FILE, COMPARE = "from-file", "compare"
TOOLS = {
    FROM_FILE: flows.from_file,
    "rerun": flows.rerun,
    "sweep": flows.sweep,
    COMPARE: flows.compare,
}


def deployments(own: Mapping[str, WrittenConfig] | None = None) -> list[RunnerDeployment]:
    """Return a deployment for each built-in experiment, each config in `own`, and each tool."""
    configs = {name: WrittenConfig.read(path) for name, path in built_in().items()}
    found = []
    for name, written in (configs | dict(own or {})).items():
        written = replace(written, source=name)
        schema = ParameterSchema(type="object", properties=form(written.load(), name), required=[])
        found.append(_deployment(flows.experiment, name, schema, parameters=parameters_of(written)))
    for name, tool in TOOLS.items():
        # These forms have a list of choices, but a script may also give null or a bare id.
        is_strict = tool not in (flows.rerun, flows.compare)
        schema = ParameterSchema(type="object", **tool_form(tool.fn))
        found.append(_deployment(tool, name, schema, enforce_parameter_schema=is_strict))
    return found


def _deployment(
    flow: Flow[..., Any], name: str, schema: ParameterSchema, **options: Any
) -> RunnerDeployment:
    deployment = RunnerDeployment.from_flow(
        flow, name, tags=[TAG], entrypoint_type=EntrypointType.MODULE_PATH, **options
    )
    set_form(deployment, schema)
    # Prefect would take its own empty default as "delete the schedules".
    deployment.model_fields_set.discard("schedules")
    return deployment


def read_configs(folder: Path) -> dict[str, WrittenConfig]:
    """Read a folder's configs, by their files' stems. One InputError names all the bad ones."""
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
    configs: dict[str, WrittenConfig] = {}
    faults = []
    for path in files:
        try:
            parameters_of(written := WrittenConfig.read(path))  # raises if the config is bad
            _check_name(path, configs)
            configs[path.stem] = written
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError(
            "\n".join([*faults, f"Correct these files, or move them out of {folder}."])
        )
    return configs


def _check_name(path: Path, earlier: Mapping[str, WrittenConfig]) -> None:
    name, theirs = path.stem, built_in().get(path.stem)
    if name in TOOLS or name in earlier or (theirs and load_config(theirs) != load_config(path)):
        raise InputError(f"{path}: there is a deployment named {name} already. Rename the file.")
    if set(name) & set(BANNED_CHARACTERS) or not name.isprintable():
        banned = " ".join(BANNED_CHARACTERS)
        raise InputError(f"{path}: a deployment's name cannot have {banned}. Rename the file.")
