"""An ensemble in NetCDF files: reading it, and writing copies with new values in place."""

import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from da_letkf.arrays import MEMBER, Floats
from da_letkf.errors import InputError
from da_letkf.formats.clock import Clock, time_warnings
from da_letkf.formats.netcdf import open_netcdf
from da_letkf.geometry.fields import Ensemble, check_size
from da_letkf.members.layout import Header, Layout, check_alike, read_layout
from da_letkf.members.ranges import looks_measured, valid_range
from da_letkf.members.writing import write_copy
from da_letkf.names import match_name
from da_letkf.observations.preparing import read_files
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

PathLike = str | os.PathLike[str]
Report = Callable[[float], None]

# What says how values are stored, or describes those of one file.
_OF_THE_FILE = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "dtype"}
_OF_THE_FILE |= {"valid_range", "valid_min", "valid_max", "actual_range", "checksum", "coordinates"}


class Members:
    """An ensemble in NetCDF files: a file for each member, or files with a member dimension.

    A single state will do. Only headers and geometry are read at first.

    Raises:
        InputError: If a file cannot be read, or the members differ in layout.
    """

    def __init__(
        self, paths: PathLike | Iterable[PathLike], settings: Settings | None = None
    ) -> None:
        self._settings = settings = settings or Settings()
        files = as_paths(paths)
        check_size(len(files), at_least=1)
        self._first = first = read_layout(files[0], settings)
        self._layouts = [first, *(read_layout(path, settings, first) for path in files[1:])]
        _check_distinct(files)
        check_size(sum(layout.members for layout in self._layouts), str(files[0]), at_least=1)
        self.labels = [
            f"{layout.path}, member {k}" if layout.members > 1 else str(layout.path)
            for layout in self._layouts
            for k in range(layout.members)
        ]
        # All that the headers tell, with NaN for the values that are not read yet.
        self.headers = Ensemble(self._dataset(first.fields, first.common), settings)
        if not self.headers.names:
            groups = (
                f" Its groups ({', '.join(first.groups)}) are not read." if first.groups else ""
            )
            raise InputError(
                f"{files[0]} holds no field: no variable has numbers on a grid.{groups}"
            )
        for other in self._layouts[1:]:
            check_alike(first, other, self.headers.selected())

    @property
    def clock(self) -> Clock:
        """The first file's: of the chosen record, or of all if none is chosen."""
        return self._first.clock

    @property
    def record(self) -> tuple[int | None, int]:
        """The index of the chosen record in the first file, and how many that holds."""
        return self._first.record, self._first.sizes.get(self.clock.dim or "", 1)

    def outline(self) -> xr.Dataset:
        """The fields and their coordinates. The values are NaN, and take no memory."""
        return self._dataset(self.headers.names, ())

    def times(self) -> list[tuple[float, str, str] | None]:
        """Each member's time as (number, units, calendar), or None if it states none."""
        found: list[tuple[float, str, str] | None] = []
        for layout in self._layouts:
            clock = layout.clock
            if layout.record is None:
                raise clock.undecided(str(layout.path))
            for value in np.broadcast_to(clock.values[:, 0], layout.members):
                stated = float(value), clock.units, clock.calendar
                found.append(None if np.isnan(value) else stated)
        return found

    def positions(self, name: str, flat_indices: ArrayLike) -> dict[str, Floats]:
        """The position columns that put observations exactly on these points of a field. The
        indices count through one member's values, as `outline` shapes them."""
        name = match_name(name, self.headers.names, self.labels[0])
        return self._geometry.positions(name, np.asarray(flat_indices, dtype=np.int64))

    def observations(
        self, paths: PathLike | Iterable[PathLike], network: bool = False
    ) -> pd.DataFrame:
        """Files of observations in any format as one table, in the fields' names and units.

        `left_out` is "flagged" or "unmapped" for the rows that the files' quality flags or
        `analysis.variables` leave out. With `network`, values and errors may be absent.
        """
        return read_files(as_paths(paths), self.headers, self._settings, network)

    def read(
        self, names: Collection[str] | None = None, progress: Report | None = None
    ) -> xr.Dataset:
        """The ensemble with its values, NaN where masked.

        `names` limits it to these fields, and those that levels and masks are made from.
        """
        data = self._read(names, progress)
        ensemble = Ensemble(data, self._settings)
        masks = {name: ensemble.masks.of(name) for name in ensemble.names}
        for name, mask in masks.items():
            if mask is not None:
                variable = data.variables[name]
                np.copyto(variable.values, np.nan, where=mask.set_dims(variable.sizes).values)
        data.encoding |= {"warnings": ensemble.warnings, "masks": ensemble.masks.origins}
        return data

    def write(
        self, analysis: xr.Dataset, targets: Iterable[PathLike], history: str | None = None
    ) -> list[str]:
        """Copy each file to its target with the values of `analysis` in place. Where those are
        NaN, the file keeps its own. `history` is a line to add to that attribute.

        Returns the warnings.
        """
        outline, fields = self.outline().variables, {}
        for name in (name for name in self.headers.names if name in analysis.data_vars):
            given, wanted = analysis.variables[name], outline[name]
            if dict(given.sizes) != dict(wanted.sizes):
                raise InputError(
                    f"{name!r} has the sizes {dict(given.sizes)}, but {dict(wanted.sizes)} in "
                    f"{self._first.path}."
                )
            fields[name] = given.transpose(*wanted.dims).astype(np.float64)
        return self.store(xr.Dataset(fields), list(fields), as_paths(targets), history, None)

    def store(
        self,
        analysis: xr.Dataset,
        names: list[str],
        targets: list[Path],
        history: str | None,
        progress: Report | None,
    ) -> list[str]:
        """Like `write`, but it also rounds `analysis` to what the files then hold."""
        if len(targets) != len(self._layouts):
            raise InputError(f"there are {len(self._layouts)} files, and {len(targets)} targets.")
        bounds = self.headers.bounds()
        beyond: Counter[str] = Counter()
        for (layout, own), target in zip(self._files(), targets, strict=True):
            fields = {name: analysis.variables[name].values[own] for name in names}
            beyond += write_copy(layout, target, fields, bounds, self._descriptive, history)
            if progress:
                progress(own.stop / len(self.labels))
        return [
            f"{count} values of {name} were beyond what its type, packing or valid range can "
            "hold, and were set to the nearest that it can."
            for name, count in beyond.items()
        ]

    def relative_paths(self) -> list[Path]:
        """Each file's path below the folder that they have in common."""
        # Links are not followed: the names that the user gave are the ones to keep.
        paths = [Path(os.path.normpath(layout.path.absolute())) for layout in self._layouts]
        common = os.path.commonpath([path.parent for path in paths])
        return [path.relative_to(common) for path in paths]

    @cached_property
    def _geometry(self) -> Ensemble:
        known = self._read((), None)
        unread = {n: v for n, v in self.outline().variables.items() if n not in known.variables}
        return Ensemble(known.assign(unread), self._settings)

    @cached_property
    def _descriptive(self) -> set[str]:
        """The fields whose valid range is only that of some data, as their headers show."""
        found = set()
        for name, header in self._first.fields.items():
            headers = [each.fields[name] for each in self._layouts if name in each.fields]
            ranges = set(filter(None, (valid_range(each.attrs) for each in headers)))
            if header.packing.is_float and (len(ranges) > 1 or any(map(looks_measured, ranges))):
                found.add(name)
        return found

    def _dataset(self, names: Iterable[str], common: Iterable[str]) -> xr.Dataset:
        first = self._first

        def blank(header: Header, shape: dict[str, int]) -> xr.Variable:
            attrs = {k: v for k, v in header.attrs.items() if k not in _OF_THE_FILE}
            listed = {k: v for k, v in header.attrs.items() if k == "coordinates"}
            nothing = np.broadcast_to(np.nan, tuple(shape.values()))
            return xr.Variable(tuple(shape), nothing, attrs, header.packing.encoding | listed)

        fields = {
            n: blank(first.fields[n], {MEMBER: len(self.labels)} | first.shape(n)) for n in names
        }
        shared = {name: blank(first.common[name], first.shape(name)) for name in common}
        data = xr.Dataset(fields, xr.Coordinates(first.coordinates | shared, indexes={}))
        data.encoding |= {"labels": self.labels, "at_one_time": first.record is not None}
        if first.record is None:
            data.encoding["unlimited_dims"] = [first.clock.dim]
        return data

    def _read(self, names: Collection[str] | None, progress: Report | None) -> xr.Dataset:
        first, count = self._first, len(self.labels)
        wanted = self.headers.supporting() | set(names or ())
        if names is None:
            everywhere = [
                n for n in first.fields if all(_alike(first, f, n) for f in self._layouts)
            ]
            wanted |= {*everywhere, *self.headers.selected(), *first.common}
        own, common = ([n for n in each if n in wanted] for each in (first.fields, first.common))
        for other in self._layouts[1:]:
            check_alike(first, other, own)
        data = self._dataset(own, common)
        dtypes = {
            name: np.result_type(*{layout.fields[name].packing.dtype for layout in self._layouts})
            for name in own
        }
        points = {name: math.prod(first.shape(name).values()) for name in (*own, *common)}
        # The fields, two flags for each value of the largest, and a few copies of one member's.
        needed = sum(count * points[name] * dtypes[name].itemsize for name in own)
        needed += 8 * sum(points[name] for name in common)
        needed += max(points.values(), default=0) * (2 * count + 48)
        require_memory(needed, f"the ensemble of {first.path}")

        values = {name: np.empty(data.variables[name].shape, dtypes[name]) for name in own}
        for layout, members in self._files():
            with open_netcdf(layout.path) as file:
                for name in own:
                    packing = layout.fields[name].packing
                    packing = packing.loosened() if name in self._descriptive else packing
                    for k in range(layout.members):
                        stored = file[name][layout.slab(name, k)]
                        values[name][members.start + k] = packing.unpack(stored)
                for name in common if layout is first else ():
                    values[name] = first.common[name].packing.unpack(
                        file[name][first.slab(name, 0)]
                    )
            if progress:
                progress(members.stop / count)
        for name, array in values.items():
            data.variables[name].data = array

        timed = {
            label: layout.clock.texts(k % len(layout.clock.values))[0]
            for layout, members in self._files()
            if layout.record is not None and layout.clock.stated
            for k, label in enumerate(self.labels[members])
        }
        data.encoding["warnings"] = (
            time_warnings(list(timed.values()), list(timed)) if timed else []
        )
        # Scalars are no fields, but a formula or an operator may need them.
        return data.set_coords([name for name in own if name not in self.headers.names])

    def _files(self) -> Iterator[tuple[Layout, slice]]:
        """Each file, with the numbers of its members."""
        start = 0
        for layout in self._layouts:
            yield layout, slice(start, start + layout.members)
            start += layout.members


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))


def _alike(first: Layout, other: Layout, name: str) -> bool:
    return name in other.fields and other.shape(name) == first.shape(name)


def _check_distinct(paths: Sequence[Path]) -> None:
    seen: dict[Path, Path] = {}
    for path in paths:
        if (real := path.resolve()) in seen:
            raise InputError(f"{path} is given twice, the first time as {seen[real]}.")
        seen[real] = path
