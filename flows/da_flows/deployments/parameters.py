"""Storing a config in a flow run's parameters, and getting it back with the run's changes.

An experiment's deployment has two parameters. `written` is its config file as text, which is what
runs. `config` is the same with every default filled in, for scripts to read or to replace. All
other parameters are changes, and their defaults stand in the form's schema alone. Prefect fills
the run form from those, but neither a script's call nor a schedule.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from da_cycler import InputError
from da_cycler.for_flows import Config, WrittenConfig, changed_config
from da_flows.server.records import path_in
from da_flows.ui_wording import storable

MOST_BYTES = 500_000  # Prefect takes 524,288 of a run's parameters, its changes included


class Launch(NamedTuple):
    config: Config
    changes: list[str]  # from the config file, each as key.path=value


def parameters_of(written: WrittenConfig) -> dict[str, Any]:
    """Return the parameters in which a deployment or a schedule stores a config.

    If they would be too large for Prefect, `config` is left empty and only `written` is stored.
    """
    for config in written.load().model_dump(mode="json"), {}:
        parameters = {"config": config, "written": packed(written)}
        if (size := len(json.dumps(parameters))) <= MOST_BYTES:
            return parameters
    raise InputError(
        f"{written.source}: takes {size // 1000} kB, and Prefect stores at most "
        f"{MOST_BYTES // 1000} kB with a run. Launch it by its path, with the deployment from-file."
    )


def packed(written: WrittenConfig) -> dict[str, Any]:
    """Return a written config as JSON values for the server, with paths as file:// addresses."""
    paths = {"path": Path(written.path).as_uri(), "cwd": Path(written.cwd).absolute().as_uri()}
    return asdict(written) | paths | {"source": storable(written.source)}


def unpacked(stored: dict[str, Any]) -> WrittenConfig:
    """Return the written config that `packed` stored."""
    return WrittenConfig(**stored | {key: str(path_in(stored[key])) for key in ("path", "cwd")})


def config_for(
    config: dict[str, Any] | str | None = None,
    settings: list[str] | dict[str, Any] | None = None,
    written: dict[str, Any] | None = None,
    **short: Any,
) -> Launch:
    """Return the config that these parameters ask for, and its changes. Empty ones are ignored."""
    return Launch(*changed_config(unpacked(written) if written else None, config, settings, short))
