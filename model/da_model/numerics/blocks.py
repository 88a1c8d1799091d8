"""The grid in blocks, shared out among threads."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from da_model.grid import Grid
from da_model.kernels.layout import H
from da_model.numerics.threads import Crew

# With fewer cells than this, a kernel is over too soon to be worth handing to another thread.
BLOCK_CELLS = 40_000

Kernel = Callable[..., Any]


class Team:
    """Calls kernels as kernel(start, stop, *arguments), on blocks of rows or columns.

    `cells` and `nodes` return the sum of the blocks' results. Their blocks depend on the grid
    alone, and so that sum is the same to the bit for any number of threads.
    """

    def __init__(self, grid: Grid, threads: int) -> None:
        count = 1
        while 2 * count <= min(grid.nx * grid.nz // BLOCK_CELLS, grid.nz):
            count *= 2
        self._cells = _blocks(H, H + grid.nz, count)
        self._nodes = _blocks(H, H + grid.node_shape[0], count)
        self.one_block = count == 1
        self._threads = min(threads, count)
        self._crew = Crew(self._threads) if self._threads > 1 else None

    def cells(self, kernel: Kernel, *arguments: Any) -> Any:
        if self.one_block:
            return kernel(*self._cells[0] + arguments)
        return _total(self._each(self._cells, kernel, arguments))

    def nodes(self, kernel: Kernel, *arguments: Any) -> Any:
        if self.one_block:
            return kernel(*self._nodes[0] + arguments)
        return _total(self._each(self._nodes, kernel, arguments))

    def each_cell_block(self, kernel: Kernel, *arguments: Any) -> list[Any]:
        """Call the kernel as `cells` does, but return each block's result instead of the sum."""
        return self._each(self._cells, kernel, arguments)

    def columns(self, count: int, kernel: Kernel, *arguments: Any) -> None:
        """Share `count` columns among the threads, for a kernel that treats each independently."""
        if self._crew is None:
            kernel(0, count, *arguments)
        else:
            self._each(_blocks(0, count, self._threads), kernel, arguments)

    def _each(self, blocks: list[tuple[int, int]], kernel: Kernel, arguments: Any) -> list[Any]:
        if self._crew is None:
            return [kernel(*block, *arguments) for block in blocks]
        return self._crew.map(lambda n: kernel(*blocks[n], *arguments), len(blocks))


def _total(results: list[Any]) -> Any:
    """The sum of numbers, or of tuples place by place. None counts as zero."""
    if isinstance(results[0], tuple):
        return tuple(map(sum, zip(*results, strict=True)))
    return sum(filter(None, results))


def _blocks(start: int, stop: int, count: int) -> list[tuple[int, int]]:
    return list(pairwise(start + (stop - start) * n // count for n in range(count + 1)))
