"""The settings that every experiment has, whatever its model.

Each default, unit and meaning has its home on its field.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from da_cycler.balancing import ARMS
from da_cycler.balancing.method import Balancing
from da_cycler.config.sections import Observations, Recovery, Scores, Storage, Times
from da_cycler.section import Section, flatten
from da_letkf import Settings

if TYPE_CHECKING:
    ArmName = str
else:
    ArmName = Literal[tuple(ARMS)]

MAX_CYCLES = 10_000
DEFAULT_SEED = 1
# Stored configs and forms list these keys first or last, and the rest as they are declared.
KEY_ORDER = {"name": -3, "seed": -2, "case": -1, "scores": 1, "storage": 2, "recovery": 3}


class Config(Section):
    """Each kind of model has a subclass, which fills in the open sections and adds its own."""

    can_score_between: ClassVar[bool] = False  # whether scores.every is allowed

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
    model: Section
    ensemble: Section
    truth: Section | None
    cycling: Times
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
    scores: Scores = Scores()
    storage: Storage = Storage()
    recovery: Recovery = Recovery()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Put the keys in order, since pydantic lists a subclass's own after all others."""
        fields = cls.model_fields
        for key in sorted(fields, key=lambda key: KEY_ORDER.get(key, 0)):
            fields[key] = fields.pop(key)
        cls.model_rebuild(force=True, raise_errors=False)

    @classmethod
    @abstractmethod
    def _with_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Add the defaults that depend on the model or on other keys to the given values."""

    @abstractmethod
    def _check_model(self) -> None:
        """Raise ValueError if the sections ask for something that this model cannot do."""

    @abstractmethod
    def _values_and_defaults(self, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the sections as fingerprints should see them, and the defaults by dotted key."""

    @abstractmethod
    def balancing(self, arm: str) -> Balancing: ...

    @property
    @abstractmethod
    def ensemble_size(self) -> int:
        """How many members there are. It is 0 if that depends on files not yet counted."""

    @property
    def based_on(self) -> str:
        """The name of the built-in experiment that this one varies, if there is one."""
        return ""

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_the_defaults(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(given, dict):
            return validate(given)
        values = {
            key: value.model_dump(exclude_unset=True) if isinstance(value, BaseModel) else value
            for key, value in given.items()
            if value is not None or key == "truth" or key not in cls.model_fields
        }
        return validate(cls._with_defaults(values))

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

    def _check_members(self) -> None:
        if (least := self.recovery.min_members or 0) > (self.ensemble_size or least):
            raise ValueError(
                f"recovery.min_members = {least}: should be at most ensemble.size, "
                f"{self.ensemble_size}"
            )
        if self.truth is None and self.observations.file is None:
            raise ValueError("truth = null: a run without a truth needs observations.file")

    def _check_times(self) -> None:
        first, interval, end = self.cycling.span
        if self.scores.every and not self.can_score_between:
            raise ValueError("scores.every: only the blended model is scored between analyses")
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
            if timing_error := self.balancing(arm).timing_error(first, interval):
                raise ValueError(f"{ARMS[arm].balancing}.{timing_error}")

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
    def folder_name(self) -> str:
        """The name as a single, harmless part of a path."""
        safe = re.sub(r"[^\w.-]+", "_", self.name).strip("._-")
        return safe.encode()[:150].decode(errors="ignore") or "run"

    def departures(self, *sections: str) -> dict[str, Any]:
        """Return the dotted keys that are not at their defaults, in these sections or in all.

        Fingerprints are made of these, so that a key added in a later release changes none.
        """
        given, defaults = self._values_and_defaults(
            self.model_dump(mode="json", include=set(sections) or None)
        )
        values = flatten(given)
        values.pop("analysis.memory", None)  # it changes no result
        # The defaults list no variable, and stored runs were made before this key existed.
        defaults = defaults | {
            f"analysis.variables.{name}.vertical": None for name in self.analysis.variables
        }
        return {key: value for key, value in values.items() if value != defaults.get(key, ...)}


def merge_defaults(defaults: Any, given: Any) -> Any:
    """Return the given values, with the defaults wherever a key is missing at any depth."""
    if isinstance(given, BaseModel) and isinstance(defaults, dict):
        given = given.model_dump(exclude_unset=True)
    if not (isinstance(defaults, dict) and isinstance(given, dict)):
        return given
    return defaults | {key: merge_defaults(defaults.get(key), each) for key, each in given.items()}
