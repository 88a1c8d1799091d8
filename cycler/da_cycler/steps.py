"""The steps of a cycle, each a plain function from files to files.

A member's files carry `model_steps`, the count of all steps spent on it so far.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import da_letkf
from da_cycler import draws, observation_file, trajectory
from da_cycler.balancing.method import Member
from da_cycler.config import Experiment
from da_cycler.records import Output, read_record, write_state, write_table
from da_model import CASES, FIELDS, Grid, ModelError, State


def initialise(config: Experiment, member: int | None, out: Output) -> None:
    """A member's initial state, or the truth's for None."""
    model = config.build_model()
    state = CASES[config.case.kind].initial_state(
        model, draws.perturbation(config, member), imbalanced=config.case.initial == "imbalanced"
    )
    state.check()
    write_state(out, state, model.grid, model_steps=0)


def forecast(
    config: Experiment,
    start: Path,
    until: float,
    lookback: float,
    out: Output,
    earlier: Output | None = None,
) -> None:
    """Run to `until`. A balancing method may ask for the state `lookback` seconds before it too."""
    model, record = config.build_model(), read_record(start)
    first = state = before_earlier = record.state()
    imbalance = math.nan
    for following in trajectory.steps_from(config, model, first, until):
        if math.isnan(imbalance) and trajectory.regime_from(state) == "compressible":
            imbalance = trajectory.imbalance(model, state, following)
        state = following
        if state.time <= until - lookback:
            before_earlier = state
    cost = int(record.attributes["model_steps"]) + state.step - first.step
    if earlier:
        aside = trajectory.branch(config, model, before_earlier, until - lookback)
        cost += aside.step - before_earlier.step
        write_state(earlier, aside, model.grid)
    write_state(out, state, model.grid, model_steps=cost, imbalance=imbalance)


def observe(config: Experiment, cycle: int, truth: Path, out: Output) -> None:
    grid = config.build_model().grid
    write_table(out, draws.observe(config, read_record(truth).state(), grid, cycle), "obs")


def select_observations(config: Experiment, cycle: int, file: Path, out: Output) -> None:
    table = observation_file.read_by_cycle(config, file)
    write_table(out, observation_file.of_cycle(table, cycle), "obs")


def analyse(
    config: Experiment, forecasts: Sequence[Path], observations: Path, *outputs: Output
) -> None:
    """The outputs are the members, and then the feedback table."""
    *out, feedback = outputs
    grid = config.build_model().grid
    records = [read_record(path) for path in forecasts]
    priors = [record.state() for record in records]
    table = read_record(observations).table("obs")
    analysis = da_letkf.analyse(as_ensemble(priors, grid), table, config.analysis)
    fields = {name: analysis.ensemble[name].to_numpy() for name in config.fields}
    states = [
        replace(prior, **{name: values[member] for name, values in fields.items()})
        for member, prior in enumerate(priors)
    ]
    for member, state in enumerate(states):
        try:
            state.check()
        except ModelError as error:
            raise ModelError(f"in the analysis of member {member}, {error}") from None
    for output, state, record in zip(out, states, records, strict=True):
        write_state(output, state, grid, model_steps=int(record.attributes["model_steps"]))
    write_table(feedback, analysis.feedback, "obs")


def balance(
    config: Experiment, arm: str, member: Sequence[Path], until: float, out: Output
) -> None:
    """Apply the arm's method to a member's analysis, forecast and, if it asks, earlier state."""
    model = config.build_model()
    around, cost = read_member(member)
    balanced = config.balancing(arm).balance(model, around, until)
    balanced.state.check()
    write_state(out, balanced.state, model.grid, model_steps=cost + balanced.cost)


def read_member(paths: Sequence[Path]) -> tuple[Member, int]:
    records = [read_record(path) for path in paths]
    states = [record.state() for record in records]
    member = Member(analysis=states[0], forecast=states[1], earlier=states[-1])
    return member, int(records[0].attributes["model_steps"])


def as_ensemble(states: Sequence[State], grid: Grid) -> xr.Dataset:
    fields = {
        name: (("member", *FIELDS[name].dims), np.stack([state.fields[name] for state in states]))
        for name in states[0].fields
    }
    return xr.Dataset(fields, coords=grid.coordinates())
