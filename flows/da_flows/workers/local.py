"""Processes on this machine as the workers."""

import gc
import os
import queue
import signal
from collections.abc import Callable
from concurrent.futures import BrokenExecutor

import loky

from da_flows import GC_THRESHOLD
from da_flows.orphans import exit_with
from da_flows.workers.interface import Result, Stopped

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP", "NUMBA")}


class LocalWorkers:
    """A pool of one process for each worker, so that a death costs only that worker's task."""

    def __init__(self, size: int) -> None:
        self.size, self._closed = size, False
        self._pools = [self._start(index) for index in range(size)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index in range(size):
            self._idle.put(index)

    def _start(self, index: int) -> loky.ProcessPoolExecutor:
        pool = loky.ProcessPoolExecutor(
            1, initializer=_set_up, initargs=(os.getpid(), index), env=ONE_THREAD
        )
        pool.submit(int)  # starts the process now, while the server starts
        return pool

    def call(self, function: Callable[[], Result]) -> Result:
        index = self._idle.get()
        try:
            result: Result = self._pools[index].submit(function).result()
            return result
        except Exception as error:
            if self._closed:
                raise Stopped from None
            if isinstance(error, BrokenExecutor):
                self._pools[index] = self._start(index)
                raise BrokenExecutor("its worker process died") from None
            raise
        finally:
            self._idle.put(index)

    def close(self) -> None:
        self._closed = True
        for pool in self._pools:
            pool.shutdown(kill_workers=True)


def _set_up(owner: int, index: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the owner to handle
    exit_with(owner)
    gc.set_threshold(GC_THRESHOLD)
    import da_cycler.cycle.plan  # noqa: F401  (now, rather than in the first task)
    from da_flows.workers.compilation import PACKAGES, load_kernels

    # Neighbours start with different packages, and so compile them side by side.
    load_kernels(*sorted(PACKAGES, reverse=index % 2 == 0))
