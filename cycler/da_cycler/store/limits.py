"""Refusing what cannot fit, before any of it is allocated."""

import shutil
from pathlib import Path

from da_cycler.balancing import ARMS
from da_cycler.config.base import Config
from da_letkf import InputError, memory_limit

MAX_FORECASTS = 1_000_000
ANALYSIS_COPIES = 4  # of the ensemble, while it is analysed or scored in memory
STEPS_AT_ONCE = 4  # that may hold an ensemble: the arms' analyses, and their scores


def is_large(config: Config, state_bytes: int) -> bool:
    """Whether the ensemble would take too much of a process's memory, beside the program."""
    needed = ANALYSIS_COPIES * config.ensemble_size * state_bytes
    if limit := config.analysis.memory_bytes:
        return needed > max(limit - 400e6, limit / 8)
    return needed > 1e8 and STEPS_AT_ONCE * needed > memory_limit()


def check_memory(needed: int, model: str) -> None:
    if needed > (memory := memory_limit()):
        raise InputError(
            f"{model} needs about {needed / 1e9:.1f} GB of memory, "
            f"and this machine, its job or ulimit allows {memory / 1e9:.1f}"
        )


def disk_bytes(config: Config, state_bytes: int) -> int:
    """Estimate the disk space that the finished run takes."""
    cycles, size = config.cycling.cycles, config.ensemble_size
    kept = min(cycles, (config.storage.keep_cycles or cycles) + 2)
    stages = sum(
        1 + ARMS[arm].assimilates + method.changes_state + bool(method.lookback)
        for arm in config.arms
        for method in [config.balancing(arm)]
    )
    scratch = 2 * len(config.arms) * is_large(config, state_bytes)
    always = 1 + len(config.arms) * (2 if config.analysis.adaptive_inflation else 1)
    return state_bytes * (size * (1 + scratch + stages * kept) + cycles * always)


def check_disk(needed: int, root: Path) -> None:
    """Raise InputError if the disk is too small. The states already in `root` count as free."""
    free = shutil.disk_usage(next(p for p in (root, *root.parents) if p.exists())).free
    if needed > free and needed > free + sum(f.stat().st_size for f in root.rglob("*.nc")):
        raise InputError(
            f"{root}: needs about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB are free. "
            "storage.keep_cycles keeps fewer states."
        )


def check_count(config: Config) -> None:
    forecasts = config.cycling.cycles * config.ensemble_size * len(config.arms)
    if forecasts > MAX_FORECASTS:
        raise InputError(
            f"cycles × members × arms = {forecasts}: a run has at most {MAX_FORECASTS} forecasts"
        )
