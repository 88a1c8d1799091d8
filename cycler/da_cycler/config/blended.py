"""The sections of a config that belong to the blended model, and its cases' defaults."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field

from da_cycler.section import Section
from da_model import CASES, FIELDS, Model

__all__ = ["Case", "FieldName", "Model", "Stepping", "defaults_of"]

if TYPE_CHECKING:
    CaseName = str
    FieldName = str
else:
    CaseName, FieldName = Literal[tuple(CASES)], Literal[tuple(FIELDS)]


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
        """With one forecast's own `cfl` or `max_dt`, which may have come of `halvings`."""
        share, longest = 0.5 ** limits.get("halvings", 0), limits.get("max_dt", math.inf)
        own = {key: limits[key] for key in ("cfl", "max_dt") if key in limits}
        first = [min(share * dt, longest) for dt in self.first_steps]
        return self.model_copy(update={**own, "first_steps": first})


class Case(Section):
    """The flow, and the grid that it is solved on."""

    kind: CaseName = Field(title="Kind", description="Which of the built-in flows is run.")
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

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name != "rho_v" or self.coriolis]

    def check_starts(self, perturbations: Mapping[str, list[float]]) -> None:
        """Raise ValueError for a start that this case lacks. The perturbations are by their key."""
        case = CASES[self.kind]
        if self.initial == "imbalanced" and not case.has_imbalanced_start:
            raise ValueError(
                f"case.initial = imbalanced: the {self.kind} has only a balanced start"
            )
        for key, values in perturbations.items():
            if len(values) != len(case.perturbation_names):
                names = ", ".join(case.perturbation_names)
                raise ValueError(f"{key} = {values}: the {self.kind} takes [{names}]")

    def build(self, stepping: Stepping, threads: int = 1) -> Model:
        return CASES[self.kind].model(
            **self.model_dump(exclude={"kind", "initial"}),
            cfl=stepping.cfl,
            max_dt=stepping.max_dt,
            first_steps=tuple(stepping.first_steps),
            threads=threads,
        )


def defaults_of(kind: Any) -> tuple[dict[str, Any], float]:
    """A case's defaults by section, and the share of an interval that a filter in time may span."""
    # With a wrong kind any case will do, so that only the kind is reported.
    kind = next((name for name in CASES if name == kind), next(iter(CASES)))
    case = CASES[kind]
    return {
        "name": kind,
        "case": {"nx": case.nx, "nz": case.nz},
        "model": {"cfl": case.cfl, "max_dt": case.max_dt},
        "cycling": dict(zip(("first", "interval", "end"), case.analyses, strict=True)),
    }, case.smoothing
