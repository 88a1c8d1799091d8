"""The deployments' forms in the UI, as the JSON schemas that Prefect draws them from."""

import inspect
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel, create_model

from da_cycler.config.base import Config
from da_cycler.config.cases import without_outline
from da_cycler.forms.changes import dependent_keys, short_keys
from da_cycler.sweep.grid import show

Schema = dict[str, Any]

TITLES = {"observed": "Observed fields"}  # for keys whose own title is unclear alone
LARGEST_VALUE = 10_000  # characters; a larger one is no use in a box, and is left out


def tool_form(function: Callable[..., Any]) -> Schema:
    """Return a form with a box for each parameter of a flow's function that has a description."""
    parameters: dict[str, Any] = {
        name: (each.annotation, ... if each.default is each.empty else each.default)
        for name, each in inspect.signature(function).parameters.items()
    }
    schema, fields = create_model("Form", **parameters).model_json_schema(), {}
    for name, field in schema["properties"].items():
        if "description" in field:
            default = {} if field.get("default") is None else {"default": field["default"]}
            fields[name] = _one_box(field, None) | default
    return {"properties": _in_order(fields), "required": schema.get("required", [])}


def form(config: Config, source: str) -> dict[str, Schema]:
    """Return the schema of each parameter of an experiment's form, for this config's keys."""
    values = without_outline(config.model_dump(mode="json"))
    others = _section(config, values)
    fields = {}
    for name, key in short_keys(values).items():
        if field := _pop_field(others, key.split(".")):
            fields[name] = _short_box(field) | {"title": TITLES.get(name, field["title"])}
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
        "description": f"You may replace {source} with a whole config of your own. What you have "
        "changed in the fields above still applies.",
        # As a choice of a union, an object takes one line and not a screen of JSON.
        "anyOf": [
            {"title": "Keep it", "type": "object"},
            {"title": "As YAML text", "type": "string"},
        ],
    }
    return _in_order(fields)


def _section(section: BaseModel, values: dict[str, Any]) -> Schema:
    """Return the schema of a config section, with these values as defaults and none required."""
    schema = type(section).model_json_schema(by_alias=False)
    fields = {}
    for name, value in values.items():
        if _is_too_large(value):
            continue
        field = _without_refs(schema["properties"].get(name, {}), schema.get("$defs", {}))
        labels = {"title": name} | {k: field[k] for k in ("title", "description") if k in field}
        if isinstance(part := getattr(section, name, None), BaseModel) and isinstance(value, dict):
            fields[name] = labels | _section(part, value)
        elif not field or (value and isinstance(value, dict)):
            fields[name] = labels | _schema_like(value)
        elif name in dependent_keys(section):
            fields[name] = labels | _one_box(field, value)  # empty, so that it follows other keys
        elif value is None and "properties" not in (box := _one_box(field, value)):
            fields[name] = labels | box  # left empty, it sends nothing, not even null
        else:
            fields[name] = labels | field | {"default": value}
    return {"type": "object", "properties": _in_order(fields)}


def _schema_like(value: Any) -> Schema:
    """Infer a schema from a value, for keys that the user names, such as a model's parameters."""
    if isinstance(value, dict):
        fields = {
            key: _schema_like(each) | {"title": key}
            for key, each in value.items()
            if not _is_too_large(each)
        }
        return {"type": "object", "properties": _in_order(fields)}
    kind = {bool: "boolean", int: "number", float: "number", str: "string"}.get(type(value))
    return {"default": value} | ({"type": kind} if kind else {})  # untyped, it takes any JSON


def _is_too_large(value: Any) -> bool:
    return not isinstance(value, dict) and len(str(value)) > LARGEST_VALUE


def _without_refs(schema: Any, definitions: dict[str, Schema]) -> Any:
    """Return the schema with each `$ref` replaced by its definition."""
    if isinstance(schema, list):
        return [_without_refs(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    return {key: _without_refs(each, definitions) for key, each in schema.items() if key != "$ref"}


def _pop_field(section: Schema, path: list[str]) -> Schema | None:
    """Remove the field at `path` from a section's schema, and return it if it was there."""
    fields: dict[str, Schema] = section.get("properties", {})
    name, *rest = path
    if not rest:
        return fields.pop(name, None)
    field = _pop_field(fields.get(name, {}), rest)
    if field and not fields[name]["properties"]:
        del fields[name]
    return field


def _short_box(field: Schema) -> Schema:
    """Return a single box for a field, whose description states the config's value.

    The value is in the text because a schedule's dialog does not fill in defaults.
    """
    value, meaning = field.get("default"), field.get("description", "")
    box = _one_box(field, value)
    box.pop("minItems", None)  # an emptied list changes nothing, and so must pass
    if value in (None, []):
        return box | {"description": f"{meaning} If you leave it empty, nothing changes."}
    meaning = meaning.partition(". ")[0].removesuffix(".")
    line = f"{meaning}. If empty, it stays {show(value)}, or what a schedule's own config has."
    return box | {"description": line, "default": value}


def _one_box(field: Schema, value: Any) -> Schema:
    """Reduce a union, which the form would show as tabs, to the choice that fits the value."""
    choices = [each for each in field.get("anyOf", []) if each.get("type") != "null"]
    fitting = [each for each in choices if (each.get("type") == "string") == isinstance(value, str)]
    box = next(iter(fitting + choices), {}) | field
    # With a format, a date would get a picker, which adds a time zone.
    return {key: each for key, each in box.items() if key not in ("anyOf", "default", "format")}


def _in_order(fields: dict[str, Schema]) -> dict[str, Schema]:
    return {name: field | {"position": n} for n, (name, field) in enumerate(fields.items())}
