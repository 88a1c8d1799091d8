"""Refusing, before it starts, work that cannot fit in memory or on the disk."""

import resource
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from da_letkf.errors import InputError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> int:
    """The bytes that this process may have: the machine's, its job's, or those of `ulimit`."""
    return min(psutil.virtual_memory().total, *_cgroup_limits(), *_ulimit_room(), sys.maxsize)


def memory_held() -> int:
    return psutil.Process().memory_info().rss


def memory_peak() -> int:
    """The most bytes that this process has ever held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)


def memory_left(limit: int | None = None) -> int:
    """The bytes that this process may still take, and within `limit` in all if that is given."""
    totals = [*_cgroup_limits(), limit or sys.maxsize]
    return min(psutil.virtual_memory().available, min(totals) - memory_held(), *_ulimit_room())


def require_memory(needed: float, task: str) -> None:
    if needed < 1e8:  # less than the libraries took, and a cycling run asks often
        return
    available = min(psutil.virtual_memory().available, memory_limit())
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            "is available."
        )


def _cgroup_limits() -> Iterator[int]:
    """The memory limits of this process's control group and of those above, where Slurm sets it."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for folder in own, *own.parents:
            with suppress(OSError, ValueError):  # it is not mounted, or says "max"
                yield int((_CGROUPS / top / folder / name).read_text())


def _ulimit_room() -> Iterator[int]:
    """The bytes left under `ulimit -v` and `-d`, which count the loaded libraries too."""
    for kind, used in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - getattr(psutil.Process().memory_info(), used, 0), 0)


def require_disk(needed: float, folder: Path, existing: Path) -> None:
    """Refuse if `folder` lacks room. `existing` is it, or its nearest parent that exists."""
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"{folder} needs about {needed / 1e9:.3g} GB on the disk, and {free / 1e9:.3g} GB "
            "is free."
        )
