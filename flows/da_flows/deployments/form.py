"""An experiment's form in the UI, and the config that a filled-in form stands for.

A deployment's only parameter is its whole `config`. All other parameters change that config, and
their defaults stand in the form's schema alone. Prefect fills the run form from those, but neither
a script's call nor a schedule, and so these change only what they name.
"""

from copy import deepcopy
from typing import Any

from pydantic import BaseModel

from da_cycler import Experiment
from da_cycler.config.cases import without_outline
from da_cycler.config.loading import apply_settings, validate
from da_cycler.section import flatten
from da_cycler.sweep.grid import show

Schema = dict[str, Any]

TITLES = {"observed": "Observed fields"}  # where a key's own title needs its section


def short_keys(config: dict[str, Any]) -> dict[str, str]:
    """What people change most: each parameter with its key, in the form's order."""
    radius = "analysis.localisation.radius"
    has_radius = flatten(config).get(radius) is not None
    return {
        "members": "ensemble.size",
        "seed": "seed",
        "end": "cycling.end",
        "arms": "arms",
        "observed": "observations.variables",
        "inflation": "analysis.inflation",
        "region": radius if has_radius else "analysis.localisation.size",
    }


def filled_in(
    config: dict[str, Any], settings: list[str] | dict[str, Any] | None = None, **short: Any
) -> Experiment:
    """The config with the form's changes. A parameter that is None changes nothing."""
    values = deepcopy(config)
    for name, key in short_keys(config).items():
        if (change := short.get(name)) is not None:
            for part in reversed(key.split(".")):
                change = {part: change}
            values = _merged(values, change)
    if isinstance(settings, dict):
        values = _merged(values, settings)
    else:
        apply_settings(values, settings or [])
    return validate(Experiment, without_outline(values), "config")


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    if isinstance(old, float) and type(new) is int and abs(new) < 2**53:
        return float(new)  # a browser sends 2.0 as 2
    return old if old == new else new


def form(config: Experiment, source: str) -> dict[str, Schema]:
    """The schema of each parameter. It has only the keys that this config has."""
    values = without_outline(config.model_dump(mode="json"))
    others = _section(config, values)
    fields = {}
    for name, key in short_keys(values).items():
        if field := _take(others, key.split(".")):
            fields[name] = _short(field, key) | {"title": TITLES.get(name, field["title"])}
    fields["settings"] = {
        "title": "Other keys",
        "description": "Change any other key, as key.path=value or in a form of them all.",
        "anyOf": [
            {"title": "As text", "type": "array", "items": {"type": "string"}},
            others | {"title": "As a form", "description": ""},
        ],
    }
    fields["config"] = {
        "title": "Config",
        "description": f"The fields above change {source}, unless you give another config.",
        # As the one choice of a union, an object takes one line and not a screen of JSON.
        "anyOf": [{"title": "It is in the JSON tab", "type": "object"}],
    }
    return _in_order(fields)


def _section(section: BaseModel, values: dict[str, Any]) -> Schema:
    """With these values as its defaults, and nothing required."""
    schema = type(section).model_json_schema(by_alias=False)
    fields = {}
    for name, value in values.items():
        field = _written_out(schema["properties"].get(name, {}), schema.get("$defs", {}))
        labels = {"title": name} | {k: field[k] for k in ("title", "description") if k in field}
        if isinstance(part := getattr(section, name, None), BaseModel) and isinstance(value, dict):
            fields[name] = labels | _section(part, value)
        elif not field or (value and isinstance(value, dict)):
            fields[name] = labels | _like(value)
        elif value is None and "properties" not in (box := _one_box(field, value)):
            fields[name] = labels | box  # left empty, it sends nothing, not even null
        else:
            fields[name] = labels | field | {"default": value}
    return {"type": "object", "properties": _in_order(fields)}


def _like(value: Any) -> Schema:
    """For keys that the user has named, such as a model's parameters."""
    if isinstance(value, dict):
        fields = {key: _like(each) | {"title": key} for key, each in value.items()}
        return {"type": "object", "properties": _in_order(fields)}
    kind = {bool: "boolean", int: "number", float: "number", str: "string"}.get(type(value))
    return {"default": value} | ({"type": kind} if kind else {})  # no type is a box for JSON


def _written_out(schema: Any, definitions: dict[str, Schema]) -> Any:
    """Without references to definitions."""
    if isinstance(schema, list):
        return [_written_out(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    return {key: _written_out(each, definitions) for key, each in schema.items() if key != "$ref"}


def _take(section: Schema, path: list[str]) -> Schema | None:
    fields: dict[str, Schema] = section.get("properties", {})
    name, *rest = path
    if not rest:
        return fields.pop(name, None)
    field = _take(fields.get(name, {}), rest)
    if field and not fields[name]["properties"]:
        del fields[name]
    return field


def _short(field: Schema, key: str) -> Schema:
    """One box, and one line that has the config's value, since a schedule's dialog is blank."""
    value, meaning = field.get("default"), field.get("description", "")
    if value is None:
        return _one_box(field, value) | {"description": f"{meaning} Empty is null."}
    line = f"{meaning.partition('. ')[0].removesuffix('.')}. If empty, {key} stays {show(value)}."
    return _one_box(field, value) | {"description": line, "default": value}


def _one_box(field: Schema, value: Any) -> Schema:
    """Of a union, which the form shows as tabs, only the choice that fits the value."""
    choices = [each for each in field.get("anyOf", []) if each.get("type") != "null"]
    fitting = [each for each in choices if (each.get("type") == "string") == isinstance(value, str)]
    box = next(iter(fitting + choices), {}) | field
    # With a format, a date would get a picker, which adds a time zone.
    return {key: each for key, each in box.items() if key not in ("anyOf", "default", "format")}


def _in_order(fields: dict[str, Schema]) -> dict[str, Schema]:
    return {name: field | {"position": n} for n, (name, field) in enumerate(fields.items())}
