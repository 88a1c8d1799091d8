"""Rows of the grid, shared out among threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

from da_model.grid import Grid
from da_model.kernels.layout import H

# Waking a thread takes as long as a kernel needs for about this many cells.
BLOCK_CELLS = 40_000


class Team:
    """Calls kernels as kernel(start, stop, *arguments), on blocks of rows.

    `cells` and `nodes` return the sum of the blocks' results. The blocks depend on the grid alone,
    and so that sum is the same to the bit for any number of threads.
    """

    def __init__(self, grid: Grid, threads: int) -> None:
        count = 1
        while 2 * count <= min(grid.nx * grid.nz // BLOCK_CELLS, grid.nz):
            count *= 2
        self._starts = [H + grid.nz * block // count for block in range(count)]
        self._threads = min(threads, count)
        self._pool = ThreadPoolExecutor(self._threads - 1) if self._threads > 1 else None
        self._cell_stop, self._node_stop = H + grid.nz, H + grid.node_shape[0]

    def cells(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        if len(self._starts) == 1:
            return kernel(H, self._cell_stop, *arguments)
        return sum(filter(None, self._each_block(self._cell_stop, kernel, arguments)))

    def nodes(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        if len(self._starts) == 1:
            return kernel(H, self._node_stop, *arguments)
        return sum(filter(None, self._each_block(self._node_stop, kernel, arguments)))

    def each_cell_block(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._each_block(self._cell_stop, kernel, arguments)

    def _each_block(self, stop: int, kernel: Callable[..., Any], arguments: Any) -> list[Any]:
        blocks = list(pairwise([*self._starts, stop]))

        def work(thread: int) -> list[Any]:
            first, last = (len(blocks) * t // self._threads for t in (thread, thread + 1))
            return [kernel(*block, *arguments) for block in blocks[first:last]]

        if self._pool is None:
            return work(0)
        others = [self._pool.submit(work, thread) for thread in range(1, self._threads)]
        results = work(0)
        for other in others:
            results += other.result()
        return results
