"""Processes on this machine as the workers."""

import os
import queue
import re
import signal
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait

import loky

from da_flows import spare_garbage_collection
from da_flows.orphans import exit_with
from da_flows.workers.interface import Result, Stopped, Watch

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP", "NUMBA")}
START_SECONDS = 300  # a start that takes longer counts toward the step's time


class LocalWorkers:
    """A pool of one process for each worker, so that a death costs only that worker's task."""

    def __init__(self, size: int) -> None:
        loky.set_loky_pickler("pickle")  # setting up cloudpickle costs a tenth of a quick step
        self.size, self._closed = size, False
        self._started: dict[int, Future[int]] = {}
        self._warm: set[int] = set()
        self._pools = [self._start(index) for index in range(size)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index in range(size):
            self._idle.put(index)

    def _start(self, index: int) -> loky.ProcessPoolExecutor:
        self._warm.discard(index)
        pool = loky.ProcessPoolExecutor(
            1, initializer=_set_up, initargs=(os.getpid(), index), env=ONE_THREAD
        )
        self._started[index] = pool.submit(int)  # starts the process now, while the server starts
        return pool

    def call(self, function: Callable[[], Result], watch: Watch | None = None) -> Result:
        index, watch = self._idle.get(), watch or Watch()
        pool = self._pools[index]
        try:
            if watch.warm_up and watch.seconds and index not in self._warm:
                self._started[index] = pool.submit(watch.warm_up)
                self._warm.add(index)
            wait([self._started[index]], START_SECONDS)
            watch.began()
            future = pool.submit(function)
            if wait([future], watch.seconds).not_done:
                pool.shutdown(kill_workers=True)
                self._pools[index] = self._start(index)
                raise watch.timed_out()
            result: Result = future.result()
            return result
        except Exception as error:
            if self._closed:
                raise Stopped from None
            if isinstance(error, BrokenExecutor):
                self._pools[index] = self._start(index)
                code = re.search(r"\{((SIG[A-Z]+|EXIT)\(-?\d+\))\}", str(error))
                raise BrokenExecutor(
                    "its worker process died" + (f" with {code[1]}" if code else "")
                ) from None
            raise
        finally:
            self._idle.put(index)

    def close(self) -> None:
        self._closed = True
        for pool in self._pools:
            pool.shutdown(kill_workers=True)


def _set_up(owner: int, index: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the owner to handle
    exit_with(owner, with_children=True)  # a user's function may have started some
    spare_garbage_collection()
    import da_cycler.cycle.plan  # noqa: F401  (now, rather than in the first task)
    from da_flows.workers.compilation import PACKAGES, load_kernels

    # Neighbours start with different packages, and so compile them side by side.
    load_kernels(*sorted(PACKAGES, reverse=index % 2 == 0))
