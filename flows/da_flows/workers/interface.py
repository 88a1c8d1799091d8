"""What a flow needs of its workers, wherever they are."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from da_cycler.for_flows import RunFailed, Stopped, TimedOut

Result = TypeVar("Result")

RETRY_DELAYS = [0.2, 1.0, 3.0]  # seconds


class WorkersLost(Stopped, RunFailed):
    """The workers are gone for good, so the run stops as if it had been interrupted."""


class WorkerCrashed(BrokenExecutor):
    """The code that a worker ran has ended its process, as opposed to a signal from outside."""


@dataclass(frozen=True)
class Watch:
    """The options for one call on a worker: its time limit, its warm-up and its isolation."""

    began: Callable[[], object] = lambda: None  # called once a worker has taken it up
    seconds: float | None = None  # its time limit from then on, after which TimedOut is raised
    warm_up: Callable[[], object] | None = None  # done in the worker before the clock starts
    needs_own_process: bool = False  # as a user's code does, which may crash

    def timed_out(self) -> TimedOut:
        return TimedOut(f"it reached the time limit of {self.seconds:g} s (recovery.timeout)")


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    def call(self, function: Callable[[], Result], watch: Watch | None = None) -> Result:
        """Call the function on a worker and return its result. A lost one raises BrokenExecutor."""

    def close(self) -> None:
        """Stop at once. Calls under way raise Stopped."""


def is_transient(error: object) -> bool:
    """Return whether an error may be temporary, so that another try could succeed."""
    return isinstance(error, OSError | BrokenExecutor | MemoryError | TimedOut)


@contextmanager
def stopped_on_error(workers: Workers) -> Iterator[None]:
    """Close the workers if the block raises. After Ctrl-C, Prefect would wait for their tasks."""
    try:
        yield
    except BaseException:
        workers.close()
        raise
