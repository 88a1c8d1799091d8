"""The states of many members at once: in memory, or on the disk where they are too large."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import xarray as xr

from da_cycler.models.interface import Array, FieldInfo, Model, State
from da_cycler.store import own_states
from da_letkf import Members

# A block has this many values over all members. It is fixed, so scores do not depend on the memory.
BLOCK_VALUES = 2**20

_HELPERS: ContextVar[tuple[Executor | None, int]] = ContextVar("helpers", default=(None, 1))


@contextmanager
def shared_among(executor: Executor, count: int) -> Iterator[None]:
    """Within this block, read large states on the executor, `count` pieces at a time."""
    token = _HELPERS.set((executor, count))
    try:
        yield
    finally:
        _HELPERS.reset(token)


@contextmanager
def opened(model: Model, paths: Sequence[Path], near: Path) -> Iterator[list[State]]:
    """Yield the states in these files. Large ones stay in a temporary folder beside `near`."""
    if len(paths) < 2 or not model.is_large:
        yield model.read_all(paths)
        return
    executor, count = _HELPERS.get()
    with own_states.workspace(near) as folder:
        fields: list[_OnDisk] = []
        states = []
        for member, path in enumerate(paths):  # `read` comes first, as it detects a damaged file
            fields.append(_OnDisk(model.fields, member))
            states.append(model.with_fields(model.read(path), fields[-1]))
        members = Members(paths, model.analysis)
        data = members.read(scratch=folder, threads=count, executor=executor)
        for each in fields:
            each.data = data
        yield states


def as_ensemble(model: Model, states: Sequence[State]) -> xr.Dataset:
    """Combine all the states from one call of `opened` into the dataset that the LETKF takes."""
    fields = states[0].fields
    return fields.data if isinstance(fields, _OnDisk) else model.as_ensemble(states)


def blocks(states: Sequence[State], name: str) -> Iterator[tuple[slice, Array]]:
    """Yield a field in blocks of shape (member, point), each with its slice of the flat field."""
    size, step = states[0].fields[name].size, max(BLOCK_VALUES // len(states), 1)
    for start in range(0, size, step):
        points = slice(start, min(start + step, size))
        block = np.empty((len(states), points.stop - start))
        for row, state in zip(block, states, strict=True):
            row[:] = state.fields[name].reshape(-1)[points]
        yield points, block


class _OnDisk(Mapping[str, Array]):
    """One member's fields, which are read from the disk only as far as they are used."""

    data: xr.Dataset

    def __init__(self, fields: Mapping[str, FieldInfo], member: int) -> None:
        self._fields, self._member = fields, member

    def __getitem__(self, name: str) -> Array:
        shape = self._fields[name].shape
        values: Array = self.data.variables[name].data[self._member].reshape(shape)
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)
