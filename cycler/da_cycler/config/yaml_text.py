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


class _Constructor(SafeConstructor):
    """No setting is a date or a switch, so what looks like one is text, and never a 0 or a 1."""


for _tag in "timestamp", "bool":
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_tag}", SafeConstructor.construct_yaml_str)


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a config may have at most 1 MB")
    return parse_yaml(decode_text(data, str(path)), str(path))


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
        hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}{hint}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply, or an alias holds itself") from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError) as error:
        raise InputError(f"{source}: not valid YAML: {error}") from None
    raise InputError(f"{source}: its aliases expand to {size} bytes; a config may have 1 MB")


def _expanded_size(node: Node, known: dict[int, int]) -> int:
    """The size with every alias written out, found without writing them out."""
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
