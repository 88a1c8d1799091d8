"""The sections of a config that differ when the model is the user's own."""

import re
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from da_cycler.config import placeholders
from da_cycler.config.references import is_function
from da_cycler.config.sections import MAX_MEMBERS, Observations, Times
from da_cycler.config.yaml_text import with_switches
from da_cycler.section import Section
from da_letkf import parse_date, parse_duration

_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *")

Parameters = Annotated[dict[str, JsonValue], BeforeValidator(with_switches)]
Calendar = Literal[
    "standard",
    "gregorian",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
]


class ModelCode(Section):
    """The model. All but its parameters may change on an existing run."""

    model_config = ConfigDict(title="Model")

    function: str | None = Field(
        None,
        title="Function",
        description="A Python function forecast(state, start, end), as file.py:name or "
        "package.module:name.",
    )
    command: str | None = Field(
        None,
        title="Command",
        description="In place of a function, a program that reads the NetCDF file {input} and "
        "writes {output}.",
    )
    parameters: Parameters = Field(
        {},
        title="Parameters",
        description="Your model's settings. A function gets them as keyword arguments, and a "
        "command as placeholders.",
    )
    files: list[str] = Field(
        [],
        title="Files",
        description="These are copied to the folder in which the command runs. A name that ends "
        "in .template has its placeholders filled in, and loses that suffix.",
    )
    carry: list[str] = Field(
        [],
        title="Carried files",
        description="The names of other files that a command leaves in its folder for that "
        "member's next forecast.",
    )
    balance: str | None = Field(
        None,
        title="Balance",
        description="A function balance(state, time), or a second command, that balances each "
        "analysis in the arm dab.",
    )
    here: str = Field(
        default_factory=lambda: str(Path.cwd()),
        title="Folder",
        description="The folder that {here} stands for. By default it is the config's own.",
    )

    @field_validator("parameters")
    @classmethod
    def _names_are_free(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        for name in parameters:
            if name in placeholders.RESERVED or not name.isidentifier():
                taken = ", ".join(placeholders.RESERVED)
                raise ValueError(f"{name!r} should be a plain name, and none of {taken}")
        return parameters

    @field_validator("carry")
    @classmethod
    def _stay_in_the_folder(cls, names: list[str]) -> list[str]:
        for path in map(Path, names):
            if path.is_absolute() or ".." in path.parts or not path.name:
                raise ValueError(f"{path} should be a name within the command's own folder")
        return names

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.function is None) == (self.command is None):
            raise ValueError("give one of function and command")
        if self.function is None:
            return self
        for key, text in ("function", self.function), ("balance", self.balance):
            if text is not None and not is_function(text):
                raise ValueError(f"{key} should look like file.py:name or package.module:name")
        if self.files or self.carry:
            raise ValueError("files and carry are for a command; a function has only its state")
        return self


class InitialFiles(Section):
    """The initial ensemble, which all arms share."""

    model_config = ConfigDict(title="Ensemble")

    files: str = Field(
        min_length=1,
        title="Files",
        description="The members' NetCDF files, as a pattern such as members/*.nc. It may also be "
        "one file with a member dimension, or one state to perturb.",
    )
    size: int | None = Field(
        None,
        ge=2,
        le=MAX_MEMBERS,
        title="Members",
        description="How many members the ensemble has. By default it has all that the files "
        "hold; a smaller number takes the first of them.",
    )
    perturb: dict[str, PositiveFloat] = Field(
        {},
        title="Perturbations",
        description="Each member gets Gaussian noise in these fields, with this standard "
        "deviation.",
    )


class TruthFile(Section):
    """The run that is observed and scored against."""

    model_config = ConfigDict(title="Truth")

    file: str = Field(min_length=1, title="File", description="The truth's initial state.")
    parameters: Parameters = Field(
        {},
        title="Parameters",
        description="The parameters in which the truth differs from the members.",
    )


class OwnObservations(Observations):
    """What is observed: drawn from the truth, or read from files."""

    model_config = ConfigDict(title="Observations")

    variables: list[str] = Field(
        [],
        title="Variables",
        description="The fields that are observed. If this is empty, all are.",
    )


class NumbersOrDates(Times):
    """The analysis times, as numbers in the model's own unit or as dates."""

    model_config = ConfigDict(title="Cycling")

    start: str | None = Field(
        None,
        title="Start",
        description="The date of the initial states. Without it, times are plain numbers and the "
        "initial states are at 0.",
    )
    first: PositiveFloat | str | None = Field(
        None,
        title="First analysis",
        description="The time or date of the first analysis. By default it comes one interval "
        "after the start.",
    )
    interval: PositiveFloat | str = Field(
        title="Interval",
        description="The time between two analyses. With dates it has a unit, as in 6h.",
    )
    end: PositiveFloat | str = Field(
        title="End", description="No analysis comes after this time or date."
    )
    calendar: Calendar = Field(
        "standard", title="Calendar", description="The CF calendar that the dates are in."
    )

    @field_validator("start", "first", "interval", "end", mode="before")
    @classmethod
    def _as_number_or_text(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, timedelta):
            return f"{value.total_seconds():f}s"
        if isinstance(value, date) or hasattr(value, "calendar"):
            return value.isoformat()
        if info.field_name == "start":  # a number becomes text, and is then refused as a date
            return str(value) if isinstance(value, int | float) else value
        return float(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value

    @field_validator("calendar", mode="before")
    @classmethod
    def _in_any_case(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        first, _, end = self.span
        if end < first:
            raise ValueError(f"end = {self.end}: comes before the first analysis")
        return self

    @cached_property
    def span(self) -> tuple[float, float, float]:
        interval = self._number("interval")
        return (
            interval if self.first is None else self._number("first"),
            interval,
            self._number("end"),
        )

    def _number(self, key: str) -> float:
        """Return a key's value as model time, which with dates is in seconds since the start."""
        value = getattr(self, key)
        if self.start is None:
            if isinstance(value, str):
                raise ValueError(f"{key} = {value}: should be a number, or cycling.start a date")
            return float(value)
        try:
            self.moment(0)
        except ValueError as error:
            raise ValueError(f"start = {self.start}: {error}") from None
        try:
            if key == "interval":
                return parse_duration(str(value))
            seconds = self.time_of(str(value))
            if seconds <= 0:
                raise ValueError(f"should be later than the start, {self.start}")
        except ValueError as error:
            raise ValueError(f"{key} = {value}: {error}") from None
        return seconds

    def time_of(self, text: str) -> float:
        """Return the seconds from the start to the date in `text`."""
        start, end = self.moment(0), parse_date(text, self.calendar)
        if type(start) is not type(end):  # one lies before the years that Python's dates cover
            start, end = (as_cftime(each, self.calendar) for each in (start, end))
        return float((end - start).total_seconds())

    def moment(self, time: float) -> Any:
        """Convert a model time for the user's code, to a date or to a number of 14 digits.

        The rounding turns a sum such as 0.30000000000000004 into 0.3.
        """
        if self.start is None:
            return float(f"{time:.14g}")
        return parse_date(self.start, self.calendar) + timedelta(seconds=time)

    def placeholders(self, start: float, end: float) -> dict[str, Any]:
        duration = float(f"{end - start:.10g}")
        return {"start": self.moment(start), "end": self.moment(end), "duration": duration}


def as_cftime(date: Any, calendar: str) -> Any:
    """Return the cftime date with the same year, month, day and time in the given calendar."""
    import cftime

    year, month, day, hour, minute, second = date.timetuple()[:6]
    return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
