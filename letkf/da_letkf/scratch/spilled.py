"""A field of all members kept on the disk, and operations that work there as in memory."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from da_letkf.arrays import Floats
from da_letkf.scratch.blocks import Box, blocks
from da_letkf.scratch.drafts import to_edit, to_read
from da_letkf.scratch.workers import Workers

Array = NDArray[Any]
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Spilled:
    """An array of (member, ...) with a plain file for each member.

    `values[k]` maps a member's file, so it takes only the memory of what is touched, and only
    until it is dropped. `values[j:k, ...]` is a copy. All else is refused, so that nothing loads
    the whole by accident.
    """

    files: tuple[Path, ...]
    stored: tuple[int, ...]  # the shape of each file
    dtype: np.dtype[Any]
    workers: Workers
    views: tuple[Callable[[Array], Array], ...] = ()  # each takes and gives (member, ...)

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: DTypeLike, workers: Workers) -> Self:
        files = tuple(workers.new_path() for _ in range(shape[0]))
        size = math.prod(shape[1:]) * np.dtype(dtype).itemsize
        for path in files:
            with path.open("wb") as file:
                file.truncate(size)
                # Reserve the space now: on a full disk, a write through a mapping would crash.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
        return cls(files, shape[1:], np.dtype(dtype), workers)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self._seen(np.broadcast_to(0, (1, *self.stored))).shape[1:]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return len(self.files)

    def __iter__(self) -> Iterator[Array]:
        return (self[member] for member in range(len(self)))

    def __getitem__(self, key: Any) -> Array:
        members, *rest = key if isinstance(key, tuple) else (key,)
        if not isinstance(members, slice):
            # Copy on write, since numba compiles again for an array that is read-only.
            return np.asarray(self._mapped(to_read(self.files[members]), "c")[*rest])
        chosen = range(len(self))[members]
        first = self[chosen[0], *rest]
        copy = np.empty((len(chosen), *first.shape), self.dtype)
        copy[0] = first
        del first
        for n in range(1, len(chosen)):
            copy[n] = self[chosen[n], *rest]
        return copy

    def __setitem__(self, key: tuple[Any, ...], values: Array) -> None:
        for member, own in zip(range(len(self))[key[0]], values, strict=True):
            self.edit(member)[key[1:]] = own

    def edit(self, member: int) -> Array:
        """Return a member's values as a writable mapping, so that changes reach its file."""
        return self._mapped(to_edit(self.files[member]), "r+")

    def _mapped(self, path: Path, mode: Any) -> Array:
        file = np.memmap(path, self.dtype, mode, shape=(1, *self.stored))
        return np.asarray(self._seen(np.asarray(file))[0])

    def _seen(self, members: Array) -> Array:
        for view in self.views:
            members = view(members)
        return members

    # xarray keeps an object with these methods as it is.
    __array_ufunc__ = None

    def __array_function__(self, *_: object) -> Any:
        return NotImplemented

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError("this field is on the disk: take a member of it, or a block")


Values = Array | Spilled


def values_of(variable: xr.Variable) -> Values:
    data = variable.data
    return data if isinstance(data, Spilled) else variable.values


def viewed(values: Values, view: Callable[[Array], Array]) -> Values:
    """Return the values as `view` rearranges them. For a `Spilled`, members must stay first."""
    if isinstance(values, Spilled):
        return replace(values, views=(*values.views, view))
    return view(values)


def some_members(values: Values, members: slice) -> Values:
    """A view of these members."""
    if isinstance(values, Spilled):
        return replace(values, files=values.files[members])
    return values[members]


def each_member(values: Values, function: Callable[[Array], Result]) -> Iterator[Result]:
    if isinstance(values, Spilled):
        return values.workers.map(partial(_on_part, values, function), range(len(values)))
    return map(function, values)


def each_block(values: Values, function: Callable[[Array], Result]) -> Iterator[tuple[Box, Result]]:
    """Yield boxes that cover the grid, each with `function` of all members' values in it."""
    spilled = isinstance(values, Spilled)
    workers = values.workers if isinstance(values, Spilled) else Workers()
    portion = workers.portion if spilled else 2**23
    boxes = list(blocks(values.shape[1:], portion // (8 * len(values))))
    parts = ((slice(None), *box) for box in boxes)
    return zip(boxes, workers.map(partial(_on_part, values, function), parts), strict=True)


def pointwise(values: Values, function: Callable[[Array], Array], dtype: DTypeLike) -> Array:
    """Return, at every point, the result of a function that reduces over the members."""
    result = np.empty(values.shape[1:], dtype)
    for box, part in each_block(values, function):
        result[box] = part
    return result


def mean(members: Array) -> Floats:
    """Average over the members in order, so that a point gets the same bits in any block."""
    total = np.array(members[0], np.float64)
    for member in members[1:]:
        total += member
    total /= len(members)
    return total


def means(values: Values, function: Callable[[Array], Floats] = mean) -> Values:
    """Return the mean as an ensemble of one member, which is on the disk if the values are."""
    shape = (1, *values.shape[1:])
    spilled = isinstance(values, Spilled) and Spilled.empty(shape, np.float64, values.workers)
    result = spilled or np.empty(shape)
    for box, part in each_block(values, function):
        result[:, *box] = part[None]
    return result


def _on_part(values: Values, function: Callable[[Array], Result], part: Any) -> Result:
    return function(values[part])
