"""A user's observations, shared out among the cycles."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from da_cycler.config import Experiment
from da_letkf import read_observations
from da_model.reading import NETCDF_LOCK

COLUMNS = ["time", "variable", "x", "z", "value", "error_std"]


def read_by_cycle(config: Experiment, path: Path) -> pd.DataFrame:
    """Each row with the cycle within half an interval of it, or 0 if it is not used.

    A time midway between two analyses goes to the earlier one, so that raising the end of a run
    takes nothing from its last cycle.
    """
    with NETCDF_LOCK:
        table = read_observations(path, ("x", "z"), require_time=True, variables=config.fields)
    chosen = table["variable"].isin(config.observations.variables or table["variable"])
    cycling = config.cycling
    intervals = (table["time"].to_numpy() - cycling.first) / cycling.interval
    cycle = np.maximum(np.ceil(intervals - 0.5 - 1e-9), 0) + 1
    inside = (intervals >= -0.5 - 1e-9) & (cycle <= cycling.cycles)
    return table.assign(cycle=np.where(inside & chosen, cycle, 0).astype(int), chosen=chosen)


def of_cycle(table: pd.DataFrame, cycle: int) -> pd.DataFrame:
    return table.loc[table["cycle"] == cycle, COLUMNS].reset_index(drop=True)


def fingerprint(table: pd.DataFrame) -> str:
    """Of the values alone, however the file spells them."""
    numbers = table[COLUMNS].drop(columns="variable").to_numpy(np.float64)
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
