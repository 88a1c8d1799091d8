"""What a flow needs of its workers, wherever they are."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Protocol, TypeVar

Result = TypeVar("Result")

RETRY_DELAYS = [0.2, 1.0, 3.0]  # seconds


class Stopped(Exception):
    """The run was interrupted."""


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    def call(self, function: Callable[[], Result]) -> Result:
        """Run it on a worker, and wait. A lost worker raises BrokenExecutor."""

    def close(self) -> None:
        """Stop at once. Calls under way raise Stopped."""


def is_passing(error: object) -> bool:
    """Whether another try may succeed."""
    return isinstance(error, OSError | BrokenExecutor | MemoryError)


@contextmanager
def stopped_on_error(workers: Workers) -> Iterator[None]:
    """Inside a flow: after Ctrl-C, Prefect would otherwise wait for the tasks under way."""
    try:
        yield
    except BaseException:
        workers.close()
        raise
