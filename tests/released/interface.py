"""What programs may rely on, as data. At a release, record it under the release's commit:

python tests/released/interface.py > tests/released/interfaces/COMMIT.json
"""

import dataclasses
import inspect
import json
from functools import cached_property
from importlib import import_module
from tempfile import TemporaryDirectory

from pydantic import BaseModel
from typer.main import get_command

from da_cycler import load_config, open_run
from da_cycler.progress.run_start import start_run
from da_flows.cli import app
from da_flows.deployments.definitions import deployments

PACKAGES = ["da_model", "da_letkf", "da_cycler", "da_flows"]
REQUIRED = "(required)"


def interface():
    """Each callable thing by name, with its parameters as [name, how it is passed, default]."""
    found = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            found |= described(f"{package.__name__}.{name}", getattr(package, name))
    with TemporaryDirectory() as folder, start_run(load_config("vortex"), folder):
        found |= members("da_cycler.open_run()", open_run(folder))
    found |= commands("cycler", get_command(app))
    for offer in deployments():
        schema = offer._parameter_openapi_schema
        found[f"deployment {offer.flow_name}/{offer.name}"] = [
            [name, "keyword", REQUIRED if name in schema.required else "(optional)"]
            for name in schema.properties
        ]
        if name := offer.parameters.get("config") and offer.name:
            found[f"config {name}"] = keys(load_config(name).model_dump(mode="json"))
    return found


def described(name, thing):
    if isinstance(thing, dict):
        return {f"{name}[{key}]": [] for key in thing}
    if not inspect.isclass(thing):
        return {name: parameters(thing) if callable(thing) else []}
    if issubclass(thing, Exception):
        bases = [base.__name__ for base in thing.__mro__[1:] if base.__module__ == "builtins"]
        return {f"{name} is a {base}": [] for base in bases}
    if issubclass(thing, BaseModel):
        fields = thing.model_fields
        return members(name, thing) | {f"{name}.{field}": [] for field in fields}
    return {name: parameters(thing)} | members(name, thing)


def members(name, thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {each for each in dir(thing) if not each.startswith("_")} - set(dir(BaseModel))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {}
    for each in sorted(names):
        member = getattr(kind, each, None)
        is_method = inspect.isroutine(member) and not isinstance(member, cached_property)
        found[f"{name}.{each}"] = parameters(member) if is_method else []
    return found


def parameters(function):
    return [
        [
            each.name,
            "keyword" if each.kind is each.KEYWORD_ONLY else f"position {place}",
            REQUIRED if each.default is each.empty else repr(each.default),
        ]
        for place, each in enumerate(inspect.signature(function).parameters.values())
    ]


def commands(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]

    def default(parameter):
        return REQUIRED if parameter.required else str(parameter.default)

    found = {
        name: [["argument", f"position {n}", default(each)] for n, each in enumerate(arguments)]
        + [[flag, "keyword", default(each)] for each in options for flag in each.opts]
    }
    for word, each in getattr(command, "commands", {}).items():
        found |= commands(f"{name} {word}", each)
    return found


def keys(values, prefix=""):
    return [
        entry
        for key, value in values.items()
        for entry in (
            keys(value, f"{prefix}{key}.")
            if value and isinstance(value, dict)
            else [[prefix + key, "keyword", json.dumps(value)]]
        )
    ]


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
