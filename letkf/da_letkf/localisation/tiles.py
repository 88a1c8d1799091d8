"""The pieces in which a grid is analysed, and what every kind of localisation provides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from da_letkf.arrays import Floats, Indices

# The most pairs of a point and an observation in one tile. More would outgrow the CPU's cache.
MAX_PAIRS = 1_200_000

# Where each point's pairs start, their observations within `Tile.near`, and their weights.
Pairs = tuple[Indices, Indices, Floats]


@dataclass(frozen=True)
class Tile:
    """Some grid points, and the observations that may reach them."""

    box: tuple[Any, ...]  # an index into one member: slices, or on a surface a slice and arrays
    shape: tuple[int, ...]  # of the values that `box` selects
    near: Indices
    inflation: Floats | None = None  # the factor at each point, if inflation is adaptive

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Localiser(Protocol):
    is_global: bool  # every observation counts in full at every point

    def tiles(self, observations: Indices, max_points: int, max_pairs: int) -> Iterator[Tile]:
        """Cover the grid. The tiles depend on nothing but the arguments."""

    def weights(self, tile: Tile) -> Pairs: ...
