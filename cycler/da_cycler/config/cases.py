"""The case that `case.kind` names: a built-in one, or a user's own.

A config keeps an outline of a user's case, which is all of it but its functions. So only the steps
that make initial states import the user's file, and looking at a run never does.
"""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from da_cycler.config.references import is_function
from da_letkf import InputError, load_object
from da_model import CASES, Case, State

STARTS = {"start", "imbalanced_start"}
# These keys of an outline decide a run's results. The rest only give config keys their defaults.
PHYSICAL = ("x_range", "z_range", "walls", "atmosphere", "perturbation_ranges", "random")

_CASE, _FLAG = TypeAdapter(Case), TypeAdapter(bool)


def is_own(kind: Any) -> bool:
    return isinstance(kind, str) and is_function(kind)


def name_of(kind: str) -> str:
    """Return a case's name, which for a user's case is that of its file or module."""
    source = kind.strip().rpartition(":")[0] or kind
    return Path(source).stem if source.endswith(".py") else source.rpartition(".")[2]


def imported(kind: str) -> Case:
    return load_object(kind, Case) if is_own(kind) else CASES[kind]


def outline_of(kind: str) -> dict[str, Any]:
    case = imported(kind)
    values = {field.name: getattr(case, field.name) for field in fields(Case)}
    try:
        checked = _checked(values)
        checked.model()
    except (ValueError, TypeError) as error:
        raise InputError(f"{kind}: {error}") from None
    return as_outline(checked)


def as_outline(case: Case) -> dict[str, Any]:
    outline: dict[str, Any] = _CASE.dump_python(case, mode="json", exclude=STARTS)
    outline["atmosphere"] = {key: float(each) for key, each in asdict(case.atmosphere).items()}
    return outline | {"imbalanced": case.has_imbalanced_start}


def from_outline(outline: dict[str, Any]) -> Case:
    """Rebuild a case from its outline. It can do everything but make an initial state."""
    second = _no_start if _FLAG.validate_python(outline.get("imbalanced", False)) else None
    return _checked(outline | {"start": _no_start, "imbalanced_start": second})


def lacks_outline(config: Any) -> bool:
    """Whether validating this config would import a user's case."""
    section = config.get("case") if isinstance(config, dict) else None
    return isinstance(section, dict) and is_own(section.get("kind")) and not section.get("outline")


def without_outline(config: dict[str, Any]) -> dict[str, Any]:
    """Drop `case.outline`, so that validation reads a user's case from its file again."""
    if not isinstance(section := config.get("case"), dict):
        return config
    return config | {"case": {key: each for key, each in section.items() if key != "outline"}}


def _checked(values: dict[str, Any]) -> Case:
    try:
        case = _CASE.validate_python(values)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = ".".join(map(str, error["loc"]))
        raise ValueError(f"the case's {key}: {error['msg'].removeprefix('Input ')}") from None
    if not len(case.perturbation_names) == len(case.perturbation_ranges) == len(case.unperturbed):
        raise ValueError(
            "the case's perturbation_names, perturbation_ranges and unperturbed differ in length"
        )
    return case


def _no_start(*_: Any, **__: Any) -> State:
    raise TypeError("an outline has no start")
