"""The steps that give a cycle its observations: drawn from the truth, or from the user's file."""

import hashlib
import math
from pathlib import Path

import numpy as np
import pandas as pd

from da_cycler.config.seeds import generator
from da_cycler.models.interface import Model, State
from da_cycler.store.records import Output, write_table
from da_cycler.store.run_directory import RunDirectory, input_name
from da_letkf import InputError, read_observations

MEASURED = ("value", "error_std", "forecast", "forecast_spread", "analysis", "analysis_spread")


def observe(model: Model, cycle: int, truth: Path, out: Output) -> None:
    write_observations(model, out, draw(model, model.read(truth), cycle))


def select(model: Model, cycle: int, file: Path, out: Output) -> None:
    write_observations(model, out, of_cycle(read_by_cycle(model, file), cycle))


def write_observations(model: Model, out: Output, table: pd.DataFrame) -> None:
    """A table of observations or their feedback, with the names and units that CF asks for."""
    labels = {str(name): {"long_name": str(name).replace("_", " ")} for name in table}
    units = {name: field.units for name, field in model.fields.items()}
    found = {units.get(name, "") for name in table["variable"].unique()}
    for name, label in labels.items():
        if name in MEASURED:
            mixed = "; ".join(f"{unit} for {field}" for field, unit in units.items())
            label |= {"units": min(found)} if len(found) == 1 else {"comment": f"In {mixed}."}
        elif name == "time":
            label["units"] = model.time_unit
        elif name in model.coordinates:
            label["units"] = str(model.coordinates[name][2].get("units", ""))
    labels[""] = {
        "Conventions": "CF-1.10",
        "title": "Observations",
        "history": "Written by da-cycler",
    }
    stated = {name: {k: v for k, v in label.items() if v} for name, label in labels.items()}
    write_table(out, table, "obs", stated)


def draw(model: Model, truth: State, cycle: int) -> pd.DataFrame:
    """Noisy values of the truth at random grid points, the same for all fields on one grid."""
    config, tables = model.config, []
    for name in sorted(config.observations.variables):
        field = truth.fields[name].ravel()
        unmasked = np.flatnonzero(np.isfinite(field))
        count = math.ceil(round(config.observations.fraction * len(unmasked), 9))
        random = generator(config, f"points on {model.fields[name].dims[-1]}", cycle)
        points = unmasked[np.sort(random.choice(len(unmasked), count, replace=False))]
        error = config.observations.noise * np.ptp(field[unmasked])
        noise = generator(config, f"noise on {name}", cycle).normal(0, error, count)
        table = pd.DataFrame(
            {"time": truth.time, "variable": name}
            | model.locate(name, points)
            | {"value": field[points] + noise, "error_std": error}
        )
        # A uniform field has no range to scale an error by, so it is not observed.
        tables.append(table if error > 0 else table.head(0))
    return pd.concat(tables, ignore_index=True)


def positions(model: Model) -> list[str]:
    """The position columns of this model's observations."""
    nowhere = np.empty(0, np.int64)
    return list(dict.fromkeys(c for name in model.fields for c in model.locate(name, nowhere)))


def read_own_copy(run: RunDirectory, model: Model) -> pd.DataFrame | None:
    """The user's observations as the run keeps them, if it has such."""
    path = run.observation_file
    if path is None:
        return None
    if not path.is_file() or run.root / input_name(path.read_bytes(), path.suffix) != path:
        raise InputError(
            f"{path}: the run's copy of its observations is missing or damaged. "
            "`cycler run` with the original config and this --out restores it."
        )
    return read_by_cycle(model, path)


def read_by_cycle(model: Model, path: Path) -> pd.DataFrame:
    """Each row with the cycle within half an interval of it, or 0 if it is not used.

    A time midway between two analyses goes to the earlier one, so that raising the end of a run
    takes nothing from its last cycle.
    """
    config = model.config
    table = read_observations(path, positions(model), require_time=True, variables=model.fields)
    chosen = table["variable"].isin(config.observations.variables or table["variable"])
    cycling = config.cycling
    intervals = (table["time"].to_numpy() - cycling.first) / cycling.interval
    cycle = np.maximum(np.ceil(intervals - 0.5 - 1e-9), 0) + 1
    inside = (intervals >= -0.5 - 1e-9) & (cycle <= cycling.cycles)
    return table.assign(cycle=np.where(inside & chosen, cycle, 0).astype(int), chosen=chosen)


def of_cycle(table: pd.DataFrame, cycle: int) -> pd.DataFrame:
    return (
        table[table["cycle"] == cycle]
        .drop(columns=["row", "cycle", "chosen"])
        .reset_index(drop=True)
    )


def fingerprint(table: pd.DataFrame) -> str:
    """Of the values alone, however the file spells them."""
    numbers = table.drop(columns="variable").to_numpy(np.float64)
    numbers = np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8")
    return hashlib.sha256(",".join(table["variable"]).encode() + numbers.tobytes()).hexdigest()


def left_out(table: pd.DataFrame) -> list[str]:
    """A warning for the rows that belong to no cycle."""
    others, table = int((~table["chosen"]).sum()), table[table["chosen"]]
    untimed = int((~np.isfinite(table["time"])).sum())
    reasons = {
        "are not of observations.variables": others,
        "have no time": untimed,
        "lie more than half an interval from every analysis": (table["cycle"] == 0).sum() - untimed,
    }
    return [f"Left out {count} observations that {why}." for why, count in reasons.items() if count]
