"""Turning a filled form into a config, by way of the settings that `--set` takes."""

import json
from pathlib import Path
from typing import Any

from da_cycler.balancing.method import Balancing
from da_cycler.config.base import Config
from da_cycler.config.cases import without_outline
from da_cycler.config.loading import WrittenConfig
from da_cycler.config.yaml_text import dump_yaml, parse_yaml, with_switches
from da_cycler.section import flatten
from da_cycler.sweep.grid import show
from da_letkf import InputError

ABSENT = object()


def short_keys(config: dict[str, Any]) -> dict[str, str]:
    """Return the config key of each parameter that has a box of its own, in the form's order."""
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


def dependent_keys(section: object) -> list[str]:
    """Return a section's keys whose defaults depend on other keys. The form leaves them empty."""
    return list(section.defaults({}, 1.0)) if isinstance(section, Balancing) else []


def changed_config(
    offered: WrittenConfig | None,
    config: dict[str, Any] | str | None,
    settings: list[str] | dict[str, Any] | None,
    short: dict[str, Any],
) -> tuple[Config, list[str]]:
    """Apply a form's fields to the config that it offered. Return the result and its changes."""
    base, changes = _base(config, offered)
    given = {name: value for name, value in short.items() if value not in (None, [], "")}
    # The run form sends the deployment's values back, and those must not override a pasted config.
    is_pasted = isinstance(config, str) and {"end", "inflation"} <= given.keys()
    loaded, further = (offered if offered and is_pasted else base).load(), []
    values = without_outline(loaded.model_dump(mode="json"))
    for name, key in short_keys(values).items():
        if name in given:
            further += _settings(key, flatten(values).get(key, ABSENT), given[name])
    if isinstance(settings, dict):
        for name, section in loaded:
            for key in dependent_keys(section):
                del values[name][key]  # so that any value counts as a change
        # The run form sends every key back, and there an unchanged default must stay a default.
        numbers = {key for key, value in flatten(values).items() if isinstance(value, int | float)}
        is_whole_form = numbers <= {*flatten(settings), *short_keys(values).values()}
        further += _settings("", values, settings, keep_equal=not is_whole_form)
    else:
        further += [setting for setting in settings or [] if setting.strip()]
    return base.load(further), [*changes, *further]


def _base(
    config: dict[str, Any] | str | None, written: WrittenConfig | None
) -> tuple[WrittenConfig, list[str]]:
    """Return the config that changes apply to, and the settings that set it apart from its file."""

    def given(text: str) -> WrittenConfig:
        return WrittenConfig("config", str(Path("model").absolute()), text)

    if not config:
        if not written:
            raise InputError("config: this run was given none")
        return written, list(written.settings)
    if isinstance(config, str):
        return given(config), []
    try:
        offered = _values(written) if written else {}
    except InputError:  # a user's case may have lost its file, which `config` may not need
        offered, written = {}, None
    base = given(dump_yaml(_restored(config, offered)))
    if not written:
        return base, []
    if json.dumps(values := _values(base)) == json.dumps(offered):  # to the type and the order
        return written, list(written.settings)
    return base, _settings("", offered, values)


def _values(written: WrittenConfig) -> dict[str, Any]:
    return without_outline(written.load().model_dump(mode="json"))


def _settings(key: str, old: Any, new: Any, keep_equal: bool = False) -> list[str]:
    """The settings that turn the old value of a key into the new, or merge a mapping into it."""
    if isinstance(old, dict) and isinstance(new, dict):
        if all(name.isidentifier() for name in new) or not key:
            prefix = f"{key}." if key else ""
            return [
                setting
                for name in old | new
                if name in new
                for setting in _settings(
                    prefix + name, old.get(name, ABSENT), new[name], keep_equal
                )
            ]
        new = old | new  # a name with a dot or a space cannot be part of a setting's key
    new = _restored(new, old, was_typed=True)
    if json.dumps(new) == json.dumps(old, default=id) and not keep_equal:
        return []
    return [f"{key}={_text(new, has_type='.parameters' not in key)}"]


def _restored(value: Any, like: Any, was_typed: bool = False) -> Any:
    """Restore the number types and key order that JSON lost, from the config file's value `like`.

    A browser sends 2.0 as 2, so a number that `was_typed` in place of a float is one too.
    PostgreSQL makes 1e20 a whole number, and sorts a mapping's keys by their length.
    """
    if isinstance(value, dict):
        like, names = like if isinstance(like, dict) else {}, list(value)
        by_length = sorted(names, key=lambda name: (len(name.encode()), name.encode()))
        if names == by_length or any(map(str.isdigit, names)):  # which a browser puts first
            names = [name for name in like | value if name in value]
        return {name: _restored(value[name], like.get(name), was_typed) for name in names}
    if isinstance(value, list):
        likes = like if isinstance(like, list) and like else [None]
        return [_restored(x, likes[min(n, len(likes) - 1)], was_typed) for n, x in enumerate(value)]
    if type(value) is not int or (type(like) is int and like == value) or abs(value) > 1e308:
        return value
    was_float = isinstance(like, float) and (was_typed or value == like or abs(value) >= 1e16)
    return float(value) if was_float or abs(value) >= 2**64 else value


def _text(value: Any, has_type: bool) -> str:
    """Write a value for a setting: as one would type it if that reads back the same, or as JSON.

    The short form writes 2.0 as 2, which is safe only if the key's field `has_type`.
    """
    try:
        again = with_switches(parse_yaml(show(value), ""))
        if repr(again) == repr(value) or (has_type and again == value):
            return show(value)
    except InputError:
        pass
    return json.dumps(value, ensure_ascii=False)
