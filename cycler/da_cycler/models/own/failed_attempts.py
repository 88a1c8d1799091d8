"""What is kept of an attempt that failed, and what its message shows of it."""

import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

from da_cycler.store import folders, own_states

HEADER = "# The digest of the model's code: "
LAST_LINES = 8


def keep(root: Path, state: Path, folder: Path) -> str:
    """Move the attempt's folder to where pruning spares it. Returns the end of the message."""
    name = "_".join(state.relative_to(root).with_suffix("").parts)
    places = (root / "failed" / f"{name}_try_{n}" for n in itertools.count(1))
    kept, log = next(place for place in places if not place.exists()), own_states.log_path(state)
    kept.parent.mkdir(exist_ok=True)
    folders.make_writable(folder)  # so that it can be moved now, and deleted later
    folder.rename(kept)
    with suppress(OSError):
        shutil.copyfile(log, kept / log.name)
    return f".\n  Its folder and log are kept in {kept}{log_ending(log)}"


def log_ending(log: Path) -> str:
    """The log's last lines, as the end of a message."""
    lines = "".join(f"\n    {line[:300]}" for line in printed_last(log)[-LAST_LINES:])
    return f". The log ends:{lines}" if lines else ""


def keep_killed(root: Path, state: Path) -> str:
    """The same for an attempt whose worker was killed, if it got as far as its folder."""
    found = sorted(own_states.workspaces(state), key=lambda folder: folder.stat().st_mtime)
    return keep(root, state, found[-1]) if found else ""


def printed_last(log: Path) -> list[str]:
    try:
        with log.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 8000, 0))
            text = file.read().decode(errors="replace")
    except OSError:
        return []
    printed = [
        line for line in text.splitlines() if line.strip() and not line.startswith((HEADER, "$ "))
    ]
    # A terminal would obey the control characters.
    return ["".join(c if c.isprintable() else " " for c in line) for line in printed]
