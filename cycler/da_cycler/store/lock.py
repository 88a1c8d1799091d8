"""One process at a time in a folder."""

import errno
import fcntl
import os
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from da_cycler.store.atomic import PARTIAL
from da_letkf import InputError

LOCK = ".lock"
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some Lustre and NFS mounts


def file_lock(path: Path) -> BaseFileLock:
    """Return a lock that the system frees when its process dies, if the file system has flock.

    Otherwise the lock file names its process, whose death shows only on the same machine.
    """
    with tempfile.TemporaryFile(dir=path.parent, prefix=".", suffix=PARTIAL) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in NO_FLOCK:
                return SoftFileLock(path, thread_local=False)
    return FileLock(path, thread_local=False)


@contextmanager
def claim(root: Path) -> Iterator[None]:
    """Lock a folder for this process, or raise InputError if another is at work in it."""
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = file_lock(root / LOCK)
        lock.acquire(timeout=0.5)  # `is_live` holds it for an instant
    except Timeout:
        raise InputError(
            f"{root}: another process is running here{stale_lock_hint(root)}"
        ) from None
    except OSError as error:
        raise InputError(f"{root}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def stale_lock_hint(root: Path) -> str:
    """Return how to remove a dead job's lock, to end a message that a folder is in use.

    It is empty where the file system has flock, since no lock outlives its process there.
    """
    if not isinstance(file_lock(root / LOCK), SoftFileLock):
        return ""
    return (
        ", or one has left its lock. This file system has no flock, so a job that died on another "
        f"machine keeps it. If none is running, remove it: rm {shlex.quote(str(root / LOCK))}"
    )


def is_live(root: Path) -> bool:
    try:
        descriptor = os.open(root / LOCK, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # shared: others may be looking too
    except OSError as error:
        if error.errno in NO_FLOCK:  # an empty file is what flock leaves, as in a copied run
            return os.fstat(descriptor).st_size > 0 and _names_a_live_process(root / LOCK)
        return error.errno in (errno.EWOULDBLOCK, errno.EACCES)
    finally:
        os.close(descriptor)
    return False


def _names_a_live_process(path: Path) -> bool:
    try:
        with SoftFileLock(path, timeout=0.06):  # its first try removes a dead process's file
            return False
    except Timeout:
        return True
    except OSError:  # someone else's run, or a read-only copy
        return False
