"""The path of a forecast of the blended model, and states taken from it on the side."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from da_cycler.config.experiment import Experiment
from da_cycler.metrics import rms
from da_model import Model, ModelError, State


def regime_from(state: State) -> Literal["blended", "compressible"]:
    """Every run starts with a blending step."""
    return "blended" if state.step == 0 else "compressible"


def steps_from(config: Experiment, model: Model, start: State, until: float) -> Iterator[State]:
    return model.steps(start, until, regime_from(start), config.blending.pressure)


def branch(config: Experiment, model: Model, state: State, time: float) -> State:
    """The state at a time within the next step. The forecast itself never takes this step."""
    return model.forecast(state, time, regime_from(state), config.blending.pressure)


def states_at(
    config: Experiment, model: Model, start: State, until: float, times: Sequence[float]
) -> Iterator[State]:
    """The forecast from `start` to `until`, at rising times in that range."""
    path = steps_from(config, model, start, until)
    before, after = start, next(path, None)
    for time in times:
        while after is not None and after.time <= time:
            before, after = after, next(path, None)
        yield branch(config, model, before, time)


def imbalance(model: Model, before: State, after: State) -> float:
    """The root mean square change of p′ over a step, in Pa/s."""
    change = model.pressure_perturbation(after) - model.pressure_perturbation(before)
    return rms(change) / (after.time - before.time)


def imbalance_ahead(model: Model, states: Iterable[State]) -> float:
    """The imbalance that a forecast straight from these states would have."""
    try:
        return rms([imbalance(model, s, next(model.steps(s, 2 * s.time))) for s in states])
    except ModelError:  # a diagnostic must not fail a run that balancing would save
        return math.nan
