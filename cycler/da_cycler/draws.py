"""Random numbers. They depend on the seed, purpose, cycle and member, not on the order of work."""

import math

import numpy as np
import pandas as pd

from da_cycler.config import DEFAULT_SEED, Experiment
from da_model import CASES, FIELDS, Grid, State


def generator(config: Experiment, purpose: str, index: int = 0) -> np.random.Generator:
    seed = DEFAULT_SEED if config.seed is None else config.seed
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, *purpose.encode())))


def given_perturbation(config: Experiment, member: int | None) -> list[float]:
    """What the config says of a member, or of the truth for None. Empty if it is to be drawn."""
    if member is None:
        return config.truth.perturbation if config.truth else []
    return config.ensemble.perturbations[member] if config.ensemble.perturbations else []


def perturbation(config: Experiment, member: int | None) -> tuple[float, ...]:
    random = generator(config, "truth") if member is None else generator(config, "member", member)
    ranges = CASES[config.case.kind].perturbation_ranges
    return tuple(given_perturbation(config, member) or (random.uniform(*r) for r in ranges))


def observe(config: Experiment, truth: State, grid: Grid, cycle: int) -> pd.DataFrame:
    """Noisy values of the truth at random grid points, the same for all fields on one grid."""
    tables = []
    for name in sorted(config.observations.variables):
        field, (z, x) = truth.fields[name], FIELDS[name].dims
        count = math.ceil(round(config.observations.fraction * field.size, 9))
        points = generator(config, f"points on {x}", cycle).choice(field.size, count, replace=False)
        rows, columns = np.unravel_index(np.sort(points), field.shape)
        error = config.observations.noise * np.ptp(field)
        noise = generator(config, f"noise on {name}", cycle).normal(0, error, count)
        table = pd.DataFrame(
            {
                "time": truth.time,
                "variable": name,
                "x": getattr(grid, x)[columns],
                "z": getattr(grid, z)[rows],
                "value": field[rows, columns] + noise,
                "error_std": error,
            }
        )
        # A uniform field has no range to scale an error by, so it is not observed.
        tables.append(table if error > 0 else table.head(0))
    return pd.concat(tables, ignore_index=True)
