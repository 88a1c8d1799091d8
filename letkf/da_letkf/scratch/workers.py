"""The threads or the cluster that share an analysis, and how much each may hold at a time."""

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from da_letkf.resources import memory_left
from da_letkf.scratch.drafts import Drafts, accept, drafting, remove_folder

Item = TypeVar("Item")
Result = TypeVar("Result")

_FUNCTION = "function.pickle"
_MB = 2**20
_PER_THREAD = 48 * _MB  # the least free memory for which a thread is started
_SHARES = 6  # a task holds its portion, and temporaries of a few times that


@dataclass(frozen=True)
class Workers:
    """`count` threads, or that many tasks at once on an executor whose processes see `folder`."""

    folder: Path | None = None
    limit: int | None = None  # the most memory that each process may take, in bytes
    count: int = 1
    executor: Executor | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self.folder, self.limit)  # a task's copy has no threads or executor

    @property
    def portion(self) -> int:
        """The bytes that one task should take up, given what this process holds by now."""
        share = memory_left(self.limit) // (_SHARES * self._threads())
        least = min(2 * _MB, (self.limit or 2**60) // 16)
        return min(max(share, least), 128 * _MB)

    def new_path(self) -> Path:
        assert self.folder
        return self.folder / uuid.uuid4().hex

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the function's result for each item, in order.

        The function may change files only by way of the module `drafts`, since it may be run twice.
        """
        if self.executor:
            yield from self._map_elsewhere(self.executor, function, items)
        elif (count := self._threads()) == 1:
            yield from map(function, items)
        else:
            with ThreadPoolExecutor(count) as pool:
                yield from _in_order(pool, count, function, items)

    def _map_elsewhere(
        self, executor: Executor, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Map on the executor, with a temporary folder for the function and the tasks' drafts.

        A task that is repeated after the folder is gone cannot load the function, so changes
        nothing.
        """
        (folder := self.new_path()).mkdir()
        try:
            with (folder / _FUNCTION).open("wb") as file:
                _Writer(file, folder).dump(function)
            for result, drafts in _in_order(executor, self.count, partial(_call, folder), items):
                accept(drafts)
                yield result
        finally:
            remove_folder(folder)

    def _threads(self) -> int:
        if self.count == 1 or self.executor:
            return 1
        return min(self.count, max(memory_left(self.limit) // _PER_THREAD, 1))


def _in_order(
    pool: Executor, count: int, function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    out: deque[Future[Result]] = deque()
    try:
        for item in items:
            out.append(pool.submit(function, item))
            if len(out) >= 2 * count:  # enough to keep all busy, and no more to hold
                yield out.popleft().result()
        while out:
            yield out.popleft().result()
    finally:
        for future in out:
            future.cancel()


class _Writer(pickle.Pickler):
    """A pickler that saves large arrays as files, of which a task maps only what it reads."""

    def __init__(self, file: Any, folder: Path) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._folder = folder

    def reducer_override(self, item: Any) -> Any:
        if type(item) is not np.ndarray or item.nbytes < _MB or item.dtype.hasobject:
            return NotImplemented
        distinct = item[tuple(slice(None) if stride else slice(1) for stride in item.strides)]
        np.save(path := self._folder / f"{uuid.uuid4().hex}.npy", distinct)
        return _mapped, (path, item.shape)


def _mapped(path: Path, shape: tuple[int, ...]) -> Any:
    # Copy on write, since numba compiles its kernels again for an array that is read-only.
    array = np.asarray(np.load(path, mmap_mode="c"))
    return array if array.shape == shape else np.broadcast_to(array, shape)


def _call(folder: Path, item: Any) -> tuple[Any, Drafts]:
    function = pickle.loads((folder / _FUNCTION).read_bytes())
    with drafting(folder) as drafts:
        return function(item), drafts
