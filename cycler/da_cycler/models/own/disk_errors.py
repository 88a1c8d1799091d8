"""Telling an error of the disk from a failure of the model, which may cost a member."""

import errno
import os
from pathlib import Path

from da_cycler.models.own import failed_attempts
from da_cycler.store import atomic

NO_ROOM = errno.ENOSPC, errno.EDQUOT
ERRORS = *NO_ROOM, errno.EFBIG, errno.EIO, errno.ESTALE


def disk_error(reason: str, log: Path, start: Path, folder: Path) -> str | None:
    """The error of the disk that explains a failed attempt in `folder`, if there is one.

    Either the model has reported it, or the folder has no room now for a state like `start`.
    """
    # A log may have the words of the other errors in any sense, as in "file too large, skipped".
    for said, errors in (reason, ERRORS), ("\n".join(failed_attempts.printed_last(log)), NO_ROOM):
        for words in map(os.strerror, errors):
            if words.lower() in said.lower():
                return words
    probe = folder / f".room{atomic.PARTIAL}"
    try:
        atomic.copy(start, probe)
        probe.unlink()
    except OSError as error:
        return error.strerror if error.errno in ERRORS else None
    return None
