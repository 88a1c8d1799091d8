"""The config class of each kind of model, and the choice among them from a config's keys."""

import math
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar

from pydantic import BaseModel, Field

from da_cycler.balancing import ARMS
from da_cycler.balancing.blending import Blending
from da_cycler.balancing.dfi import DigitalFilter
from da_cycler.balancing.iau import IncrementalUpdate
from da_cycler.balancing.method import Balancing, Unbalanced
from da_cycler.config import blended, cases, own
from da_cycler.config.base import Config, merge_defaults
from da_cycler.config.sections import Cycling, Ensemble, Truth
from da_cycler.section import flatten


class BlendedConfig(Config):
    """A cycling experiment. Only case.kind is required: the rest defaults to the case's values."""

    can_score_between: ClassVar[bool] = True

    case: blended.Case
    model: blended.Stepping
    ensemble: Ensemble = Ensemble()
    truth: Truth | None = Field(
        Truth(),
        title="Truth",
        description="Make this null for a run with observations.file and no truth.",
    )
    cycling: Cycling
    blending: Blending = Blending()
    iau: IncrementalUpdate
    dfi: DigitalFilter

    @classmethod
    def _with_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "case" in values:
            values["case"] = blended.with_outline(values["case"])
        return dict(merge_defaults(_case_defaults(values), values))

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

    def _values_and_defaults(self, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        kind = self.case.kind
        if outline := self.case.outline:
            # A user's defaults may change with their file, so ours stand in for them.
            kind, physical = "vortex", {key: outline.get(key) for key in cases.PHYSICAL}
            given.get("case", {}).update(kind=self.case.identity, outline=physical)
        return given, _flat_defaults(kind)

    @property
    def ensemble_size(self) -> int:
        return self.ensemble.size

    @property
    def based_on(self) -> str:
        return "" if self.case.outline else self.case.kind

    @property
    def fields(self) -> list[str]:
        return self.case.fields

    def balancing(self, arm: str) -> Balancing:
        section = ARMS[arm].balancing
        return getattr(self, section) if section else Unbalanced()

    def build_model(self, threads: int = 1) -> blended.Model:
        return self.case.build(self.model, threads)


class OwnConfig(Config):
    """A cycling experiment with a user's own model."""

    model: own.ModelCode
    ensemble: own.InitialFiles
    truth: own.TruthFile | None = Field(
        None, title="Truth", description="Leave this out for a run with observations.file alone."
    )
    cycling: own.NumbersOrDates
    observations: own.OwnObservations = own.OwnObservations()

    # These are not config keys. Users' programs tell an own model by `config.case is None`.
    case: ClassVar[None] = None
    blending: ClassVar[None] = None
    iau: ClassVar[None] = None
    dfi: ClassVar[None] = None

    @classmethod
    def _with_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        for key in BlendedConfig.model_fields:
            if key not in cls.model_fields and values.pop(key, None) is not None:
                raise ValueError(
                    "a config has either case, or model.function or model.command"
                    if key == "case"
                    else f"{key}: this section is for the blended model alone"
                )
        return {"name": "model", "arms": ["noda", "da"]} | values

    def _check_model(self) -> None:
        for arm in self.arms:
            if arm == "dab" and not self.model.balance:
                raise ValueError("arms: dab needs model.balance, which balances each analysis")
            if arm != "dab" and ARMS[arm].balancing:
                raise ValueError(
                    f"arms: {arm} works only with the blended model. With your own, "
                    "model.balance gives the arm dab"
                )
        if self.truth is None and self.observations.file is None:
            raise ValueError("give truth.file for a twin experiment, or else observations.file")

    def _values_and_defaults(self, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        defaults = {
            key: field.default.model_dump(mode="json")
            for key, field in OwnConfig.model_fields.items()
            if isinstance(field.default, BaseModel)
        }
        return given, flatten(defaults)

    @property
    def ensemble_size(self) -> int:
        return self.ensemble.size or 0

    def parameters_of(self, member: int | None) -> dict[str, Any]:
        """Return the model's parameters for a member, or for the truth if `member` is None."""
        own = self.truth.parameters if self.truth and member is None else {}
        return self.model.parameters | own

    def balancing(self, arm: str) -> Balancing:
        return Balancing() if ARMS[arm].balancing else Unbalanced()

    def build_model(self, threads: int = 1) -> blended.Model:
        raise TypeError("this config has your own model in place of the blended one")


# Each is chosen by a key in the section `model`. Without any of them, the model is the blended one.
CONFIGS: dict[str, type[Config]] = {
    "function": OwnConfig,
    "command": OwnConfig,
}


def kind_of(values: Any) -> type[Config]:
    model = values.get("model") if isinstance(values, dict) else None
    keys = dict(model) if isinstance(model, dict | BaseModel) else {}
    return next((kind for key, kind in CONFIGS.items() if key in keys), BlendedConfig)


@cache
def _flat_defaults(kind: str) -> dict[str, Any]:
    return flatten(BlendedConfig.model_validate({"case": {"kind": kind}}).model_dump(mode="json"))


def _case_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Return the defaults that depend on the case, or on other keys."""

    def given(section: str, key: str) -> Any:
        return values[section].get(key) if isinstance(values.get(section), dict) else None

    defaults, smoothing = blended.defaults_of(values.get("case"))
    if isinstance(members := given("ensemble", "perturbations"), list) and members:
        defaults["ensemble"] = {"size": len(members)}
    if given("observations", "file"):
        defaults["observations"] = {"variables": []}
    interval = _positive(values.get("cycling")).get("interval", defaults["cycling"]["interval"])
    for name, field in BlendedConfig.model_fields.items():
        if isinstance(method := field.annotation, type) and issubclass(method, Balancing):
            defaults[name] = method.defaults(_positive(values.get(name)), smoothing * interval)
    return defaults


def _positive(section: Any) -> dict[str, float]:
    """Return a section's positive numbers. A default made from a bad value would fail too."""
    numbers = {}
    for key, value in section.items() if isinstance(section, dict) else ():
        with suppress(TypeError, ValueError, OverflowError):
            if 0 < float(value) < math.inf:
                numbers[key] = float(value)
    return numbers
