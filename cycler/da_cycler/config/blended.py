"""The sections of a config that belong to the blended model, and its cases' defaults."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, field_validator, model_serializer
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import PydanticKnownError

import da_model
from da_cycler.config import cases
from da_cycler.section import Section
from da_model import CASES, FIELDS, Model

__all__ = ["Case", "FieldName", "Model", "Stepping", "defaults_of", "with_outline"]

if TYPE_CHECKING:
    FieldName = str
else:
    FieldName = Literal[tuple(FIELDS)]


class Stepping(Section):
    """The model's time step."""

    model_config = ConfigDict(title="Model")

    cfl: float = Field(
        gt=0,
        title="CFL number",
        description="How many cells the wind may cross in one step. Sound sets no limit.",
    )
    max_dt: float | None = Field(
        None,
        gt=0,
        title="Longest step (s)",
        description="No step is longer than this many seconds. With null there is no such limit.",
    )
    first_steps: list[Annotated[float, Field(gt=0)]] = Field(
        [],
        title="First steps (s)",
        description="The lengths of the first steps in seconds, which replace those two limits.",
    )

    def limited(self, limits: Mapping[str, float]) -> "Stepping":
        """Return these settings with one forecast's own `cfl` and `max_dt`.

        The first steps are shortened too, by as many `halvings` as the forecast has had.
        """
        share, longest = 0.5 ** limits.get("halvings", 0), limits.get("max_dt", math.inf)
        own = {key: limits[key] for key in ("cfl", "max_dt") if key in limits}
        first = [min(share * dt, longest) for dt in self.first_steps]
        return self.model_copy(update={**own, "first_steps": first})


class Case(Section):
    """The flow, and the grid that it is solved on."""

    kind: str = Field(
        title="Kind",
        description=f"Which flow is run: {', '.join(CASES)}, or your own as file.py:CASE.",
    )
    nx: int = Field(
        ge=4, le=100_000, title="Cells in x", description="The number of cells along the slice."
    )
    nz: int = Field(
        ge=4, le=100_000, title="Cells in z", description="The number of cells up the slice."
    )
    initial: Literal["balanced", "imbalanced"] = Field(
        "balanced",
        title="Initial state",
        description="The vortex can start imbalanced, which means with uniform pressure.",
    )
    coriolis: float = Field(
        0.0,
        title="Coriolis parameter (1/s)",
        description="The Coriolis parameter f, in 1/s. Any value but 0 adds the field rho_v.",
    )
    stretch: float = Field(
        1.0, gt=0, title="Stretch in x", description="All lengths in x are multiplied by this."
    )
    viscosity: float = Field(
        0.0,
        ge=0,
        title="Viscosity (m²/s)",
        description="The wind and the potential temperature diffuse at this rate, in m²/s.",
    )
    outline: SkipJsonSchema[dict[str, Any] | None] = Field(None, repr=False)
    """All of a user's case but its functions. It is filled in from their file."""

    @field_validator("kind", mode="before")
    @classmethod
    def _check_kind(cls, kind: Any) -> Any:
        if not (cases.is_own(kind) or (isinstance(kind, str) and kind in CASES)):
            expected = ", ".join(map(repr, [*CASES, "file.py:CASE"]))
            raise PydanticKnownError("literal_error", {"expected": expected})
        return kind

    @model_serializer(mode="wrap")
    def _without_an_empty_outline(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {key: each for key, each in dump(self).items() if each or key != "outline"}

    @property
    def described(self) -> da_model.Case:
        """The model's `Case`. A user's comes from its outline, and cannot make initial states."""
        return cases.from_outline(self.outline) if self.outline else CASES[self.kind]

    @property
    def name(self) -> str:
        return cases.name_of(self.kind)

    @property
    def identity(self) -> str:
        """The case's name in fingerprints. It omits a user's path, since the file may move."""
        return "own" if self.outline else self.kind

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name != "rho_v" or self.coriolis]

    def check_starts(self, perturbations: Mapping[str, list[float]]) -> None:
        """Raise ValueError if `initial` or a perturbation does not suit this case.

        `perturbations` maps each config key, which the message names, to its values.
        """
        case = self.described
        if self.initial == "imbalanced" and not case.has_imbalanced_start:
            raise ValueError(
                f"case.initial = imbalanced: the {self.name} has only a balanced start"
            )
        for key, values in perturbations.items():
            if len(values) != len(case.perturbation_names):
                names = ", ".join(case.perturbation_names)
                raise ValueError(f"{key} = {values}: the {self.name} takes [{names}]")

    def build(self, stepping: Stepping, threads: int = 1, refine: int = 1) -> Model:
        """Build the model, with cells and steps that are `refine` times as fine."""
        return self.described.model(
            nx=refine * self.nx,
            nz=refine * self.nz,
            coriolis=self.coriolis,
            stretch=self.stretch,
            viscosity=self.viscosity,
            cfl=stepping.cfl,
            max_dt=stepping.max_dt and stepping.max_dt / refine,
            first_steps=[dt / refine for dt in stepping.first_steps],
            threads=threads,
        )


def with_outline(section: Any) -> Any:
    """Return the section `case`, with an outline added for a user's case or cleared for ours."""
    if not isinstance(section, dict):
        return section
    if not cases.is_own(kind := section.get("kind")):
        return section | {"outline": None} if "outline" in section else section
    outline = section.get("outline") or cases.outline_of(str(kind))
    if not isinstance(outline, dict):
        raise ValueError("case.outline: leave this out, since it is filled in from your file")
    # Rebuilding the outline turns true and false, which our YAML reads as text, into bools.
    return section | {"outline": cases.as_outline(cases.from_outline(outline))}


def defaults_of(section: Any) -> tuple[dict[str, Any], float]:
    """Return a case's defaults by section, and the share of an interval that IAU or DFI spans."""
    kind = section.get("kind") if isinstance(section, dict) else None
    if cases.is_own(kind):
        name, case = cases.name_of(str(kind))[:100], cases.from_outline(section["outline"])
    else:  # With a wrong kind any case will do, so that only the kind is reported.
        name = next((name for name in CASES if name == kind), next(iter(CASES)))
        case = CASES[name]
    physics = {"coriolis": case.atmosphere.coriolis, "viscosity": case.viscosity}
    defaults: dict[str, Any] = {
        "name": name,
        "case": {"nx": case.nx, "nz": case.nz} | {key: x for key, x in physics.items() if x},
        "model": {"cfl": case.cfl, "max_dt": case.max_dt},
        "cycling": dict(zip(("first", "interval", "end"), case.analyses, strict=True)),
    }
    if case.inflation:
        defaults.setdefault("analysis", {})["inflation"] = case.inflation
    if case.region:
        defaults.setdefault("analysis", {})["localisation"] = {"size": case.region}
    return defaults, case.smoothing
