"""Changing fields on the disk piece by piece, where a piece is some tiles of all members.

First each piece is read, changed and saved to a file of its own. Then each member takes its part
of every piece. So no two tasks change the same file.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from da_letkf.scratch.spilled import Array, Spilled, Values
from da_letkf.scratch.workers import Workers

Tile = TypeVar("Tile")
Result = TypeVar("Result")
Index = tuple[Any, ...]  # into one member

_PIECES_PER_WORKER = 8  # at least, so that the workers finish at about the same time


@dataclass(frozen=True)
class Part(Generic[Tile]):
    tile: Tile
    boxes: list[Index]  # the index of the tile's values in each field
    shapes: list[tuple[int, ...]]  # the shape that each of those indices selects


def change_in_pieces(
    fields: Sequence[Values],
    parts: Sequence[Part[Tile]],
    change: Callable[[Tile, list[Array]], Result],
    workers: Workers,
) -> Iterator[Result]:
    """Apply `change` to every tile, yield its results, and write the changed values back.

    `change` is given a tile's values in each field as (member, ...), and changes them in place.
    """
    pieces = list(_pieces(fields, parts, workers))
    saved = []
    for paths, results in workers.map(partial(_change, fields, change, workers), pieces):
        saved.append(paths)
        yield from results
    for n, values in enumerate(fields):
        places = [[(part.boxes[n], part.shapes[n]) for part in piece] for piece in pieces]
        put = partial(_put, values, [paths[n] for paths in saved], places)
        # The odd field that is kept in memory must be changed in this process.
        list((workers.map if isinstance(values, Spilled) else map)(put, range(len(values))))
        for paths in saved:
            paths[n].unlink()


def _pieces(
    fields: Sequence[Values], parts: Sequence[Part[Tile]], workers: Workers
) -> Iterator[list[Part[Tile]]]:
    """Group the tiles into pieces that each fit into a worker's memory."""

    def size(part: Part[Tile]) -> int:
        pairs = zip(fields, part.shapes, strict=True)
        return sum(
            len(values) * values.dtype.itemsize * math.prod(shape) for values, shape in pairs
        )

    def corner(part: Part[Tile]) -> list[int]:
        first = [side.start if isinstance(side, slice) else side.min() for side in part.boxes[0]]
        return first[1:] + first[:1]

    most = min(2 * workers.portion, sum(map(size, parts)) / (_PIECES_PER_WORKER * workers.count))
    piece: list[Part[Tile]] = []
    held = 0
    # Row by row, a piece is a band, which lies in a few long stretches of each file.
    for part in sorted(parts, key=corner):
        if piece and held + size(part) > most:
            yield piece
            piece, held = [], 0
        piece.append(part)
        held += size(part)
    if piece:
        yield piece


def _change(
    fields: Sequence[Values],
    change: Callable[[Tile, list[Array]], Result],
    workers: Workers,
    piece: list[Part[Tile]],
) -> tuple[list[Path], list[Result]]:
    """Read and change one piece. Return the files that it is saved in, and the tiles' results."""
    blocks, views = [], []
    for n, values in enumerate(fields):
        shapes = [part.shapes[n] for part in piece]
        blocks.append(np.empty((len(values), sum(map(math.prod, shapes))), values.dtype))
        views.append(_split(blocks[n], shapes))
        for k, member in enumerate(values):
            for part, view in zip(piece, views[n], strict=True):
                view[k] = member[part.boxes[n]]
    results = [change(part.tile, own) for part, *own in zip(piece, *views, strict=True)]
    paths = [workers.new_path().with_suffix(".npy") for _ in blocks]
    for path, block in zip(paths, blocks, strict=True):
        np.save(path, block)
    return paths, results


def _put(
    values: Values, paths: list[Path], places: list[list[tuple[Index, tuple[int, ...]]]], k: int
) -> None:
    """Copy member k's values from the saved pieces back into its field."""
    member = values.edit(k) if isinstance(values, Spilled) else values[k]
    for path, own in zip(paths, places, strict=True):
        shapes = [shape for _, shape in own]
        row = np.asarray(np.load(path, mmap_mode="r"))[k : k + 1]
        for (box, _), view in zip(own, _split(row, shapes), strict=True):
            member[box] = view[0]


def _split(block: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    """Cut a (member, value) block into consecutive views, each shaped (member, *shape)."""
    views, start = [], 0
    for shape in shapes:
        end = start + math.prod(shape)
        views.append(block[:, start:end].reshape(len(block), *shape))
        start = end
    return views
