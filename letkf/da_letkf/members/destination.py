"""The folder that an analysis is written to: all of it appears, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from da_letkf.errors import InputError
from da_letkf.resources import require_disk

_HIDDEN, _LOCK = ".unfinished-", "lock"


def check_destination(out: Path, size: int) -> None:
    """Refuse a folder that has anything to lose, or no room for `size` bytes."""
    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{out} cannot be a folder, since {existing} is a file.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{out} cannot be written: there is no permission for {existing}.")
    # Resolved, as new/.. does not exist yet, and then is the folder that holds the inputs.
    entries = list(out.resolve().iterdir()) if out.resolve().is_dir() else []
    if held := next((entry for entry in entries if not _is_abandoned(entry)), None):
        raise InputError(
            f"{out} already holds {held.name}, and nothing is ever overwritten. "
            "Name a new or an empty folder."
        )
    for entry in entries:
        shutil.rmtree(entry)
    require_disk(size, out, existing)


def _is_abandoned(entry: Path) -> bool:
    """Whether this is what an analysis left when it was killed."""
    if not (entry.name.startswith(_HIDDEN) and (entry / _LOCK).is_file()):
        return False
    with suppress(OSError), FileLock(entry / _LOCK, timeout=0):
        (entry / _LOCK).touch()
        return True
    return False


@contextmanager
def staging(out: Path) -> Iterator[tuple[Path, Path]]:
    """Two hidden folders: one whose contents move up into `out` if the block succeeds, and one
    for scratch."""
    out = out.resolve()
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    hidden = Path(tempfile.mkdtemp(prefix=_HIDDEN, dir=out))
    results, scratch = hidden / "results", hidden / "scratch"
    try:
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(hidden / _LOCK, timeout=0))
            results.mkdir()
            scratch.mkdir()
            yield results, scratch
            shutil.rmtree(scratch, ignore_errors=True)  # before any of it must go to the disk
            for path in filter(Path.is_file, list(results.rglob("*"))):
                if path.match(".*.partial"):  # of a worker that died
                    path.unlink()
                    continue
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            for entry in list(results.iterdir()):
                entry.rename(out / entry.name)
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
        with suppress(OSError):  # they are not empty: the analysis is in them
            for folder in created:
                folder.rmdir()
