"""The interface of a way to bring an analysis back into balance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from da_cycler.section import Section
from da_model import Model, State


@dataclass(frozen=True)
class Member:
    """The states of one member that a balancing method may use."""

    analysis: State
    forecast: State
    earlier: State  # the forecast, `lookback` seconds before the analysis


@dataclass(frozen=True)
class Balanced:
    state: State  # where the next forecast starts
    cost: int  # model steps taken to get there


class Balancing(Section):
    """A method is its settings and `balance`. This one, the base of the rest, does nothing."""

    changes_state: ClassVar[bool] = True

    @classmethod
    def defaults(cls, given: Mapping[str, float], smoothing_time: float) -> dict[str, Any]:
        """Return the defaults that depend on the numbers given in this section, or on the case.

        `smoothing_time` is how many seconds a filter can span without smearing the flow.
        """
        return {}

    @property
    def lookback(self) -> float:
        """How long before the analysis the method takes up the forecast, in seconds."""
        return 0.0

    def timing_error(self, first: float, interval: float) -> str | None:
        """Say why the settings do not suit these analysis times, or return None if they do.

        The message starts with the key at fault.
        """
        return None

    def balance(self, model: Model, member: Member, until: float) -> Balanced:
        """Return the member's balanced state. A method that can stop early stops at `until`."""
        return Balanced(member.analysis, cost=0)


class Unbalanced(Balancing):
    """The forecast starts from the analysis as it is."""

    changes_state: ClassVar[bool] = False


def too_short(key: str, seconds: float, first: float, interval: float) -> str | None:
    """Return an error message if a duration would be lost in the rounding of the model's time."""
    least = 1e-6 * max(first, interval)
    return f"{key} = {seconds:g}: should be at least {least:g}" if seconds < least else None
