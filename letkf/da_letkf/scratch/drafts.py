"""How a task on another process changes files, so that it may be run again at any time.

A cluster repeats a task whose worker it takes for dead, even long after the task has ended, and
that worker may be running still. So a task only writes drafts of its own. The process that asked
for it moves them into place, for the one execution whose result it takes.
"""

import errno
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

Drafts = dict[Path, Path]  # by the file that each is to replace

_TASK: ContextVar[tuple[Path, Drafts] | None] = ContextVar("task", default=None)


@contextmanager
def drafting(folder: Path) -> Iterator[Drafts]:
    """Within this, changes to files go to drafts in `folder`."""
    drafts: Drafts = {}
    token = _TASK.set((folder, drafts))
    try:
        yield drafts
    finally:
        _TASK.reset(token)


def to_read(path: Path) -> Path:
    """The file with this task's own changes, if it has made any."""
    return task[1].get(path, path) if (task := _TASK.get()) else path


def to_write(path: Path) -> Path:
    """Where to write the whole of a file. Outside a task, that is the file itself."""
    if not (task := _TASK.get()):
        return path
    folder, drafts = task
    if path not in drafts:
        drafts[path] = folder / uuid.uuid4().hex
    return drafts[path]


def to_edit(path: Path) -> Path:
    """Where to change a part of a file. A task gets a copy."""
    source, draft = to_read(path), to_write(path)
    if source != draft:
        shutil.copyfile(source, draft)
    return draft


def accept(drafts: Drafts) -> None:
    for path, draft in drafts.items():
        try:
            draft.replace(path)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            with replacing(path) as copy:  # on another file system
                shutil.move(draft, copy)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name beside `path` to write to, which replaces it if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_folder(folder: Path) -> None:
    """It is renamed first, so that a task that is still running can add nothing to it."""
    with suppress(OSError):
        folder = folder.rename(folder.with_stem(f"{folder.stem}-removed"))
    shutil.rmtree(folder, ignore_errors=True)
