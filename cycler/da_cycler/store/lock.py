"""One process at a time in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from da_letkf import InputError

LOCK = ".lock"


@contextmanager
def claim(root: Path) -> Iterator[None]:
    """Be the only process at work in a folder. The system frees the lock when a process dies."""
    lock = FileLock(root / LOCK, thread_local=False)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0.5)  # `is_live` holds it for an instant
    except Timeout:
        raise InputError(f"{root}: another process is running here") from None
    except OSError as error:
        raise InputError(f"{root}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def is_live(root: Path) -> bool:
    if not (root / LOCK).exists():
        return False
    try:
        with FileLock(root / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # someone else's run, or a read-only copy
        return False
