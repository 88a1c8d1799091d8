"""The steps that score an arm. Their small files hold all that the report needs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from da_cycler import metrics
from da_cycler.cycle.ensembles import blocks, opened
from da_cycler.cycle.observing import compare
from da_cycler.metrics import Columns
from da_cycler.models.interface import Array, FieldInfo, ForecastSpec, Model, State, named
from da_cycler.store.records import Output, read_record, table_variables, write_record, write_table


class RepeatedForecast(NamedTuple):
    """A forecast to run again for scoring, with the files that its start was balanced from."""

    spec: ForecastSpec
    start: Path
    balancing_inputs: Sequence[Path]


def score(
    model: Model,
    truth: Path | None,
    observations: Path,
    forecasts: Sequence[Path],
    analyses: Sequence[Path],
    factors: Path | None,
    out: Output,
) -> None:
    """Score one cycle. With `analyses`, `observations` is their feedback file."""
    observed = read_record(observations)
    with (
        opened(model, [truth] if truth else [], out.path) as truths,
        opened(model, forecasts, out.path) as priors,
        opened(model, analyses, out.path) as posteriors,
    ):
        true, feedback = next(iter(truths), None), observed.columns("obs")
        if not analyses:
            compared = compare(model, priors, pd.DataFrame(feedback))
            feedback = {str(name): column.to_numpy() for name, column in compared.items()}
        by_variable = _by_variable(feedback)
        whole = model.diagnose(priors, posteriors)
        rows = [
            row | whole.get(stage, {})
            for stage, states in {"forecast": priors, "analysis": posteriors}.items()
            if states
            for row in _rows(model, stage, states, true, by_variable)
        ]
        pictures = _pictures(model, priors, true)
    for name, values in read_record(factors).arrays.items() if factors else ():
        if field := model.fields.get(name):
            pictures.setdefault(
                inflation_map_name(field), _picture(_levels(values, field), field, "1")
            )
    variables = table_variables(pd.DataFrame(rows), "row")
    # A model's own names must not be taken for the table's.
    ours = {"row", "rank", *variables, *(dim for dims, *_ in variables.values() for dim in dims)}
    for name, (dims, values, attributes) in model.coordinates.items():
        if dims == (name,) and name not in ours and values.dtype == np.float64:
            plain = {key: each for key, each in attributes.items() if isinstance(each, str | float)}
            variables[name] = dims, values, plain
    for name, (dims, values, attributes) in pictures.items():
        own = name.startswith("ranks_")
        dims = tuple(f"{dim}_" if dim in ours and not own else dim for dim in dims)
        variables[name] = dims, values, attributes
    notes = {key: text for key, text in observed.attributes.items() if key == "warnings"}
    write_record(out, variables, notes)


def score_between(
    model: Model, times: Sequence[float], repeats: Sequence[RepeatedForecast], out: Output
) -> None:
    """Score at `times` by running a cycle's forecasts again, so that asking changes none of them.

    If there is a truth, its forecast is the last of `repeats`.
    """
    paths = [_states_on(model, repeat, times) for repeat in repeats]
    truths = paths.pop() if model.config.truth else iter(())
    rows = []
    for time, states in zip(times, zip(*paths, strict=True), strict=True):
        true = next(truths, None)
        # A filter in time has no state to offer before the middle of its span.
        if all(math.isclose(state.time, time) for state in states):
            rows += [row | {"time": time} for row in _rows(model, "between", states, true, {})]
    write_table(out, pd.DataFrame(rows) if rows else pd.DataFrame({"time": []}), "row")


def _states_on(model: Model, repeat: RepeatedForecast, times: Sequence[float]) -> Iterator[State]:
    """Yield a member's states at these times. Early ones may lie within its balancing."""
    begun = model.read(repeat.start).time
    early = [time for time in times if time < begun]
    for time in early:
        yield model.balance(replace(repeat.spec, until=time), repeat.balancing_inputs)
    if later := times[len(early) :]:
        yield from model.forecast(repeat.spec, repeat.start, later, {})


def mapped_levels(field: FieldInfo) -> list[int]:
    """Return the first, middle and last level of a 3-D field, which are those that get maps."""
    return sorted({0, field.shape[0] // 2, field.shape[0] - 1})


def inflation_map_name(field: FieldInfo) -> str:
    """The name of the map of the inflation, which fields on the same points share."""
    return f"inflation_on_{'_'.join(field.dims)}"


def _levels(values: Array, field: FieldInfo) -> Array:
    values = values.reshape(field.shape)
    return np.asarray(values[mapped_levels(field)] if len(field.dims) == 3 else values, float)


def _picture(values: Array, field: FieldInfo, units: str | None = None) -> Any:
    dims = (f"{field.dims[0]}_mapped", *field.dims[1:]) if len(field.dims) == 3 else field.dims
    return dims, values.astype(np.float32), {"units": units or field.units}


def _by_variable(feedback: Columns) -> dict[str, Columns]:
    names = feedback["variable"]
    rows = {name: np.flatnonzero(names == name) for name in sorted(set(names.tolist()) - {""})}
    return {name: {key: each[own] for key, each in feedback.items()} for name, own in rows.items()}


def _rows(
    model: Model,
    stage: str,
    states: Sequence[State],
    truth: State | None,
    feedback: Mapping[str, Columns],
) -> Iterator[dict[str, Any]]:
    fields = states[0].fields
    for name in dict.fromkeys([*fields, *feedback]):  # a user's operator may observe other things
        row = {"time": states[0].time, "stage": stage, "variable": name}
        period = named(model.fields, name).period
        if name in fields:
            row |= metrics.pooled_scores(_unmasked(states, truth, name, period))
        if name in feedback:
            row |= metrics.innovation_scores(feedback[name], stage, period)
        yield row


def _unmasked(
    states: Sequence[State], truth: State | None, name: str, period: float | None
) -> Iterator[tuple[Array, Any]]:
    """Yield a field's ensemble and truth in parts, at the points where both have values."""
    for points, ensemble in blocks(states, name):
        true = truth.fields[name].reshape(-1)[points].astype(np.float64) if truth else None
        if period:
            ensemble = metrics.unwrap_around_mean(ensemble, period)
            true = (
                None if true is None else metrics.unwrap_near(true, ensemble.mean(axis=0), period)
            )
        valid = np.isfinite(ensemble).all(axis=0) & (true is None or np.isfinite(true))
        if valid.all():
            yield ensemble, true
        elif valid.any():
            yield ensemble[:, valid], None if true is None else true[valid]


def _pictures(model: Model, states: Sequence[State], truth: State | None) -> dict[str, Any]:
    """Return the forecast's maps and rank histograms, as variables for the file of scores."""

    def mapped(state: State, name: str, field: FieldInfo) -> Array:
        return _levels(model.values(state, name), field)

    def mean(name: str, field: FieldInfo) -> Array:
        if field.period:
            members = np.array([mapped(state, name, field) for state in states])
            return np.asarray(
                metrics.unwrap_around_mean(members, field.period).mean(axis=0) % field.period
            )
        return np.asarray(sum(mapped(state, name, field) for state in states) / len(states))

    pictures = {}
    for name, field in (model.derived or model.fields).items():
        pictures[f"{name}_mean"] = _picture(mean(name, field), field)
        pictures[f"{name}_member"] = _picture(mapped(states[0], name, field), field)
        if truth:
            pictures[f"{name}_truth"] = _picture(mapped(truth, name, field), field)
    for name, field in model.fields.items() if truth else ():
        assert truth
        true = mapped(truth, name, field)
        error = metrics.unwrap_near(mean(name, field), true, field.period) - true
        pictures[f"error_{name}"] = _picture(error, field)
        parts = (
            metrics.rank_histogram(*part) for part in _unmasked(states, truth, name, field.period)
        )
        pictures[f"ranks_{name}"] = (("rank",), sum(parts, np.zeros(len(states) + 1)), {})
    return pictures
