"""What a user can choose about an analysis: the `analysis` section of a config."""

from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ConfigDict, Field

from da_letkf.filter.tapers import TAPERS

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
