"""Processes on this machine as the workers."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from functools import partial

from da_cycler.for_flows import Stopped
from da_flows.workers.interface import Result, Watch
from da_flows.workers.process import WorkerProcess

START_SECONDS = 300  # a start that takes longer counts toward the step's time


class LocalWorkers:
    """Worker processes that each load `kernels`. One that dies is replaced, and fails one call."""

    def __init__(self, size: int, kernels: Sequence[str] = ("LETKF",)) -> None:
        self.size, self._kernels = size, kernels
        self._closed, self._changing = False, threading.Lock()
        self._started: dict[int, Future[object]] = {}
        self._warm: set[int] = set()
        self._processes: dict[int, WorkerProcess] = {}
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        try:
            for index in range(size):
                self._start(index)
                self._idle.put(index)
        except BaseException:
            self.close()
            raise

    def _start(self, index: int) -> None:
        # Neighbours start with different packages, and so compile them side by side.
        kernels = sorted(self._kernels, reverse=index % 2 == 0)
        with self._changing:
            if not self._closed:
                self._warm.discard(index)
                self._processes[index] = WorkerProcess()
                self._started[index] = self._processes[index].submit(partial(_set_up, kernels))

    def _replace(self, index: int) -> None:
        self._processes[index].stop()
        self._start(index)

    def call(self, function: Callable[[], Result], watch: Watch | None = None) -> Result:
        index, watch = self._idle.get(), watch or Watch()
        process = self._processes[index]
        try:
            if watch.warm_up and index not in self._warm:
                self._started[index] = process.submit(watch.warm_up)
                self._warm.add(index)
            wait([self._started[index]], START_SECONDS)
            watch.began()
            future = process.submit(function)
            if wait([future], watch.seconds).not_done:
                self._replace(index)
                raise watch.timed_out()
            return future.result()
        except Exception as error:
            if self._closed:
                raise Stopped from None
            if isinstance(error, BrokenExecutor):
                self._replace(index)
            raise
        finally:
            self._idle.put(index)

    def close(self) -> None:
        with self._changing:
            self._closed = True
        with ThreadPoolExecutor(self.size) as threads:  # each may wait for a program to clean up
            list(threads.map(WorkerProcess.stop, self._processes.values()))


def _set_up(kernels: Sequence[str]) -> None:
    from da_cycler.for_flows import Job  # noqa: F401  (now, rather than in the first task)
    from da_flows.workers.compilation import load_kernels

    load_kernels(*kernels)
