"""Refusing what cannot fit, before any of it is allocated."""

import shutil
from pathlib import Path

from da_cycler.balancing import ARMS
from da_cycler.config.experiment import Experiment
from da_letkf import InputError, memory_limit

MAX_FORECASTS = 1_000_000
MODEL_STATES = 16  # the model's workspace, in states
ANALYSIS_COPIES = 4  # of the ensemble, while it is analysed or scored


def check_memory(state_bytes: int, members: int, model: str) -> None:
    needed = state_bytes * (MODEL_STATES + ANALYSIS_COPIES * members)
    if needed > (memory := memory_limit()):
        raise InputError(
            model
            + (f", with ensemble.size = {members}," if members else "")
            + f" needs about {needed / 1e9:.1f} GB of memory, "
            f"and this machine, its job or ulimit allows {memory / 1e9:.1f}"
        )


def disk_bytes(config: Experiment, state_bytes: int) -> int:
    """About what the finished run takes."""
    cycles, size = config.cycling.cycles, config.ensemble.size
    kept = min(cycles, (config.storage.keep_cycles or cycles) + 2)
    stages = sum(
        1 + ARMS[arm].assimilates + method.changes_state + bool(method.lookback)
        for arm in config.arms
        for method in [config.balancing(arm)]
    )
    return state_bytes * (size * (1 + stages * kept) + cycles * (1 + len(config.arms)))


def check_disk(needed: int, root: Path) -> None:
    """What `root` holds already counts toward what is needed."""
    free = shutil.disk_usage(next(p for p in (root, *root.parents) if p.exists())).free
    if needed > free and needed > free + sum(f.stat().st_size for f in root.rglob("*.nc")):
        raise InputError(
            f"{root}: needs about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB are free. "
            "storage.keep_cycles keeps fewer states."
        )


def check_count(config: Experiment) -> None:
    forecasts = config.cycling.cycles * config.ensemble.size * len(config.arms)
    if forecasts > MAX_FORECASTS:
        raise InputError(
            f"cycles × members × arms = {forecasts}: a run has at most {MAX_FORECASTS} forecasts"
        )
