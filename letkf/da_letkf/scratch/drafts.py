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
    """Redirect the block's changes to files into drafts in `folder`, and yield those drafts."""
    drafts: Drafts = {}
    token = _TASK.set((folder, drafts))
    try:
        yield drafts
    finally:
        _TASK.reset(token)


def to_read(path: Path) -> Path:
    """Return the path to read: this task's draft of the file if it has one, or else the file."""
    return task[1].get(path, path) if (task := _TASK.get()) else path


def to_write(path: Path) -> Path:
    """Return the path at which to write a whole file: a draft in a task, or else the file."""
    if not (task := _TASK.get()):
        return path
    folder, drafts = task
    if path not in drafts:
        drafts[path] = folder / uuid.uuid4().hex
    return drafts[path]


def to_edit(path: Path) -> Path:
    """Return the path at which to change part of a file: a copy in a task, or else the file."""
    source, draft = to_read(path), to_write(path)
    if source != draft:
        shutil.copyfile(source, draft)
    return draft


def accept(drafts: Drafts) -> None:
    """Move each draft over the file that it is to replace."""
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
    """Yield a temporary path beside `path`, which replaces it if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_folder(folder: Path) -> None:
    """Delete a folder, renaming it first so that a task that still runs can add nothing to it."""
    with suppress(OSError):
        folder = folder.rename(folder.with_stem(f"{folder.stem}-removed"))
    shutil.rmtree(folder, ignore_errors=True)
