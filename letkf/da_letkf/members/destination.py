"""The folder that an analysis is written to: all of it appears, or none."""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from da_letkf.errors import InputError
from da_letkf.resources import require_disk
from da_letkf.scratch.drafts import remove_folder

_HIDDEN, _LOCK = ".unfinished-", ".unfinished.lock"


@contextmanager
def staging(out: Path, size: int) -> Iterator[tuple[Path, Path]]:
    """Yield two hidden folders, for results and for scratch. On success the results move to `out`.

    Raises InputError if `out` is not empty, or has no room for `size` bytes.
    """
    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{out} cannot be a folder, since {existing} is a file.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{out} cannot be written: there is no permission for {existing}.")
    # Resolved, as new/.. does not exist yet, and then is the folder that holds the inputs.
    folder = out.resolve()
    _require_empty(out, apart_from=_unfinished(folder))  # before even a lock is put there
    with _made(folder), _locked(out) as is_alone:
        for abandoned in _unfinished(folder) if is_alone else []:
            remove_folder(abandoned)
        _require_empty(out)
        require_disk(size, out, folder)
        hidden = Path(tempfile.mkdtemp(prefix=_HIDDEN, dir=folder))
        try:
            (results := hidden / "results").mkdir()
            (scratch := hidden / "scratch").mkdir()
            yield results, scratch
            remove_folder(scratch)  # first, so that syncing need not write it to the disk
            for path in filter(Path.is_file, results.rglob("*")):
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            _require_empty(out, apart_from=[hidden])  # the lock does not keep out other programs
            for entry in list(results.iterdir()):
                entry.rename(folder / entry.name)
        finally:
            remove_folder(hidden)


def _require_empty(out: Path, apart_from: Collection[Path] = ()) -> None:
    for entry in out.resolve().iterdir() if out.resolve().is_dir() else []:
        if entry.name != _LOCK and entry not in apart_from:
            raise InputError(
                f"{out} already holds {entry.name}, and nothing is ever overwritten. "
                "Name a new or an empty folder."
            )


def _unfinished(folder: Path) -> list[Path]:
    """The hidden folders of analyses that are running, or were killed."""
    ours = {"results", "scratch", "scratch-removed", "lock"}
    found = []
    for hidden in folder.glob(f"{_HIDDEN}*"):
        with suppress(OSError):
            if all(entry.name in ours for entry in hidden.iterdir()):
                found.append(hidden)
    return found


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make the folder and its parents, and afterwards remove those that are still empty."""
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):
            for each in created:
                each.rmdir()


@contextmanager
def _locked(out: Path) -> Iterator[bool]:
    """Keep other analyses out. It yields False on a file system that has no locks."""
    path = out.resolve() / _LOCK
    with ExitStack() as stack:
        lock = FileLock(path, timeout=0)
        try:
            stack.enter_context(lock)
        except Timeout:
            raise InputError(
                f"Another analysis is writing to {out}. Name another folder."
            ) from None
        except (OSError, NotImplementedError):
            pass
        stack.callback(path.unlink, missing_ok=True)
        yield lock.is_locked
