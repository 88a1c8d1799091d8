"""The steps that give a cycle its observations: drawn from the truth, or from the user's files."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import da_letkf
from da_cycler.config.seeds import generator
from da_cycler.cycle.ensembles import as_ensemble
from da_cycler.cycle.stored_observations import stored_rows
from da_cycler.models.interface import Array, Model, State
from da_cycler.store import atomic
from da_cycler.store.records import Output, write_table

MEASURED = ("value", "error_std", "forecast", "forecast_spread", "analysis", "analysis_spread")


def observe(model: Model, cycle: int, truth: Path, out: Output) -> None:
    write_observations(model, out, draw(model, model.read(truth), cycle))


def select(model: Model, cycle: int, rows: Path, out: Output) -> None:
    write_observations(model, out, stored_rows(model, rows, cycle))


def restore(kept: Path, out: Output) -> None:
    atomic.copy(kept, out.path)


def observe_network(model: Model, cycle: int, rows: Path, truth: Path, out: Output) -> None:
    """Observe the truth, with noise, at the positions in the user's file."""
    true, table = model.read(truth), stored_rows(model, rows, cycle)
    errors = {
        name: _error(model, name, true.fields[name]) if name in true.fields else np.nan
        for name in table["variable"].unique()
    }
    error = table["error_std"].fillna(table["variable"].map(errors).astype(float))
    table = table.assign(time=true.time, error_std=error.where(error > 0))
    probes = table.assign(value=0.0, error_std=1.0)
    exact = compare(model, [true], probes)["forecast"]
    noise = generator(model.config, "noise on the network", cycle).normal(size=len(table))
    table = table.assign(value=exact + table["error_std"] * noise)
    for name in errors.keys() & true.fields.keys():
        rows = table["variable"] == name
        values = table.loc[rows, "value"].to_numpy()
        table.loc[rows, "value"] = _wrapped(model, name, true.fields[name], values)
    write_observations(model, out, table)


def compare(model: Model, states: Sequence[State], table: pd.DataFrame) -> pd.DataFrame:
    """Compare states with observations, and return a feedback table that has no analysis."""
    return da_letkf.compare(as_ensemble(model, states), for_filter(model, table), model.analysis)


def for_filter(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Put one cycle's observations into the form that the LETKF takes."""
    if model.analysis.variables and "left_out" not in table:  # drawn, so in the fields' own names
        table = table.assign(left_out="")
    return model.for_filter(table)


def write_observations(
    model: Model, out: Output, table: pd.DataFrame, warnings: Sequence[str] = ()
) -> None:
    """Write observations or their feedback, with the names and units that CF asks for."""
    labels = {str(name): {"long_name": str(name).replace("_", " ")} for name in table}
    units = {name: field.units for name, field in model.fields.items()}
    found = {units.get(name, "") for name in table["variable"].unique()}
    for name, label in labels.items():
        if name in MEASURED:
            mixed = "; ".join(f"{unit} for {field}" for field, unit in units.items())
            label |= {"units": min(found)} if len(found) == 1 else {"comment": f"In {mixed}."}
        elif name == "time":
            label["units"] = model.clock.unit
            label["calendar"] = getattr(model.clock.date and model.clock.date(0), "calendar", "")
        elif name in model.coordinates:
            label["units"] = str(model.coordinates[name][2].get("units", ""))
    labels[""] = {
        "Conventions": "CF-1.10",
        "title": "Observations",
        "history": "Written by da-cycler",
    }
    labels[""]["warnings"] = "\n".join(warnings)
    stated = {name: {k: v for k, v in label.items() if v} for name, label in labels.items()}
    write_table(out, table, "obs", stated)


def draw(model: Model, truth: State, cycle: int) -> pd.DataFrame:
    """Draw noisy values of the truth at random points, which all fields on one grid share."""
    config, tables = model.config, []
    for name in sorted(config.observations.variables or model.fields):
        field = truth.fields[name].ravel()
        unmasked = np.flatnonzero(np.isfinite(field))
        count = math.ceil(round(config.observations.fraction * len(unmasked), 9))
        random = generator(config, f"points on {model.fields[name].dims[-1]}", cycle)
        points = unmasked[np.sort(random.choice(len(unmasked), count, replace=False))]
        error = _error(model, name, field)
        noise = generator(config, f"noise on {name}", cycle).normal(0, error, count)
        table = pd.DataFrame(
            {"time": truth.time, "variable": name}
            | model.locate(name, points)
            | {"value": _wrapped(model, name, field, field[points] + noise), "error_std": error}
        )
        # A uniform field has no range to scale an error by, so it is not observed.
        tables.append(table if error > 0 else table.head(0))
    return pd.concat(tables, ignore_index=True)


def _error(model: Model, name: str, field: Array) -> float:
    known, observations = field[np.isfinite(field)], model.config.observations
    if (given := observations.error_of(name)) or not known.size:
        return given or 0
    span = np.ptp(known)
    if (period := model.fields[name].period) and span <= period:
        # The range of directions is the circle without their widest gap.
        span = min(span, period - np.diff(np.sort(known)).max(initial=0))
    return float(observations.noise * span)


def _wrapped(model: Model, name: str, field: Array, values: Array) -> Array:
    """Noisy values of a direction, brought back into the turn that its field is written in."""
    if not (period := model.fields[name].period) or (np.abs(field) > period).any():
        return values
    start = -period / 2 if (field < 0).any() else 0.0
    return (values - start) % period + start
