"""Loading a config from a file or a built-in name with `--set` options, and explaining errors."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, cast, get_args

from pydantic import BaseModel, ValidationError

from da_cycler.config import cases
from da_cycler.config.base import Config
from da_cycler.config.built_in import built_in
from da_cycler.config.by_model import OwnConfig, kind_of
from da_cycler.config.experiment import Experiment
from da_cycler.config.references import is_function
from da_cycler.config.yaml_text import parse_yaml, read_text
from da_letkf import InputError

Schema = TypeVar("Schema", bound=BaseModel)


def load_config(source: str | Path, settings: Iterable[str] = ()) -> Experiment:
    """The config in a YAML file or of a built-in name, with `key.path=value` settings on top."""
    return cast(Experiment, WrittenConfig.read(source, settings).load())


@dataclass(frozen=True)
class WrittenConfig:
    """A config as it was written, before any default is filled in.

    A default that follows another key, as iau.window follows the interval, therefore follows a
    later change too. It is all text, so no database or browser can alter a number or an order.
    """

    source: str  # the config's name in messages
    path: str  # of its file, which need no longer exist
    text: str
    settings: Sequence[str] = ()
    cwd: str = "."  # where the relative paths in those settings start

    @classmethod
    def read(cls, source: str | Path, settings: Iterable[str] = ()) -> Self:
        path = _find(str(source))
        text = read_text(path)
        return cls(str(source), str(path.absolute()), text, list(settings), str(Path.cwd()))

    def load(self, further_settings: Iterable[str] = ()) -> Config:
        path, values = Path(self.path), parse_yaml(self.text, self.source)
        if not isinstance(values, dict):
            raise InputError(
                f"{self.source}: should hold keys and values, at least `case: {{kind: ...}}`"
            )
        _anchor_paths(values, path.parent)
        changed = []
        for settings, folder in (self.settings, Path(self.cwd)), (further_settings, Path.cwd()):
            changed += apply_settings(values, settings)
            _anchor_paths(values, folder)
        if issubclass(kind_of(values), OwnConfig):
            values["model"].setdefault("here", str(path.parent))
            values["name"] = path.stem[:100] if values.get("name") is None else values["name"]
        return validate_config(cases.without_outline(values), self.source, changed)


def stored_config(values: Any, source: Path) -> Config:
    """Validate a config from a run's folder. It may be a stranger's, so no code is imported."""
    if cases.lacks_outline(values):
        raise InputError(f"{source}: names a user's case, but its case.outline is missing")
    return validate_config(values, str(source))


def _find(source: str) -> Path:
    names = built_in()
    try:
        if Path(source).exists() and not Path(source).is_dir():
            return Path(source)
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read: {error}") from None
    if source in names:
        return names[source]
    raise InputError(
        f"{source}: no such config file or built-in experiment.{_nearest(source, names)} "
        f"The built-in ones are {', '.join(names)}."
    )


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    """Make the relative paths absolute, as seen from `folder`."""

    def path(text: Any) -> Any:
        if not isinstance(text, str) or not text:
            return text
        return str((Path.home() / text[2:] if text.startswith("~/") else folder / text).absolute())

    def function(text: Any) -> Any:
        if not (isinstance(text, str) and is_function(text)):
            return text
        file, _, name = text.strip().rpartition(":")
        return f"{path(file)}:{name}" if file.endswith(".py") else text

    def paths(texts: Any) -> Any:
        return list(map(path, texts)) if isinstance(texts, list) else texts

    for key, anchored in {
        "observations.file": path,
        "ensemble.files": path,
        "truth.file": path,
        "analysis.grid.file": path,
        "analysis.operator": function,
        "analysis.reader": function,
        "case.kind": function,
        "model.function": function,
        "model.balance": function,
        "model.files": paths,
        "model.here": path,
    }.items():
        *parents, last = key.split(".")
        section: Any = values
        for parent in parents:
            section = section.get(parent) if isinstance(section, dict) else None
        if isinstance(section, dict) and last in section:
            section[last] = anchored(section[last])


def apply_settings(values: dict[str, Any], settings: Iterable[str]) -> list[str]:
    """Write each `key.path=value` into `values`, and return the keys."""
    keys = []
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {setting}: should look like key.path=value")
        *parents, last = key.split(".")
        section = values
        for parent in parents:
            if not isinstance(section.get(parent) or {}, dict):
                raise InputError(f"--set {setting}: {parent} holds a value, not further keys")
            section[parent] = dict(section.get(parent) or {})  # an alias may share the original
            section = section[parent]
        section[last] = parse_yaml(text, f"--set {key}")
        keys.append(key)
    return keys


def validate_config(values: Any, source: str, from_options: Iterable[str] = ()) -> Config:
    return validate(kind_of(values), values, source, from_options)


def validate(
    schema: type[Schema], values: Any, source: str, from_options: Iterable[str] = ()
) -> Schema:
    try:
        return schema.model_validate(values)
    except ValidationError as invalid:
        lines = []
        for error in invalid.errors()[:10]:
            key = ".".join(map(str, error["loc"]))
            was_set = any(f"{key}.".startswith(f"{option}.") for option in from_options)
            lines.append(f"{source}{' (--set)' * was_set}: {_explain(schema, key, error)}")
        raise InputError("\n".join(lines)) from None


def _explain(schema: type[BaseModel], key: str, error: Mapping[str, Any]) -> str:
    message, value = error["msg"].removeprefix("Value error, "), error["input"]
    if not key:
        return str(message)
    if error["type"] == "missing":
        instead = ", or else model.function or model.command" * (key == "case.kind")
        return f"{key} is required{instead}"
    if error["type"] == "value_error" and isinstance(value, dict):
        return f"{key}: {message}"
    shown = f"{key} = {'null' if value is None else reprlib.repr(value)}"
    if error["type"] == "extra_forbidden":
        parent, _, name = key.rpartition(".")
        known = list(config_keys(schema))
        siblings = [k.rpartition(".")[2] for k in known if k.rpartition(".")[0] == parent]
        misplaced = [k for k in known if k.rpartition(".")[2] == name]
        nearest = _nearest(name, siblings) or _nearest(key, misplaced, cutoff=0)
        here = f" The keys here are {', '.join(siblings)}." if siblings else ""
        return f"{shown}: unknown key.{nearest}{here}"
    if error["type"] == "literal_error":
        allowed = error["ctx"]["expected"].split("'")[1::2]
        return f"{shown}: should be one of {', '.join(allowed)}.{_nearest(str(value), allowed)}"
    if error["type"] == "model_type":
        return f"{shown}: should be a section of keys and values"
    return f"{shown}: {message.removeprefix('Input ')}"


def _nearest(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), lower, n=1, cutoff=cutoff)
    return f" Did you mean {lower[close[0]]}?" if close else ""


def config_keys(schema: type[BaseModel], prefix: str = "") -> dict[str, Any]:
    """Map every dotted key, sections included, to its pydantic field."""
    keys: dict[str, Any] = {}
    for name, field in schema.model_fields.items():
        if prefix + name == "case.outline":
            continue
        keys[prefix + name] = field
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys |= config_keys(kind, f"{prefix}{name}.")
    return keys
