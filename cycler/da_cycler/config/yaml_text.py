"""YAML as people write it: version 1.2, where 1e-3 is a number and `no` is a word."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from da_letkf import InputError, decode_text

MAX_BYTES = 1_000_000


class _Switch(str):
    """An unquoted true or false. It is text, so that it is never taken for a 1 or a 0."""


class _Constructor(SafeConstructor):
    """Reads booleans and dates as text. Only the config knows a date's calendar."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)
_Constructor.add_constructor("tag:yaml.org,2002:bool", lambda _, node: _Switch(node.value))


def with_switches(values: Any) -> Any:
    """Turn each unquoted true or false into a bool, for values whose type no field states."""
    if isinstance(values, dict):
        return {key: with_switches(value) for key, value in values.items()}
    if isinstance(values, list):
        return [with_switches(value) for value in values]
    return values.lower() == "true" if isinstance(values, _Switch) else values


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path), str(path))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a config may have at most 1 MB")
    return decode_text(data, str(path))


def parse_yaml(text: str, source: str) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    # Text pasted from a page or a document is often indented with no-break spaces.
    text = re.sub(r"(?m)(?:^|(?<=:))[ \xa0]+", lambda gap: " " * len(gap[0]), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = yaml.compose(text)
            if tree is None:
                return None
            if (size := _expanded_size(tree, {})) <= MAX_BYTES:
                return yaml.constructor.construct_document(tree)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = _hint(error, text)
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}{hint}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply, or an alias holds itself") from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError) as error:
        raise InputError(f"{source}: not valid YAML: {error}") from None
    raise InputError(f"{source}: its aliases expand to {size} bytes; a config may have 1 MB")


def _hint(error: MarkedYAMLError, text: str) -> str:
    if "'\\t'" in str(error.problem):
        return " (indent with spaces, not tabs)"
    line = text.split("\n")[error.problem_mark.line :][:1] if error.problem_mark else []
    if re.search(r"\{\w+\}|[:,\[] *\*[./]", "".join(line)):
        return " (a value that has {placeholders} or starts with * needs quotes around it)"
    if "escape" in str(error.problem):
        return " (write paths with /, or put a value that has \\ in single quotes)"
    return ""


def _expanded_size(node: Node, known: dict[int, int]) -> int:
    """Compute the size that a node would have with every alias expanded, without expanding any."""
    if isinstance(node, ScalarNode):
        return len(node.value) + 1
    if id(node) not in known:
        pairs = node.value if isinstance(node, MappingNode) else [node.value]
        known[id(node)] = 1 + sum(_expanded_size(child, known) for pair in pairs for child in pair)
    return known[id(node)]


def dump_yaml(values: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.width = 100
    text = io.StringIO()
    yaml.dump(values, text)
    return text.getvalue()
