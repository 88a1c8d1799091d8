"""The sections of a config that serve any model."""

import math

from pydantic import Field, PositiveFloat

from da_cycler.config.blended import FieldName
from da_cycler.section import Section

MAX_MEMBERS = 1000


class Ensemble(Section):
    """The initial ensemble, which all arms share."""

    size: int = Field(
        10, ge=2, le=MAX_MEMBERS, title="Members", description="How many members the ensemble has."
    )
    perturbations: list[list[float]] = Field(
        [],
        title="Perturbations",
        description="Each member's start, as one list per member. That is the vortex's centre "
        "[x, z] in m, the bubble's [amplitude] in K, the gravity wave's [amplitude, x], or in "
        "turbulence the [share] of a random field of its own. If this is empty, they are drawn "
        "from the seed.",
    )


class Truth(Section):
    """The run that is observed and scored against."""

    perturbation: list[float] = Field(
        [],
        title="Perturbation",
        description="The truth's start, in the same form as a member's. If this is empty, it is "
        "drawn from the seed.",
    )
    refine: int = Field(
        1,
        ge=1,
        le=64,
        title="Refinement",
        description="The truth runs on a grid this many times as fine each way, which makes the "
        "members' model imperfect. It is averaged onto their grid to be observed and scored.",
    )


class Times(Section):
    """The analysis times, however a config states them."""

    @property
    def span(self) -> tuple[float, float, float]:
        """The first analysis time, the interval and the end, all in model time."""
        raise NotImplementedError

    @property
    def cycles(self) -> int:
        first, interval, end = self.span
        return math.floor((end - first) / interval + 1e-9) + 1

    def time(self, cycle: int) -> float:
        first, interval, _ = self.span
        return first + (cycle - 1) * interval if cycle else 0.0


class Cycling(Times):
    """The analysis times."""

    first: float = Field(
        gt=0, title="First analysis (s)", description="The model time of the first analysis."
    )
    interval: float = Field(
        gt=0, title="Interval (s)", description="The model time between two analyses."
    )
    end: float = Field(
        gt=0, title="End (s)", description="No analysis comes after this model time."
    )

    @property
    def span(self) -> tuple[float, float, float]:
        return self.first, self.interval, self.end


class Observations(Section):
    """What is observed: drawn from the truth, or read from a file."""

    variables: list[FieldName] = Field(
        ["rho_u", "rho_w"],
        title="Variables",
        description="The fields that are observed. With a file, the default is all that it has.",
    )
    fraction: float = Field(
        0.1,
        gt=0,
        le=1,
        title="Fraction",
        description="The share of the grid points that is observed in each cycle.",
    )
    noise: float = Field(
        0.05,
        gt=0,
        title="Noise",
        description="The standard deviation of an observation's error, as a share of the range "
        "from the field's least value to its greatest.",
    )
    error_std: PositiveFloat | dict[str, PositiveFloat] | None = Field(
        None,
        title="Error",
        description="The standard deviation of an observation's error in the field's own unit, as "
        "one number or as one for each field. It replaces noise.",
    )
    file: str | None = Field(
        None,
        min_length=1,
        title="File",
        description="A file of observations, or a pattern for several, which replaces the drawn "
        "ones. If it has no column of values, the truth is observed at its positions.",
    )

    def error_of(self, name: str) -> float | None:
        return self.error_std.get(name) if isinstance(self.error_std, dict) else self.error_std


class Scores(Section):
    """Scores beyond those at the analysis times."""

    every: float | None = Field(
        None,
        gt=0,
        title="Every (s)",
        description="The run is also scored at multiples of this model time. That doubles the "
        "model's work, and changes no state.",
    )


class Storage(Section):
    """What stays on the disk."""

    keep_cycles: int | None = Field(
        None,
        ge=1,
        title="Cycles to keep",
        description="Only the members' states of this many latest cycles are kept. With null, "
        "all are.",
    )


class Recovery(Section):
    """What happens when a member fails. These keys may change on an existing run."""

    halvings: int = Field(
        0,
        ge=0,
        le=20,
        title="Halvings",
        description="A forecast that blows up is tried again with half the time step, up to this "
        "many times. A rerun always allows at least 8.",
    )
    timeout: float | None = Field(
        None,
        gt=0,
        le=1e6,
        title="Time limit (s)",
        description="One member's step is killed after this many seconds by the clock, and tried "
        "again. With null there is no limit.",
    )
    min_members: int | None = Field(
        None,
        ge=2,
        title="Least members",
        description="The run goes on without the members whose forecasts failed, as long as this "
        "many succeeded. With null, all must succeed.",
    )
