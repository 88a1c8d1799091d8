"""Which cell of each NetCDF variable belongs to each row of a table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Indices
from da_letkf.errors import InputError
from da_letkf.formats.netcdf import attributes
from da_letkf.formats.packing import Packing
from da_letkf.resources import require_memory


class RowLayout:
    """The rows of a table, with one for each cell of these NetCDF dimensions."""

    def __init__(self, dims: Sequence[Any], columns: int, source: str) -> None:
        self.shape = shape = tuple(map(len, dims))
        self.count, self._source = math.prod(shape), source
        require_memory(self.count * columns * 64, f"reading {source}")
        self._place: Indices | None = None  # of each row among its instance's samples
        # Each row's index along each dimension, or -1 if it has none there.
        along = np.indices(shape, sparse=True)
        self.index = {dim.name: index for dim, index in zip(dims, along, strict=True)}

    def linked(self, file: Any) -> "RowLayout":
        """Give each row an index along the file's other dimensions too, such as its station's."""
        sizes = {name: len(dim) for name, dim in file.dimensions.items()}
        # A sample may be counted among its profile's, which then has its station's index.
        for key in "sample_dimension", "instance_dimension":
            follow = self._counted if key == "sample_dimension" else self._indexed
            stated = [(v, str(attributes(v).get(key))) for v in file.variables.values()]
            for variable, other in sorted(stated, key=lambda each: each[1] not in self.index):
                if other in sizes and variable.ndim == 1:
                    follow(variable, other, sizes[other])
        time = next((dim for dim in self.index if dim.lower() == "time"), "")
        for dim, size in sizes.items():
            # OceanSITES has a position for each time, but on dimensions of its own.
            if dim.lower() in ("longitude", "latitude", "position") and size == sizes.get(time):
                self.index.setdefault(dim, self.index[time])
            elif size == 1:
                self.index.setdefault(dim, np.zeros([1] * len(self.shape), np.int64))
        return self

    def _counted(self, variable: Any, samples: str, size: int) -> None:
        """Follow CF's contiguous ragged array, whose variable counts each instance's samples."""
        counts = np.nan_to_num(self._cells(variable, False)).astype(np.int64)
        if (counts < 0).any() or counts.sum() > size:
            raise self._misfit(variable, f"its counts do not fit the {size} cells of {samples}")
        counts = np.append(counts, size - counts.sum())  # the cells that are not written yet
        starts, instances = counts.cumsum() - counts, variable.dimensions[0]
        if samples in self.index:
            owners = np.repeat([*range(len(counts) - 1), -1], counts)[self.index[samples]]
            self.index[instances], self._place = owners, self.index[samples] - starts[owners]
        elif self._place is not None and instances in self.index:
            # The World Ocean Database gives each variable a dimension of samples of its own.
            owners = self.index[instances]
            there = self._place < counts[owners]
            self.index[samples] = np.where(there, starts[owners] + self._place, -1)

    def _indexed(self, variable: Any, instances: str, size: int) -> None:
        """Follow CF's indexed ragged array, whose variable gives each sample's instance."""
        owners = self._cells(variable, False)
        if ((owners < 0) | (owners >= size)).any():
            raise self._misfit(variable, f"it must count the {size} cells of {instances} from 0")
        if (samples := variable.dimensions[0]) in self.index:
            owners = np.nan_to_num(np.append(owners, -1), nan=-1).astype(np.int64)
            self.index[instances] = owners[self.index[samples]]

    def _misfit(self, variable: Any, why: str) -> InputError:
        return InputError(f"{self._source}, variable {variable.name!r}: {why}.")

    def column(self, variable: Any) -> NDArray[Any] | None:
        """A variable's number or text for each row; None if it has other dimensions."""
        dims = variable.dimensions
        # NetCDF-3 keeps a string as an array of letters.
        letters = variable.dtype == "S1" and bool(dims) and dims[-1] not in self.index
        dims = dims[:-1] if letters else dims
        if not set(dims) <= set(self.index) or len(set(dims)) < len(dims):
            return None
        cells, index = self._cells(variable, letters), tuple(self.index[dim] for dim in dims)
        if any((each < 0).any() for each in index):  # which then picks a blank at the end
            blank: Any = np.nan if cells.dtype.kind == "f" else ""
            cells = np.pad(cells, (0, 1), constant_values=blank)
        return np.broadcast_to(cells[index] if index else cells, self.shape).ravel()

    def repeats(self, dims: Sequence[str]) -> Flags:
        """The rows in which a variable on these dimensions only repeats an earlier row's cell."""
        cell = np.zeros(self.shape, np.int64)
        for index in map(self.index.__getitem__, dims):
            cell = cell * (index.max(initial=0) + 2) + index + 1
        repeats = np.ones(self.count, bool)
        repeats[np.unique(cell, return_index=True)[1]] = False
        return repeats

    def _cells(self, variable: Any, letters: bool) -> NDArray[Any]:
        cells = np.asarray(variable[...])
        if cells.dtype.kind in "fiu":
            where = f"{self._source}, variable {variable.name!r}"
            unpacked = Packing(cells.dtype, attributes(variable), where).unpack(cells)
            return unpacked.astype(np.float64)
        if not cells.size:
            return np.full(cells.shape[: cells.ndim - letters], "", dtype=object)
        if letters:
            cells = np.ascontiguousarray(cells).view(f"S{cells.shape[-1]}")[..., 0]
        if cells.dtype.kind == "S":
            cells = np.char.strip(np.char.decode(cells, errors="replace"))
        return np.asarray(cells).astype(object)
