"""The folder that an analysis is written to: all of it appears, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from da_letkf.errors import InputError
from da_letkf.resources import require_disk


def check_destination(out: Path, size: int) -> None:
    """Refuse a folder that has anything to lose, or no room for `size` bytes."""
    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{out} cannot be a folder, since {existing} is a file.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{out} cannot be written: there is no permission for {existing}.")
    # Resolved, as new/.. does not exist yet, and then is the folder that holds the inputs.
    if out.resolve().is_dir() and (held := next(out.resolve().iterdir(), None)):
        raise InputError(
            f"{out} already holds {held.name}, and nothing is ever overwritten. "
            "Name a new or an empty folder."
        )
    require_disk(size, out, existing)


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A hidden folder whose contents move up into `out` if the block succeeds."""
    out = out.resolve()
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    hidden = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    try:
        yield hidden
        for path in filter(Path.is_file, hidden.rglob("*")):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        for entry in list(hidden.iterdir()):
            entry.rename(out / entry.name)
    finally:
        shutil.rmtree(hidden)
        with suppress(OSError):  # they are not empty: the analysis is in them
            for folder in created:
                folder.rmdir()
