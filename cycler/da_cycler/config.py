"""An experiment's settings. Each default, unit and meaning has its home on its field."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from da_cycler.balancing import ARMS
from da_cycler.balancing.blending import Blending
from da_cycler.balancing.dfi import DigitalFilter
from da_cycler.balancing.iau import IncrementalUpdate
from da_cycler.balancing.method import Balancing, Unbalanced
from da_cycler.section import Section, flatten
from da_letkf import Settings
from da_model import CASES, FIELDS, Model

if TYPE_CHECKING:
    ArmName = str
    CaseName = str
    FieldName = str
else:
    ArmName, CaseName, FieldName = (Literal[tuple(names)] for names in (ARMS, CASES, FIELDS))

MAX_MEMBERS = 1000
MAX_CYCLES = 10_000
DEFAULT_SEED = 1


class Case(Section):
    """The flow, and the grid that it is solved on."""

    kind: CaseName = Field(title="Kind", description="Which of the built-in flows.")
    nx: int = Field(ge=4, le=100_000, title="Cells in x", description="Cells along the slice.")
    nz: int = Field(ge=4, le=100_000, title="Cells in z", description="Cells up the slice.")
    initial: Literal["balanced", "imbalanced"] = Field(
        "balanced",
        title="Initial state",
        description="The vortex can start imbalanced, with uniform pressure.",
    )
    coriolis: float = Field(
        0.0, title="Coriolis parameter (1/s)", description="f. Other than 0, it adds rho_v."
    )
    stretch: float = Field(
        1.0, gt=0, title="Stretch in x", description="Multiplies all lengths in x."
    )


class Stepping(Section):
    """The model's time step."""

    model_config = ConfigDict(title="Model")

    cfl: float = Field(gt=0, title="CFL number", description="The advective Courant number.")
    max_dt: float | None = Field(
        None, gt=0, title="Longest step (s)", description="An upper limit on Δt; null for none."
    )
    first_steps: list[Annotated[float, Field(gt=0)]] = Field(
        [], title="First steps (s)", description="Δt of the first steps, in place of the above."
    )


class Ensemble(Section):
    """The initial ensemble, which all arms share."""

    size: int = Field(10, ge=2, le=MAX_MEMBERS, title="Members", description="The ensemble's size.")
    perturbations: list[list[float]] = Field(
        [],
        title="Perturbations",
        description="One list per member: the vortex's centre [x, z] in m, the bubble's "
        "[amplitude] in K, or the gravity wave's [amplitude, x]. "
        "Empty: drawn from the seed.",
    )


class Truth(Section):
    """The run that is observed and scored against."""

    perturbation: list[float] = Field(
        [], title="Perturbation", description="As for a member. Empty: drawn from the seed."
    )


class Cycling(Section):
    """The analysis times."""

    first: float = Field(gt=0, title="First analysis (s)", description="Its model time.")
    interval: float = Field(gt=0, title="Interval (s)", description="The time between analyses.")
    end: float = Field(gt=0, title="End (s)", description="No analysis comes after this time.")

    @property
    def cycles(self) -> int:
        return math.floor((self.end - self.first) / self.interval + 1e-9) + 1

    def time(self, cycle: int) -> float:
        return self.first + (cycle - 1) * self.interval if cycle else 0.0


class Observations(Section):
    """What is observed: drawn from the truth, or read from a file."""

    variables: list[FieldName] = Field(
        ["rho_u", "rho_w"],
        title="Variables",
        description="The observed fields. With a file the default is empty, for all that it has.",
    )
    fraction: float = Field(
        0.1, gt=0, le=1, title="Fraction", description="The share of the grid points observed."
    )
    noise: float = Field(
        0.05,
        gt=0,
        title="Noise",
        description="The error's standard deviation, over the field's peak-to-peak range.",
    )
    file: str | None = Field(
        None,
        min_length=1,
        title="File",
        description="A CSV or NetCDF table to use instead of drawing them.",
    )


class Scores(Section):
    """Scores beyond those at the analysis times."""

    every: float | None = Field(
        None,
        gt=0,
        title="Every (s)",
        description="Also score at multiples of this time. It doubles the model's work and "
        "changes no state.",
    )


class Storage(Section):
    """What stays on the disk."""

    keep_cycles: int | None = Field(
        None,
        ge=1,
        title="Cycles to keep",
        description="Keep the members' states of this many latest cycles; null keeps all.",
    )


class Experiment(Section):
    """A cycling experiment. Only case.kind is required: the rest defaults to the case's values."""

    name: str = Field(
        min_length=1, max_length=100, title="Name", description="Names the run and its folder."
    )
    seed: int | None = Field(
        None,
        ge=0,
        lt=2**63,
        title="Seed",
        description="Of all random numbers. null is 1, or in a scheduled run comes from its slot.",
    )
    case: Case
    model: Stepping
    ensemble: Ensemble = Ensemble()
    truth: Truth | None = Field(
        Truth(), title="Truth", description="null, with observations.file, for a run without one."
    )
    cycling: Cycling
    arms: list[ArmName] = Field(
        ["noda", "da", "dab"],
        min_length=1,
        title="Arms",
        description="; ".join(f"{name}: {arm.description}" for name, arm in ARMS.items()) + ".",
    )
    observations: Observations = Observations()
    analysis: Settings = Settings()
    blending: Blending = Blending()
    iau: IncrementalUpdate
    dfi: DigitalFilter
    scores: Scores = Scores()
    storage: Storage = Storage()

    @model_validator(mode="before")
    @classmethod
    def _fill_in_the_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        values = {
            key: value.model_dump(exclude_unset=True) if isinstance(value, BaseModel) else value
            for key, value in given.items()
            if value is not None or key == "truth" or key not in cls.model_fields
        }
        for key, default in _defaults(values).items():
            if isinstance(default, dict) and isinstance(values.get(key), dict):
                values[key] = default | values[key]
            values.setdefault(key, default)
        return values

    @field_validator("name", mode="before")
    @classmethod
    def _numbers_are_names_too(cls, name: Any) -> Any:
        return str(name) if isinstance(name, int | float) else name

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        self._check_case()
        self._check_times()
        self._check_lists()
        return self

    def _check_case(self) -> None:
        case, kind = CASES[self.case.kind], self.case.kind
        if self.case.initial == "imbalanced" and not case.has_imbalanced_start:
            raise ValueError(f"case.initial = imbalanced: the {kind} has only a balanced start")
        members = self.ensemble.perturbations
        if members and len(members) != self.ensemble.size:
            raise ValueError(
                f"ensemble.perturbations has {len(members)} lists: "
                f"it needs one per member, and ensemble.size = {self.ensemble.size}"
            )
        given = {f"ensemble.perturbations.{m}": values for m, values in enumerate(members)}
        if self.truth and self.truth.perturbation:
            given["truth.perturbation"] = self.truth.perturbation
        for key, values in given.items():
            if len(values) != len(case.perturbation_names):
                names = ", ".join(case.perturbation_names)
                raise ValueError(f"{key} = {values}: the {kind} takes [{names}]")
        if self.truth is None and self.observations.file is None:
            raise ValueError("truth = null: a run without a truth needs observations.file")

    def _check_times(self) -> None:
        first, interval, end = self.cycling.first, self.cycling.interval, self.cycling.end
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
        if not observed and self.observations.file is None:
            raise ValueError("observations.variables = []: name at least one field, or a file")
        for key, named in {
            "observations.variables": observed,
            "analysis.fields": self.analysis.fields or [],
            "analysis.lower_bounds": self.analysis.lower_bounds or {},
        }.items():
            for name in named:
                if name not in self.fields:
                    raise ValueError(f"{key} = {name}: the fields are {', '.join(self.fields)}")

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name != "rho_v" or self.case.coriolis]

    @property
    def folder_name(self) -> str:
        """The name as a single, harmless part of a path."""
        safe = re.sub(r"[^\w.-]+", "_", self.name).strip("._-")
        return safe.encode()[:150].decode(errors="ignore") or "run"

    def balancing(self, arm: str) -> Balancing:
        section = ARMS[arm].balancing
        return getattr(self, section) if section else Unbalanced()

    def build_model(self, threads: int = 1) -> Model:
        return CASES[self.case.kind].model(
            **self.case.model_dump(exclude={"kind", "initial"}),
            cfl=self.model.cfl,
            max_dt=self.model.max_dt,
            first_steps=tuple(self.model.first_steps),
            threads=threads,
        )

    def departures(self, *sections: str) -> dict[str, Any]:
        """The dotted keys that are not at their defaults, in these sections or in all.

        Fingerprints are made of these, so that a key added in a later release changes none.
        """
        defaults = _flat_defaults(self.case.kind)
        values = flatten(self.model_dump(mode="json", include=set(sections) or None))
        return {key: value for key, value in values.items() if value != defaults.get(key, ...)}


@cache
def _flat_defaults(kind: str) -> dict[str, Any]:
    return flatten(Experiment.model_validate({"case": {"kind": kind}}).model_dump(mode="json"))


def _defaults(values: dict[str, Any]) -> dict[str, Any]:
    """The defaults that depend on the case, or on other keys."""

    def given(section: str, key: str) -> Any:
        return values[section].get(key) if isinstance(values.get(section), dict) else None

    # With a wrong kind any case will do, so that only the kind is reported.
    kind = next((name for name in CASES if name == given("case", "kind")), next(iter(CASES)))
    case = CASES[kind]
    defaults: dict[str, Any] = {
        "name": kind,
        "case": {"nx": case.nx, "nz": case.nz},
        "model": {"cfl": case.cfl, "max_dt": case.max_dt},
        "cycling": dict(zip(("first", "interval", "end"), case.analyses, strict=True)),
    }
    if isinstance(members := given("ensemble", "perturbations"), list) and members:
        defaults["ensemble"] = {"size": len(members)}
    if given("observations", "file"):
        defaults["observations"] = {"variables": []}
    interval = _positive(values.get("cycling")).get("interval", defaults["cycling"]["interval"])
    for name, field in Experiment.model_fields.items():
        if isinstance(method := field.annotation, type) and issubclass(method, Balancing):
            defaults[name] = method.defaults(_positive(values.get(name)), case.smoothing * interval)
    return defaults


def _positive(section: Any) -> dict[str, float]:
    """A section's positive numbers. A default that followed a bad value would repeat its error."""
    numbers = {}
    for key, value in section.items() if isinstance(section, dict) else ():
        with suppress(TypeError, ValueError, OverflowError):
            if 0 < float(value) < math.inf:
                numbers[key] = float(value)
    return numbers
