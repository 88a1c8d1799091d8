"""The steps of a forecast of the blended model, and the states and imbalance read from them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from da_cycler.config.by_model import BlendedConfig
from da_cycler.metrics import rms
from da_model import Model, ModelError, State


def regime_from(state: State) -> Literal["blended", "compressible"]:
    """Return the regime for going on from a state. Every run starts with a blending step."""
    return "blended" if state.step == 0 else "compressible"


def steps_from(
    config: BlendedConfig, model: Model, state: State, stops: Sequence[float]
) -> Iterator[State]:
    """Yield the state after each step. The steps land on each stop, and end at the last."""
    for stop in stops:
        start = state
        for state in model.steps(start, stop, regime_from(start), config.blending.pressure):
            yield state


def side_trip(config: BlendedConfig, model: Model, state: State, time: float) -> State:
    """Return the state at a time within the next step. The forecast does not go on from it."""
    return model.forecast(state, time, regime_from(state), config.blending.pressure)


def imbalance(model: Model, before: State, after: State) -> float:
    """The root mean square change of p′ over a step, in Pa/s."""
    change = model.pressure_perturbation(after) - model.pressure_perturbation(before)
    return rms(change) / (after.time - before.time)


def imbalance_ahead(model: Model, states: Iterable[State]) -> float:
    """Return the imbalance of the first step from these states, or NaN if that step fails."""
    try:
        return rms([imbalance(model, s, next(model.steps(s, 2 * s.time))) for s in states])
    except ModelError:  # a diagnostic must not fail a run that balancing would save
        return math.nan
