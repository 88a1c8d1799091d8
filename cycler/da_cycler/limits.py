"""Refusing what cannot fit, before any of it is allocated."""

import shutil
from pathlib import Path

import psutil

from da_cycler.balancing import ARMS
from da_cycler.config import Experiment
from da_letkf import InputError

MAX_FORECASTS = 1_000_000
MODEL_STATES = 16  # the model's workspace, in states
ANALYSIS_COPIES = 4  # of the ensemble, while it is analysed or scored


def state_bytes(config: Experiment) -> int:
    return 8 * len(config.fields) * config.case.nx * (config.case.nz + 1)


def check_memory(config: Experiment, members: int) -> None:
    needed = state_bytes(config) * (MODEL_STATES + ANALYSIS_COPIES * members)
    if needed > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"case.nx = {config.case.nx}, case.nz = {config.case.nz}"
            + (f", ensemble.size = {members}" if members else "")
            + f": needs about {needed / 1e9:.1f} GB of memory; this machine has {memory / 1e9:.1f}"
        )


def disk_bytes(config: Experiment) -> int:
    """About what the finished run takes."""
    cycles, size = config.cycling.cycles, config.ensemble.size
    kept = min(cycles, (config.storage.keep_cycles or cycles) + 2)
    stages = sum(
        1 + ARMS[arm].assimilates + method.changes_state + bool(method.lookback)
        for arm in config.arms
        for method in [config.balancing(arm)]
    )
    return state_bytes(config) * (size * (1 + stages * kept) + cycles * (1 + len(config.arms)))


def check_disk(needed: int, root: Path) -> None:
    """What `root` holds already counts toward what is needed."""
    free = shutil.disk_usage(next(p for p in (root, *root.parents) if p.exists())).free
    if needed > free and needed > free + sum(f.stat().st_size for f in root.rglob("*.nc")):
        raise InputError(
            f"{root}: needs about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB are free. "
            "storage.keep_cycles keeps fewer states."
        )


def check_run(config: Experiment, root: Path) -> None:
    check_memory(config, config.ensemble.size)
    forecasts = config.cycling.cycles * config.ensemble.size * len(config.arms)
    if forecasts > MAX_FORECASTS:
        raise InputError(
            f"cycles × members × arms = {forecasts}: a run has at most {MAX_FORECASTS} forecasts"
        )
    check_disk(disk_bytes(config), root)
