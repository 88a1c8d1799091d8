"""One call of a user's code, whichever kind it is."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

INPUT, OUTPUT = "input.nc", "output.nc"


@dataclass(frozen=True)
class Call:
    """It works in `folder`, which has INPUT and the carried files, and must leave OUTPUT there."""

    folder: Path
    log: Path
    times: dict[str, Any]  # start, end and duration, as the user's code knows them
    labels: dict[str, int]  # member, cycle and seed
    parameters: dict[str, Any]


class Runner(Protocol):
    def check(self, sample: Call) -> None:
        """Raise InputError if a call like this one could not even start."""

    def digest(self) -> str:
        """Changes when the code does."""

    def run(self, call: Call) -> None:
        """Raises ModelFailed with the reason."""
