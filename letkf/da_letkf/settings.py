"""What a user can choose about an analysis: the `analysis` section of a config."""

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, field_validator

from da_letkf.filter.tapers import TAPERS
from da_letkf.formats.dates import iso
from da_letkf.functions import anchor

if TYPE_CHECKING:
    TaperName = str
else:
    TaperName = Literal[tuple(TAPERS)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Localisation(_Section):
    """How far an observation reaches."""

    taper: TaperName = Field(
        default="gaussian",
        title="Taper",
        description="How an observation's weight falls with distance. The paper's taper is a "
        "truncated gaussian, and gaspari_cohn reaches zero size/2 cells away.",
    )
    size: int | None = Field(
        default=11,
        ge=2,
        le=1_000_000_000,
        title="Region size",
        description="The width of the local region, in cells of an evenly spaced grid. With null "
        "there is no localisation, and every observation counts in full everywhere.",
    )
    radius: float | None = Field(
        default=None,
        gt=0,
        title="Radius",
        description="The distance at which the Gaspari–Cohn taper reaches zero, in the "
        "coordinates' unit, or in km on longitude and latitude. It replaces size and taper.",
    )
    vertical_radius: float | None = Field(
        default=None,
        gt=0,
        title="Vertical radius",
        description="The vertical distance at which a separate Gaspari–Cohn taper reaches zero, in "
        "the vertical coordinate's unit. If given, size or radius holds in the horizontal alone.",
    )


class Relaxation(_Section):
    """How far the analysis ensemble is drawn back to the forecast's, about its own mean."""

    rtps: float = Field(
        default=0.0,
        ge=0,
        le=1,
        title="Relaxation to prior spread",
        description="The analysis's spread goes this share of the way back to the forecast's.",
    )
    rtpp: float = Field(
        default=0.0,
        ge=0,
        le=1,
        title="Relaxation to prior perturbations",
        description="Each member's departure from the mean goes this share of the way back "
        "to the forecast's.",
    )


class Grid(_Section):
    """What the members' files do not say about their grid."""

    periodic: dict[str, PositiveFloat] = Field(
        default={},
        title="Periods",
        description="The period of each dimension that wraps round, by the dimension's name and "
        "in its coordinate's unit.",
    )


class Settings(_Section):
    """The settings of the LETKF."""

    model_config = ConfigDict(title="Analysis")

    update: Literal["all", "observed"] = Field(
        default="all",
        title="Update",
        description="With all, every field learns from all observations. With observed, only the "
        "observed fields change, each from the observations of fields on its own points.",
    )
    inflation: float = Field(
        default=1.0,
        ge=1,
        le=100,
        title="Inflation",
        description="The forecast's covariance is multiplied by this factor, so the spread grows "
        "by its square root. With 1 there is no inflation.",
    )
    localisation: Localisation = Field(
        default=Localisation(),
        title="Localisation",
        description="How far an observation reaches.",
    )
    relaxation: Relaxation = Field(
        default=Relaxation(),
        title="Relaxation",
        description="How far the analysis ensemble is drawn back to the forecast's.",
    )
    outlier_threshold: float | None = Field(
        default=None,
        gt=0,
        title="Outlier threshold",
        description="Leave out observations further than this from the forecast mean, in "
        "standard deviations of the innovation. If not given, none is left out.",
    )
    fields: list[str] = Field(
        default=[],
        title="Fields",
        description="The names of the fields that may change. If this is empty, all may.",
    )
    lower_bounds: dict[str, float] = Field(
        default={},
        title="Lower bounds",
        description="The least value that the analysis may give a field, by the field's name "
        "and in its unit.",
    )
    grid: Grid = Field(
        default=Grid(),
        title="Grid",
        description="What the members' files do not say about their grid.",
    )
    time: int | float | str | None = Field(
        default=None,
        title="Time",
        description="Which record to analyse in files that hold several times: a date, a value "
        "of the time such as 5.0, or a whole number for its index, with -1 for the last.",
    )
    operator: str | None = Field(
        default=None,
        pattern=r"^.+:\w+$",
        title="Observation operator",
        description="Your own function in place of interpolation, as file.py:name or "
        "package.module:name. It takes the ensemble and the table of observations, and returns "
        "an array of (member, observation).",
    )

    @field_validator("time", mode="before")
    @classmethod
    def _check_time(cls, time: Any) -> Any:
        time = time.isoformat() if isinstance(time, date) else time
        if isinstance(time, str) and time.strip().removeprefix("-").isdecimal():
            return int(time)
        if not (iso(time) if isinstance(time, str) else type(time) in (int, float, type(None))):
            raise ValueError("should be a date such as 2001-01-01T06:00, or an index such as -1")
        return time

    def anchored(self, folder: str | os.PathLike[str]) -> Self:
        """A copy in which the relative paths are absolute, as seen from `folder`."""
        changes: dict[str, Any] = {}
        if self.operator:
            changes["operator"] = anchor(self.operator, Path(folder))
        return self.model_copy(update=changes)
