"""Permits, which keep a step from writing into a run once nobody waits for it.

A cluster repeats a step whose worker it takes for dead, and that worker may be running still. By
then the step's files may have been pruned, or made anew with other settings.

A permit is a folder that exists while the run waits for the step. Each attempt at the step has a
folder in it, through which its files move into place. Removing that folder therefore stops the
attempt from changing the run, however far it has got.
"""

import errno
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_ATTEMPT: ContextVar[Path | None] = ContextVar("attempt", default=None)


@contextmanager
def granted(permit: Path) -> Iterator[None]:
    permit.mkdir()
    try:
        yield
    finally:
        _withdraw(permit)


def attempt(permit: Path, work: Callable[[], Result]) -> Result:
    """Stop any earlier attempt and do the work. Raise OSError if the permit has ended."""
    (own := permit / uuid.uuid4().hex).mkdir()
    for other in permit.iterdir():
        if other != own:  # two attempts could each write a part of one state's files
            _withdraw(other)
    token = _ATTEMPT.set(own)
    try:
        return work()
    finally:
        _ATTEMPT.reset(token)


def replace(source: Path, path: Path) -> None:
    """Rename a file. Within an attempt that is no longer wanted, raise OSError instead."""
    if own := _ATTEMPT.get():
        try:
            source = source.replace(own / uuid.uuid4().hex)
        except OSError as error:
            if error.errno != errno.EXDEV:  # the attempt is still wanted, but on another disk
                raise
    source.replace(path)


def _withdraw(folder: Path) -> None:
    """Remove a permit or an attempt. It is renamed first, as files could pass during a removal."""
    with suppress(OSError):
        folder = folder.rename(folder.with_stem(f"{folder.stem}-withdrawn"))
    shutil.rmtree(folder, ignore_errors=True)
