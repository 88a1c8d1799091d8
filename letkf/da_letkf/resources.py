"""Refusing, before it starts, work that cannot fit in memory or on the disk."""

import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from da_letkf.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(needed: float, task: str) -> None:
    if needed < 1e8:  # less than the libraries took, and a cycling run asks often
        return
    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        available = min(available, int(_CONTAINER_LIMIT.read_text()))
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            "is available."
        )


def require_disk(needed: float, folder: Path, existing: Path) -> None:
    """`existing` is `folder`, or the nearest above it that is there already."""
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"{folder} needs about {needed / 1e9:.3g} GB on the disk, and {free / 1e9:.3g} GB "
            "is free."
        )
