"""The incremental analysis update: the increment enters as a steady forcing."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ConfigDict, Field

from da_cycler.balancing.method import Balanced, Balancing, Member, too_short
from da_model import Model, State


class IncrementalUpdate(Balancing):
    """In the arm iau, each member runs again through a window centred on the analysis time."""

    model_config = ConfigDict(title="Incremental analysis update")

    window: float = Field(
        gt=0,
        title="Window (s)",
        description="The increment is added over this many seconds, which are at most the "
        "interval. The default follows the interval.",
    )

    @classmethod
    def defaults(cls, given: Mapping[str, float], smoothing_time: float) -> dict[str, Any]:
        return {"window": smoothing_time}

    @property
    def lookback(self) -> float:
        return self.window / 2

    def timing_error(self, first: float, interval: float) -> str | None:
        if self.window > interval:
            return (
                f"window = {self.window:g}: the windows would overlap; "
                f"it should be at most cycling.interval, {interval:g}"
            )
        if self.lookback >= first:
            return (
                f"window = {self.window:g}: the first window would reach back to time 0; "
                f"it should be less than twice cycling.first, {first:g}"
            )
        return too_short("window", self.window, first, interval)

    def balance(self, model: Model, member: Member, until: float) -> Balanced:
        """∂x/∂t = model(x) + (analysis − forecast) / window."""
        forecast = member.forecast.fields
        increment = {name: q - forecast[name] for name, q in member.analysis.fields.items()}

        def add(state: State, share: float) -> State:
            fields: dict[str, Any] = {n: q + share * increment[n] for n, q in state.fields.items()}
            return replace(state, **fields)

        state, end = member.earlier, min(until, member.analysis.time + self.window / 2)
        while not math.isclose(state.time, end, rel_tol=1e-14):
            dt = model.step_size(state, end)
            # Half before the step and half after, or a moving flow would get it too early or late.
            half = dt / self.window / 2
            state = add(model.step(add(state, half), dt), half)
        return Balanced(replace(state, time=end), cost=state.step - member.earlier.step)
