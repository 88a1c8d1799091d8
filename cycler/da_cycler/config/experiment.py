"""An experiment's settings. Each default, unit and meaning has its home on its field."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from da_cycler.balancing import ARMS
from da_cycler.balancing.blending import Blending
from da_cycler.balancing.dfi import DigitalFilter
from da_cycler.balancing.iau import IncrementalUpdate
from da_cycler.balancing.method import Balancing, Unbalanced
from da_cycler.config import blended, cases, own
from da_cycler.config.sections import (
    Cycling,
    Ensemble,
    Observations,
    Recovery,
    Scores,
    Storage,
    Truth,
)
from da_cycler.section import Section, flatten
from da_letkf import Settings

if TYPE_CHECKING:
    ArmName = str
else:
    ArmName = Literal[tuple(ARMS)]

Absent = Annotated[SkipJsonSchema[None], Field(exclude=True)]

MAX_CYCLES = 10_000
DEFAULT_SEED = 1


class Experiment(Section):
    """A cycling experiment. Only case.kind is required: the rest defaults to the case's values."""

    name: str = Field(
        min_length=1,
        max_length=100,
        title="Name",
        description="The name of the run and its folder.",
    )
    seed: int | None = Field(
        None,
        ge=0,
        lt=2**63,
        title="Seed",
        description="All random numbers follow from the seed. If it is null, the seed is 1, except "
        "that a scheduled run takes its scheduled time.",
    )
    case: blended.Case
    model: blended.Stepping
    ensemble: Ensemble = Ensemble()
    truth: Truth | None = Field(
        Truth(),
        title="Truth",
        description="Make this null for a run with observations.file and no truth.",
    )
    cycling: Cycling
    arms: list[ArmName] = Field(
        ["noda", "da", "dab"],
        min_length=1,
        title="Arms",
        description="The ensembles that run side by side. The choices are "
        + ", ".join(f"{name} ({arm.description})" for name, arm in ARMS.items())
        + ".",
    )
    observations: Observations = Observations()
    analysis: Settings = Settings()
    blending: Blending = Blending()
    iau: IncrementalUpdate
    dfi: DigitalFilter
    scores: Scores = Scores()
    storage: Storage = Storage()
    recovery: Recovery = Recovery()

    def __new__(cls, /, **given: Any) -> "Experiment":
        return super().__new__(kind_of(given) if cls is Experiment else cls)

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_the_defaults(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(given, dict):
            return validate(given)
        if cls is Experiment and kind_of(given) is not Experiment:
            return OwnExperiment.model_validate(given)
        values = {
            key: value.model_dump(exclude_unset=True) if isinstance(value, BaseModel) else value
            for key, value in given.items()
            if value is not None or key == "truth" or key not in cls.model_fields
        }
        if cls is not OwnExperiment and "case" in values:
            values["case"] = blended.with_outline(values["case"])
        return validate(_on_top(cls._defaults(values), values))

    @classmethod
    def _defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        return _case_defaults(values)

    @field_validator("name", mode="before")
    @classmethod
    def _numbers_are_names_too(cls, name: Any) -> Any:
        return str(name) if isinstance(name, int | float) else name

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        self._check_model()
        self._check_members()
        self._check_times()
        self._check_lists()
        return self

    def _check_model(self) -> None:
        starts = self.ensemble.perturbations
        if starts and len(starts) != self.ensemble.size:
            raise ValueError(
                f"ensemble.perturbations has {len(starts)} lists: "
                f"it needs one per member, and ensemble.size = {self.ensemble.size}"
            )
        given = {f"ensemble.perturbations.{m}": values for m, values in enumerate(starts)}
        if self.truth and self.truth.perturbation:
            given["truth.perturbation"] = self.truth.perturbation
        self.case.check_starts(given)
        if not self.observations.variables and self.observations.file is None:
            raise ValueError("observations.variables = []: name at least one field, or a file")
        self.check_names(self.fields)

    def _check_members(self) -> None:
        if (least := self.recovery.min_members or 0) > (self.ensemble.size or least):
            raise ValueError(
                f"recovery.min_members = {least}: should be at most ensemble.size, "
                f"{self.ensemble.size}"
            )
        if self.truth is None and self.observations.file is None:
            raise ValueError("truth = null: a run without a truth needs observations.file")

    def _check_times(self) -> None:
        first, interval, end = self.cycling.span
        if end < first:
            raise ValueError(f"cycling.end = {end:g}: should be at least cycling.first, {first:g}")
        if (end - first) / interval >= MAX_CYCLES:
            raise ValueError(
                f"cycling.interval = {interval:g} up to cycling.end = {end:g}: "
                f"a run has at most {MAX_CYCLES} cycles"
            )
        if self.scores.every and end / self.scores.every > 10 * MAX_CYCLES:
            raise ValueError(
                f"scores.every = {self.scores.every:g}: a run has at most {10 * MAX_CYCLES} "
                "times to score"
            )
        for arm in self.arms:
            if misfit := self.balancing(arm).misfit(first, interval):
                raise ValueError(f"{ARMS[arm].balancing}.{misfit}")

    def _check_lists(self) -> None:
        observed = self.observations.variables
        for key, names in ("arms", self.arms), ("observations.variables", observed):
            if len(set(names)) < len(names):
                raise ValueError(f"{key} = {names}: each may appear only once")

    def check_names(self, fields: Collection[str]) -> None:
        """Raise ValueError if a key names a field that is not among these."""
        errors, operator = self.observations.error_std, self.analysis.operator
        from_operator = operator and self.observations.file  # which may observe anything
        for key, named in {
            "observations.variables": [] if from_operator else self.observations.variables,
            "observations.error_std": errors if isinstance(errors, dict) and not operator else [],
            "analysis.fields": self.analysis.fields or [],
            "analysis.lower_bounds": self.analysis.lower_bounds or {},
            "analysis.upper_bounds": self.analysis.upper_bounds or {},
        }.items():
            for name in named:
                if name not in fields:
                    raise ValueError(f"{key} = {name}: the fields are {', '.join(fields)}")

    @property
    def fields(self) -> list[str]:
        return self.case.fields

    @property
    def folder_name(self) -> str:
        """The name as a single, harmless part of a path."""
        safe = re.sub(r"[^\w.-]+", "_", self.name).strip("._-")
        return safe.encode()[:150].decode(errors="ignore") or "run"

    def balancing(self, arm: str) -> Balancing:
        section = ARMS[arm].balancing
        return getattr(self, section) if section else Unbalanced()

    def build_model(self, threads: int = 1) -> blended.Model:
        return self.case.build(self.model, threads)

    def departures(self, *sections: str) -> dict[str, Any]:
        """The dotted keys that are not at their defaults, in these sections or in all.

        Fingerprints are made of these, so that a key added in a later release changes none.
        """
        given = self.model_dump(mode="json", include=set(sections) or None)
        kind = self.case.kind if self.case else None
        if kind and (outline := self.case.outline):
            # A user's defaults may change with their file, so ours stand in for them.
            kind, physical = "vortex", {key: outline.get(key) for key in cases.PHYSICAL}
            given.get("case", {}).update(kind=self.case.identity, outline=physical)
        defaults, values = _flat_defaults(kind), flatten(given)
        values.pop("analysis.memory", None)  # it changes no result
        # The defaults list no variable, and stored runs were made before this key existed.
        defaults = defaults | {
            f"analysis.variables.{name}.vertical": None for name in self.analysis.variables
        }
        return {key: value for key, value in values.items() if value != defaults.get(key, ...)}


class OwnExperiment(Experiment):
    """A cycling experiment with a user's own model, which `Experiment(...)` makes of such keys."""

    # These replace sections that only the blended model's own code looks into.
    model: own.Code  # type: ignore[assignment]
    ensemble: own.InitialFiles  # type: ignore[assignment]
    truth: own.TruthFile | None = Field(  # type: ignore[assignment]
        None, title="Truth", description="Leave this out for a run with observations.file alone."
    )
    cycling: own.NumbersOrDates  # type: ignore[assignment]
    case: Absent = None  # type: ignore[assignment]
    blending: Absent = None  # type: ignore[assignment]
    iau: Absent = None  # type: ignore[assignment]
    dfi: Absent = None  # type: ignore[assignment]
    observations: own.OwnObservations = own.OwnObservations()

    @classmethod
    def _defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "case" in values:
            raise ValueError("a config has either case, or model.function or model.command")
        for key in "blending", "iau", "dfi":
            if key in values:
                raise ValueError(f"{key}: this section is for the blended model alone")
        return {"name": "model", "arms": ["noda", "da"]}

    def _check_model(self) -> None:
        for arm in self.arms:
            if arm == "dab" and not self.model.balance:
                raise ValueError("arms: dab needs model.balance, which balances each analysis")
            if arm != "dab" and ARMS[arm].balancing:
                raise ValueError(
                    f"arms: {arm} works only with the blended model. With your own, "
                    "model.balance gives the arm dab"
                )
        if self.scores.every:
            raise ValueError("scores.every: only the blended model is scored between analyses")
        if self.truth is None and self.observations.file is None:
            raise ValueError("give truth.file for a twin experiment, or else observations.file")

    @property
    def fields(self) -> list[str]:
        raise AttributeError("the fields of your own model are in its files, not in its config")

    def parameters_of(self, member: int | None) -> dict[str, Any]:
        """The model's parameters for a member, or for the truth."""
        own = self.truth.parameters if self.truth and member is None else {}
        return self.model.parameters | own

    def balancing(self, arm: str) -> Balancing:
        return Balancing() if ARMS[arm].balancing else Unbalanced()

    def build_model(self, threads: int = 1) -> blended.Model:
        raise TypeError("this config has your own model in place of the blended one")


def kind_of(values: Any) -> type[Experiment]:
    model = values.get("model") if isinstance(values, dict) else None
    is_own = isinstance(model, dict) and not {"function", "command"}.isdisjoint(model)
    return OwnExperiment if is_own or isinstance(model, own.Code) else Experiment


@cache
def _flat_defaults(kind: str | None) -> dict[str, Any]:
    if kind is None:  # the sections that any fingerprint of an own model reads
        sections = {"observations": own.OwnObservations(), "analysis": Settings()}
        sections |= {"scores": Scores(), "storage": Storage(), "recovery": Recovery()}
        return flatten({key: section.model_dump(mode="json") for key, section in sections.items()})
    return flatten(Experiment.model_validate({"case": {"kind": kind}}).model_dump(mode="json"))


def _case_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """The defaults that depend on the case, or on other keys."""

    def given(section: str, key: str) -> Any:
        return values[section].get(key) if isinstance(values.get(section), dict) else None

    defaults, smoothing = blended.defaults_of(values.get("case"))
    if isinstance(members := given("ensemble", "perturbations"), list) and members:
        defaults["ensemble"] = {"size": len(members)}
    if given("observations", "file"):
        defaults["observations"] = {"variables": []}
    interval = _positive(values.get("cycling")).get("interval", defaults["cycling"]["interval"])
    for name, field in Experiment.model_fields.items():
        if isinstance(method := field.annotation, type) and issubclass(method, Balancing):
            defaults[name] = method.defaults(_positive(values.get(name)), smoothing * interval)
    return defaults


def _on_top(defaults: Any, given: Any) -> Any:
    if isinstance(given, BaseModel) and isinstance(defaults, dict):
        given = given.model_dump(exclude_unset=True)
    if not (isinstance(defaults, dict) and isinstance(given, dict)):
        return given
    return defaults | {key: _on_top(defaults.get(key), each) for key, each in given.items()}


def _positive(section: Any) -> dict[str, float]:
    """A section's positive numbers. A default that followed a bad value would repeat its error."""
    numbers = {}
    for key, value in section.items() if isinstance(section, dict) else ():
        with suppress(TypeError, ValueError, OverflowError):
            if 0 < float(value) < math.inf:
                numbers[key] = float(value)
    return numbers
