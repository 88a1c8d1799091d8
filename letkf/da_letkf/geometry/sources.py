"""The variables that geometry is made from, in the ensemble or in `analysis.grid.file`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from da_letkf.arrays import MEMBER, Floats
from da_letkf.errors import InputError
from da_letkf.formats.corrections import Corrections, file_attributes
from da_letkf.formats.netcdf import is_numeric, open_netcdf
from da_letkf.formats.packing import Packing
from da_letkf.formats.units import in_si
from da_letkf.geometry.axes import meaning
from da_letkf.geometry.dimensions import Dimensions
from da_letkf.names import spellings
from da_letkf.resources import require_memory
from da_letkf.scratch.spilled import Values, mean, pointwise, values_of, viewed


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    sizes: dict[str, int]  # its dimensions, without members, time and those of length one
    attrs: Mapping[Any, Any]
    load: Callable[[], Values]  # gives (member or 1, *sizes)
    elsewhere: bool = False  # in the grid's file, whose dimensions may have other names


class Sources:
    def __init__(
        self,
        variables: Mapping[str, xr.Variable],
        dimensions: Dimensions,
        file: str | None,
        corrections: Corrections,
    ) -> None:
        self._variables, self._dimensions, self._file = variables, dimensions, file
        self._corrections = corrections

    @cached_property
    def all(self) -> list[Source]:
        found = []
        for name, variable in self._variables.items():
            sizes = {str(d): n for d, n in variable.sizes.items() if d != MEMBER and n != 1}
            sizes = {d: n for d, n in sizes.items() if self._dimensions.meaning(d) != "T"}
            # xarray moves these from the attributes when it opens a file.
            moved = {k: v for k, v in variable.encoding.items() if k in _REFERENCES}
            load = partial(_values, variable, sizes)
            found.append(Source(name, sizes, moved | variable.attrs, load))
        return found + (_read_headers(Path(self._file), self._corrections) if self._file else [])

    def get(self, *names: str) -> Source | None:
        """Return the first of these variables that exists, or None."""
        return next((each for name in names for each in self.all if each.name == name), None)

    def named(self, name: str, key: str) -> Source:
        """The variable that `analysis.grid.<key>` names. The grid's file comes first."""
        matches = spellings(name, {each.name for each in self.all})
        if len(matches) != 1:
            known = ", ".join(dict.fromkeys(each.name for each in self.all if each.sizes))
            hint = "" if self._file else " If it is in another file, give analysis.grid.file."
            raise InputError(
                f"analysis.grid.{key} is {name!r}, which is none of the variables {known}.{hint}"
            )
        return next(each for each in reversed(self.all) if each.name == matches[0])

    def match(
        self, source: Source, space: Sequence[str], staggered: bool = False
    ) -> tuple[str, ...] | None:
        """The dimensions among `space` that the source's own stand for; None if it does not fit.
        With `staggered` they may lie half a cell apart."""
        sizes = self._dimensions.sizes
        space = [dim for dim in space if sizes[dim] > 1]
        if all(dim in space and sizes[dim] == n for dim, n in source.sizes.items()):
            return tuple(source.sizes)
        if source.elsewhere:
            count = len(source.sizes)
            for start in range(len(space) - count, -1, -1):
                run = space[start : start + count]
                lengths = zip(run, source.sizes.values(), strict=True)
                if all(abs(sizes[dim] - n) <= staggered for dim, n in lengths):
                    return tuple(run)
        elif staggered:
            beside = self._dimensions.staggered
            found = [
                own if own in space else next((dim for dim in space if beside(dim, own)), "")
                for own in source.sizes
            ]
            if all(found) and len(set(found)) == len(found):
                return tuple(found)
        return None

    def mean_on(self, source: Source, space: Sequence[str], layers: str = "") -> xr.Variable:
        """Return the ensemble's mean of a source, in SI units, at the points of `space`."""
        dims, metric = (
            self.match(source, space, True) or (),
            in_si(str(source.attrs.get("units", ""))),
        )
        values = pointwise(source.load(), mean, np.float64) * metric
        return xr.Variable(dims, self.resample(values, source, dims, layers))

    def resample(
        self, values: Floats, source: Source, dims: Sequence[str], layers: str = ""
    ) -> Floats:
        """Move values from the source's points to those of the dimensions that `match` gave.
        If the dimension `layers` has the interfaces of the source's cells, they stay in those."""
        known = self._dimensions
        for axis, (dim, (own, count)) in enumerate(zip(dims, source.sizes.items(), strict=True)):
            size = known.sizes[dim]
            if dim == layers and size == count + 1:
                continue
            if size == count and (source.elsewhere or dim == own or known.only_counts(dim)):
                continue
            if source.elsewhere or known.only_counts(dim):
                index = np.arange(size) + (count - size) / 2
            else:
                order = np.argsort(known.points(own))
                index = np.interp(known.points(dim), known.points(own)[order], order)
            below = np.clip(np.floor(index).astype(np.int64), 0, count - 2)
            share = (index - below).reshape(-1, *[1] * (values.ndim - axis - 1))
            low, high = values.take(below, axis), values.take(below + 1, axis)
            # Beside land there is a value on one side only.
            low, high = np.where(np.isnan(low), high, low), np.where(np.isnan(high), low, high)
            values = low + share * (high - low)
        return values


_REFERENCES = ("coordinates", "grid_mapping", "formula_terms", "node_coordinates")


def _values(variable: xr.Variable, sizes: Mapping[str, int]) -> Values:
    first = tuple(slice(None) if dim == MEMBER or dim in sizes else 0 for dim in variable.dims)
    values = viewed(values_of(variable), itemgetter((*first, ...)))
    kept = [dim for dim in variable.dims if dim == MEMBER or dim in sizes]
    if MEMBER not in kept:
        return values[None]
    return viewed(values, partial(np.moveaxis, source=kept.index(MEMBER), destination=0))


def _read_headers(path: Path, corrections: Corrections) -> list[Source]:
    def load(name: str, sizes: Mapping[str, int]) -> NDArray[Any]:
        require_memory(32 * math.prod(sizes.values()), f"reading {path}")
        with open_netcdf(path) as file:
            variable = file[name]
            index = tuple(slice(None) if dim in sizes else 0 for dim in variable.dimensions)
            packing = Packing(variable.dtype, stated[name], f"{path}, variable {name!r}")
            return packing.unpack(variable[index])[None]

    found = []
    with open_netcdf(path) as file:
        stated = file_attributes(file, corrections)
        for name, variable in file.variables.items():
            attrs, shape = stated[name], zip(variable.dimensions, variable.shape, strict=True)
            if is_numeric(variable) or not variable.ndim or "grid_mapping_name" in attrs:
                sizes = {dim: n for dim, n in shape if n != 1 and meaning(dim, {}) != "T"}
                found.append(Source(name, sizes, attrs, partial(load, name, sizes), True))
    return found
