"""What a user can choose about an analysis: the `analysis` section of a config."""

import math
import os
import re
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import (
    BaseModel,
    ByteSize,
    ConfigDict,
    Field,
    PositiveFloat,
    TypeAdapter,
    field_validator,
    model_validator,
)

from da_letkf.filter.tapers import TAPERS
from da_letkf.formats.dates import iso
from da_letkf.formats.durations import parse_duration
from da_letkf.functions import anchor

if TYPE_CHECKING:
    TaperName = str
else:
    TaperName = Literal[tuple(TAPERS)]

_SIZE = TypeAdapter(ByteSize)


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
    log_pressure: bool = Field(
        default=False,
        title="Log-pressure",
        description="Take vertical distances, and interpolate, in the natural logarithm of "
        "pressure. A vertical radius of 0.7 then reaches from a pressure to half of it.",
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


class GridSettings(_Section):
    """What the members' files do not say about their grid."""

    model_config = ConfigDict(title="Grid")

    file: str | None = Field(
        default=None,
        title="Grid file",
        description="A NetCDF file with the longitudes, latitudes, levels or mask, if the members "
        "do not hold them.",
    )
    longitude: str | None = Field(
        default=None,
        title="Longitude",
        description="The variable of the longitudes, if no attribute or known name finds it.",
    )
    latitude: str | None = Field(
        default=None,
        title="Latitude",
        description="The variable of the latitudes, if no attribute or known name finds it.",
    )
    vertical: str | None = Field(
        default=None,
        title="Vertical positions",
        description="The variable that holds each point's height, depth or pressure.",
    )
    mask: str | None = Field(
        default=None,
        title="Mask",
        description="The variable that is zero where a point is out of the domain. If not given, "
        "land is found from well-known masks and from zeros in the sea's temperature or salinity. "
        "With the word none, it is not looked for.",
    )
    periodic: dict[str, PositiveFloat] = Field(
        default={},
        title="Periods",
        description="The period of each dimension that wraps round, by the dimension's name and "
        "in its coordinate's unit.",
    )

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if bool(self.longitude) != bool(self.latitude):
            raise ValueError("should name both the longitude and the latitude, or neither")
        return self


class Variable(_Section):
    """What a file of observations does not say about one of its variables."""

    field: str | None = Field(
        default=None,
        title="Field",
        description="The field that it observes, if that has another name.",
    )
    error_std: float | None = Field(
        default=None,
        gt=0,
        title="Error",
        description="The standard deviation of its error, in the observations' unit. It replaces "
        "the file's own.",
    )
    units: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        title="Unit",
        description="The unit of its values, such as degC. It replaces the file's own.",
    )
    flags: list[int] | None = Field(
        default=None,
        title="Good flags",
        description="The quality flags with which it is used, in place of the format's own rule.",
    )
    vertical: Literal["depth", "height", "altitude", "pressure", "none"] | None = Field(
        default=None,
        title="Vertical",
        description="What its level is. With none, it is used whatever its level is.",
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
    adaptive_inflation: float | None = Field(
        default=None,
        gt=0,
        le=10,
        title="Adaptive inflation",
        description="Each point learns its own factor from the innovations, starting at inflation. "
        "This is the factor's prior standard deviation, such as 0.1. With null it stays constant.",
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
    upper_bounds: dict[str, float] = Field(
        default={},
        title="Upper bounds",
        description="The greatest value that the analysis may give a field, by the field's name "
        "and in its unit.",
    )
    grid: GridSettings = Field(
        default=GridSettings(),
        title="Grid",
        description="What the members' files do not say about their grid.",
    )
    attributes: dict[str, dict[str, str | int | float | list[int | float] | None]] = Field(
        default={},
        title="Attributes",
        description="By each variable's name: attributes to read the members and the grid file "
        "with, such as {SALT: {units: psu}}. With null one is removed. No file changes.",
    )
    time: int | float | str | None = Field(
        default=None,
        title="Time",
        description="Which record to analyse in files that hold several times: a date, a value "
        "of the time such as 5.0, or a whole number for its index, with -1 for the last.",
    )
    window: PositiveFloat | str | None = Field(
        default=None,
        title="Time window",
        description="Leave out observations more than half of this from the members' time. It is "
        "a length such as 6h, or a number in the unit of the members' time.",
    )
    variables: dict[str, Variable] = Field(
        default={},
        title="Observed variables",
        description="By each variable's name in the observations' files: its field, and its "
        "error_std, units, vertical and good flags if needed. If any is listed, the others are "
        "left out.",
    )
    reader: str | None = Field(
        default=None,
        pattern=r"^.+:\w+$",
        title="Reader of observations",
        description="Your own function for a format that is not read otherwise, as file.py:name "
        "or package.module:name. It takes a file's path, and returns a pandas table.",
    )
    operator: str | None = Field(
        default=None,
        pattern=r"^.+:\w+$",
        title="Observation operator",
        description="Your own function in place of interpolation, as file.py:name or "
        "package.module:name. It takes the ensemble and the table of observations, and returns "
        "an array of (member, observation).",
    )
    memory: str | None = Field(
        default=None,
        title="Memory",
        description="The most that a process may take, such as 2GB. A larger ensemble is worked "
        "through in pieces, with the same result. If not given, it is what the machine or the "
        "job allows.",
    )

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory is None else int(_SIZE.validate_python(self.memory))

    @field_validator("memory", mode="before")
    @classmethod
    def _check_memory(cls, memory: Any) -> Any:
        if memory is None:
            return None
        # Slurm writes 2G. A bare number might mean bytes, megabytes or gigabytes.
        if stated := re.fullmatch(r"([\d.]+) *([kmgt]i?)b?", str(memory).strip(), re.IGNORECASE):
            with suppress(ValueError):
                if _SIZE.validate_python(size := f"{stated[1]}{stated[2]}B") > 0:
                    return size
        raise ValueError("should be a size with its unit, such as 500MB or 2GB")

    @field_validator("attributes", mode="before")
    @classmethod
    def _check_attributes(cls, given: Any) -> Any:
        def plain(key: str, value: Any) -> Any:
            # YAML reads `units: 1` as a number and `_Unsigned: true` as a flag, but both are text.
            if isinstance(value, bool) or (key == "units" and isinstance(value, int | float)):
                return str(value).lower()
            return value

        if not (isinstance(given, dict) and all(isinstance(v, dict) for v in given.values())):
            raise ValueError("should give attributes by variable, such as {SALT: {units: psu}}")
        return {name: {k: plain(k, v) for k, v in own.items()} for name, own in given.items()}

    @field_validator("time", mode="before")
    @classmethod
    def _check_time(cls, time: Any) -> Any:
        time = time.isoformat() if isinstance(time, date) else time
        if isinstance(time, str) and time.strip().removeprefix("-").isdecimal():
            return int(time)
        if isinstance(time, str) and not iso(time):
            time = iso(time, short_year=True) or time
        if not (iso(time) if isinstance(time, str) else type(time) in (int, float, type(None))):
            raise ValueError("should be a date such as 2001-01-01T06:00, or an index such as -1")
        return time

    @field_validator("window", mode="before")
    @classmethod
    def _check_window(cls, window: Any) -> Any:
        if isinstance(window, str):
            with suppress(ValueError):
                parse_duration(window)
                return window
            with suppress(ValueError):
                window = float(window)
        if not (window is None or (type(window) in (int, float) and 0 < window < math.inf)):
            raise ValueError("should be a length of time such as 6h, or a number above zero")
        return window

    def anchored(self, folder: str | os.PathLike[str]) -> Self:
        """A copy in which the relative paths are absolute, as seen from `folder`."""
        functions = {"operator": self.operator, "reader": self.reader}
        changes: dict[str, Any] = {k: anchor(f, Path(folder)) for k, f in functions.items() if f}
        if self.grid.file:
            file = str((folder / Path(self.grid.file).expanduser()).absolute())
            changes["grid"] = self.grid.model_copy(update={"file": file})
        return self.model_copy(update=changes)
