"""Cutting an array into blocks of a bounded size."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

Box = tuple[slice, ...]


def blocks(shape: Sequence[int], most: int, chunks: Sequence[int] | None = None) -> Iterator[Box]:
    """Cover `shape` in C order with boxes of whole chunks: at most `most` values, or one chunk."""
    steps = [max(min(pair), 1) for pair in zip(shape, chunks or [1] * len(shape), strict=True)]
    for axis in reversed(range(len(shape))):
        steps[axis] = max(min(steps[axis] * max(most // math.prod(steps), 1), shape[axis]), 1)
    sides = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return product(*sides)
