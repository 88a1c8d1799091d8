"""The kinds of step in a run, with all that the rest of the code needs to know of each.

A new kind takes an entry here, and a method of `StepBuilder` that adds its steps to the plan.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self


@dataclass(frozen=True)
class Traits:
    # An arm has one for each member, and `status` shows it in that member's column.
    is_per_member: bool = False
    # For a step that runs the model for one member: how many cycles after its own lies the
    # forecast that it belongs to. It is halved, redone and lost with that forecast.
    forecast_offset: int | None = None
    # Its file has rows for scores.csv, and `status` shows it in the column of the scores.
    is_score: bool = False
    # It runs forecasts again only to look at them. A run's config may add or drop such steps.
    is_diagnostic: bool = False
    # On a large ensemble its pieces are shared among the workers.
    works_in_pieces: bool = False


class Kind(StrEnum):
    """The names go into fingerprints and stored files, so they must never change."""

    INITIALISE = "initialise", Traits()
    FORECAST = "forecast", Traits(is_per_member=True, forecast_offset=0)
    OBSERVE = "observe", Traits()
    ANALYSE = "analyse", Traits(works_in_pieces=True)
    REDRAW = "redraw", Traits(is_per_member=True)
    BALANCE = "balance", Traits(is_per_member=True, forecast_offset=1)
    BETWEEN = "between", Traits(is_score=True, is_diagnostic=True)
    SCORE = "score", Traits(is_score=True)

    traits: Traits

    def __new__(cls, name: str, traits: Traits) -> Self:
        kind = str.__new__(cls, name)
        kind._value_, kind.traits = name, traits
        return kind

    @property
    def runs_the_model(self) -> bool:
        return self.traits.forecast_offset is not None


KINDS = {kind.value: kind for kind in Kind}
MEMBER_KINDS = [kind for kind in Kind if kind.traits.is_per_member]
SCORING_KINDS = [kind for kind in Kind if kind.traits.is_score]
MODEL_KINDS = [kind for kind in Kind if kind.runs_the_model]
