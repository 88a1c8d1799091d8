"""Threads that share batches of calls, each of which lasts a fraction of a millisecond.

A sleeping thread can take longer to wake than a batch lasts, so between batches these threads watch
a counter instead. They go to sleep when no batch has come for a while.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from da_model.kernels.waiting import watch


class Batch:
    """The calls function(0) … function(count − 1). Each is made by whoever claims it first."""

    def __init__(self, function: Callable[[int], Any], count: int) -> None:
        self.function = function
        self.unclaimed = dict.fromkeys(range(count), True)
        self.results: list[Any] = [None] * count
        self.done = np.zeros(count, np.int64)
        self.error: BaseException | None = None

    def work(self, thread: int, threads: int) -> None:
        """Do this thread's share, whose data is in its cache, and then what others have left."""
        count = len(self.results)
        first, last = count * thread // threads, count * (thread + 1) // threads
        for n in [*range(first, last), *range(count - 1, last - 1, -1), *range(first - 1, -1, -1)]:
            if self.unclaimed.pop(n, False):
                try:
                    self.results[n] = self.function(n)
                except BaseException as error:
                    self.error = error
                self.done[n] = 1


class Crew:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads - 1)
        self._helpers: dict[int, Future[None]] = {}
        self._posted = np.zeros(1, np.int64)

    def map(self, function: Callable[[int], Any], count: int) -> list[Any]:
        """Return function(0) … function(count − 1), computed by the caller and the helpers.

        The caller never waits for a helper that has not begun, but makes that helper's calls
        itself.
        """
        self._batch = batch = Batch(function, count)
        for thread in range(1, self._threads):
            if thread not in self._helpers or self._helpers[thread].done():
                self._helpers[thread] = self._pool.submit(self._help, thread)
        self._posted[0] += 1
        batch.work(0, self._threads)
        for n in range(count):
            while not batch.done[n]:
                watch(batch.done, n, 0)
        if batch.error:
            raise batch.error
        return batch.results

    def _help(self, thread: int) -> None:
        while True:
            seen = int(self._posted[0])
            self._batch.work(thread, self._threads)
            if not watch(self._posted, 0, seen):
                return
