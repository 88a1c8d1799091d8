"""The steps that score an arm. Their small files hold all that the report needs."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import da_letkf
from da_cycler import scores, trajectory
from da_cycler.config import Experiment
from da_cycler.records import Output, read_record, table_variables, write_record, write_table
from da_cycler.steps import as_ensemble, read_member
from da_model import FIELDS, Model, ModelError, State


def score(
    config: Experiment,
    truth: Path | None,
    observations: Path,
    forecasts: Sequence[Path],
    analyses: Sequence[Path],
    out: Output,
) -> None:
    """Score one cycle. With `analyses`, `observations` is their feedback file."""
    model = config.build_model()
    true = read_record(truth).state() if truth else None
    records = [read_record(path) for path in forecasts]
    priors = [record.state() for record in records]
    feedback = read_record(observations).table("obs")
    if not analyses:
        feedback = da_letkf.compare(as_ensemble(priors, model.grid), feedback, config.analysis)

    whole = {
        "model_steps": sum(int(record.attributes["model_steps"]) for record in records),
        "imbalance": scores.rms([record.attributes["imbalance"] for record in records]),
    }
    rows = [row | whole for row in _rows("forecast", priors, true, feedback)]
    if analyses:
        posteriors = [read_record(path).state() for path in analyses]
        whole["imbalance"] = _imbalance_ahead(model, posteriors)
        whole["imbalance_before"] = _imbalance_ahead(model, priors)
        rows += [row | whole for row in _rows("analysis", posteriors, true, feedback)]
    table = table_variables(pd.DataFrame(rows), "row")
    write_record(out, table | model.grid.coordinates() | _pictures(model, priors, true), {})


def score_between(
    config: Experiment,
    arm: str,
    times: Sequence[float],
    until: float,
    truth: tuple[Experiment, Path] | None,
    members: Sequence[tuple[Experiment, Path, Sequence[Path]]],
    out: Output,
) -> None:
    """Score at `times` by running a cycle's forecasts again, so that asking changes none of them.

    Each member has its config, the start of its forecast, and what that was balanced from.
    """
    paths = [_retrace(own, arm, start, around, until, times) for own, start, around in members]
    truths = _retrace(truth[0], "noda", truth[1], (), until, times) if truth else iter(())
    rows = []
    for time, states in zip(times, zip(*paths, strict=True), strict=True):
        true = next(truths, None)
        # A filter in time has no state to offer before the middle of its span.
        if all(math.isclose(state.time, time) for state in states):
            rows += [row | {"time": time} for row in _rows("between", states, true)]
    write_table(out, pd.DataFrame(rows) if rows else pd.DataFrame({"time": []}), "row")


def _retrace(
    config: Experiment,
    arm: str,
    start: Path,
    around: Sequence[Path],
    until: float,
    times: Sequence[float],
) -> Iterator[State]:
    model, state = config.build_model(), read_record(start).state()
    early = [time for time in times if time < state.time]
    for time in early:
        yield config.balancing(arm).balance(model, read_member(around)[0], time).state
    yield from trajectory.states_at(config, model, state, until, times[len(early) :])


def _rows(
    stage: str, states: Sequence[State], truth: State | None, feedback: pd.DataFrame | None = None
) -> Iterator[dict[str, Any]]:
    for name in states[0].fields:
        row = {"time": states[0].time, "stage": stage, "variable": name}
        row |= scores.field_scores(_stack(states, name), truth.fields[name] if truth else None)
        if feedback is not None and (own := feedback["variable"].to_numpy() == name).any():
            row |= scores.innovation_scores(feedback[own], stage)
        yield row


def _stack(states: Sequence[State], name: str) -> scores.Array:
    return np.stack([state.fields[name] for state in states])


def _imbalance_ahead(model: Model, states: Sequence[State]) -> float:
    """The imbalance that a forecast straight from these states would have."""
    try:
        ahead = (next(model.steps(s, 2 * s.time)) for s in states)
        pairs = zip(states, ahead, strict=True)
        return scores.rms([trajectory.imbalance(model, *pair) for pair in pairs])
    except ModelError:  # a diagnostic must not fail a run that balancing would save
        return math.nan


def _pictures(model: Model, states: Sequence[State], truth: State | None) -> dict[str, Any]:
    """The forecast's maps and rank histograms."""

    def picture(values: scores.Array, name: str, units: str) -> Any:
        return FIELDS[name].dims, values.astype(np.float32), {"units": units}

    p_prime = np.stack([model.pressure_perturbation(state) for state in states])
    pictures = {
        "p_prime_mean": picture(p_prime.mean(axis=0), "P", "Pa"),
        "p_prime_member": picture(p_prime[0], "P", "Pa"),
    }
    if truth:
        pictures["p_prime_truth"] = picture(model.pressure_perturbation(truth), "P", "Pa")
        for name, true in truth.fields.items():
            ensemble = _stack(states, name)
            error = ensemble.mean(axis=0) - true
            pictures[f"error_{name}"] = picture(error, name, FIELDS[name].units)
            pictures[f"ranks_{name}"] = (("rank",), scores.rank_histogram(ensemble, true), {})
    return pictures
