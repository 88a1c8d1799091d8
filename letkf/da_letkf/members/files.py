"""An ensemble in NetCDF files: reading it, and writing copies with new values in place."""

import math
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from da_letkf.arrays import MEMBER, Floats
from da_letkf.errors import InputError, NoFieldError
from da_letkf.formats.clock import Clock, time_warnings
from da_letkf.formats.netcdf import open_netcdf
from da_letkf.geometry.angles import period_of
from da_letkf.geometry.ensemble import Ensemble, check_size
from da_letkf.members.layout import FileLayout, Header, check_alike, read_layout
from da_letkf.members.ranges import looks_measured, valid_range
from da_letkf.members.reading import File, Report, bare, blank, memory_needed, read_fields
from da_letkf.members.writing import write_copy
from da_letkf.names import match_name
from da_letkf.observations.innovations import observation_bytes
from da_letkf.observations.preparing import read_files
from da_letkf.resources import memory_left, require_memory
from da_letkf.scratch.spilled import Spilled, Values, some_members, values_of
from da_letkf.scratch.workers import Workers
from da_letkf.settings import Settings

PathLike = str | os.PathLike[str]

# These attributes say how one file stores its values, so they are not passed on to the ensemble.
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
            raise NoFieldError(
                f"{files[0]} holds no field: no variable has numbers on a grid.{groups}"
            )
        for other in self._layouts[1:]:
            check_alike(first, other, self.headers.selected())

    @property
    def clock(self) -> Clock:
        """The first file's time: that of the chosen record, or of all records if none is chosen."""
        return self._first.clock

    @property
    def record(self) -> tuple[int | None, int]:
        """The index of the chosen record in the first file, and that file's number of records."""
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

    def scalars(self) -> dict[str, xr.Variable]:
        """The first member's single numbers apart from its time, such as `ptop`."""
        first = self._first
        found = {
            name: each.squeeze()
            for name, each in first.coordinates.items()
            if each.size == 1 and "grid_mapping_name" not in each.attrs
        }
        with open_netcdf(first.path) as file:
            for name, header in (first.fields | first.common).items():
                if math.prod(first.shape(name).values()) == 1:
                    value = header.packing.unpack(np.asarray(file[name][first.slab(name, 0)]))
                    found[name] = xr.Variable((), value.reshape(()), header.attrs)
        return {name: each for name, each in found.items() if name != self.clock.name}

    def positions(self, name: str, flat_indices: ArrayLike) -> dict[str, Floats]:
        """The position columns that put observations exactly on these points of a field. The
        indices count through one member's values, as `outline` shapes them."""
        name = match_name(name, self.headers.names, self.labels[0])
        return self._geometry.positions(name, np.asarray(flat_indices, dtype=np.int64))

    def period(self, name: str) -> float | None:
        """Return the size of a whole turn, such as 360, if the field is a direction, or None."""
        return period_of(name, self.headers.variables[name].attrs)

    def observations(
        self, paths: PathLike | Iterable[PathLike], network: bool = False
    ) -> pd.DataFrame:
        """Files of observations in any format as one table, in the fields' names and units.

        `left_out` is "flagged" or "unmapped" for the rows that the files' quality flags or
        `analysis.variables` leave out. With `network`, values and errors may be absent.
        """
        return read_files(as_paths(paths), self.headers, self._settings, network)

    def fit(self, names: Collection[str] | None, observations: int) -> bool:
        """Return whether these fields can be analysed in memory, within `settings.memory`."""
        needed = memory_needed([*self._files()], self._wanted(names)[0])
        needed += observation_bytes(len(self.labels), observations)
        return needed <= memory_left(self._settings.memory_bytes)

    def read(
        self,
        names: Collection[str] | None = None,
        progress: Report | None = None,
        *,
        scratch: PathLike | None = None,
        threads: int = 1,
        executor: Executor | None = None,
    ) -> xr.Dataset:
        """Read the ensemble's values into a dataset, with NaN where they are masked.

        `names` limits it to these fields, and those that levels and masks are made from.

        With `scratch`, a folder that you remove afterwards, the values stay on the disk there.
        `analyse`, `compare` and `write` then work through them within `settings.memory`, in
        `threads` threads, or in that many tasks at once on an `executor`. A field's `data[k]`
        gives a member, and `data[:, i:j]` a part of all members.
        """
        folder = Path(scratch).absolute() if scratch else None
        workers = Workers(folder, self._settings.memory_bytes, threads, executor)
        data = self._read(names, progress, workers)
        ensemble = Ensemble(data, self._settings)
        masks = {name: ensemble.masks.of(name) for name in ensemble.names}
        for name, mask in masks.items():
            if mask is not None:
                variable = data.variables[name]
                blank(values_of(variable), mask.set_dims(variable.sizes).values[0])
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
            spilled = isinstance(given.data, Spilled)
            fields[name] = given if spilled else given.transpose(*wanted.dims).astype(np.float64)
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
        fields = {name: values_of(analysis.variables[name]) for name in names}
        spilled = [each.workers for each in fields.values() if isinstance(each, Spilled)]
        workers, portion = (spilled[0], spilled[0].portion) if spilled else (Workers(), 2**23)
        write = partial(_write, fields, self.headers.bounds(), self._descriptive, history, portion)
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        tasks = zip(map(bare, self._files()), map(Path.absolute, targets), strict=True)
        beyond: Counter[str] = Counter()
        for done, counts in enumerate(workers.map(write, tasks), 1):
            beyond += counts
            if progress:
                progress(done / len(targets))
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
        known = self._read((), None, Workers())
        unread = {n: v for n, v in self.outline().variables.items() if n not in known.variables}
        return Ensemble(known.assign(unread), self._settings)

    @cached_property
    def _descriptive(self) -> set[str]:
        """The fields whose valid range only describes some data, and so is no limit on values."""
        found = set()
        for name, header in self._first.fields.items():
            headers = [each.fields[name] for each in self._layouts if name in each.fields]
            ranges = set(filter(None, (valid_range(each.attrs) for each in headers)))
            if header.packing.is_float and (len(ranges) > 1 or any(map(looks_measured, ranges))):
                found.add(name)
        return found

    def _dataset(self, names: Iterable[str], common: Iterable[str]) -> xr.Dataset:
        """Return a dataset of these variables, whose values are NaN and take no memory."""
        first = self._first

        def unread(header: Header, shape: dict[str, int]) -> xr.Variable:
            attrs = {k: v for k, v in header.attrs.items() if k not in _OF_THE_FILE}
            listed = {
                k: v
                for k, v in header.attrs.items()
                if k in ("coordinates", "valid_range", "valid_min")
            }
            nothing = np.broadcast_to(np.nan, tuple(shape.values()))
            return xr.Variable(tuple(shape), nothing, attrs, header.packing.encoding | listed)

        fields = {
            n: unread(first.fields[n], {MEMBER: len(self.labels)} | first.shape(n)) for n in names
        }
        shared = {name: unread(first.common[name], first.shape(name)) for name in common}
        data = xr.Dataset(fields, xr.Coordinates(first.coordinates | shared, indexes={}))
        data.encoding |= {"labels": self.labels, "at_one_time": first.record is not None}
        data.encoding |= {"corrections": self._settings.attributes, "names": first.names}
        if first.record is None:
            data.encoding["unlimited_dims"] = [first.clock.dim]
        return data

    def _read(
        self, names: Collection[str] | None, progress: Report | None, workers: Workers
    ) -> xr.Dataset:
        first = self._first
        own, common = self._wanted(names)
        data = self._dataset(own, common)
        values = read_fields([*self._files()], own, self._descriptive, workers, progress)
        for name in common:
            require_memory(32 * math.prod(first.shape(name).values()), f"reading {first.path}")
            with open_netcdf(first.path) as file:
                values[name] = first.common[name].packing.unpack(file[name][first.slab(name, 0)])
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

    def _wanted(self, names: Collection[str] | None) -> tuple[list[str], list[str]]:
        """Return the variables to read from every member, and those to read from the first file."""
        first = self._first
        wanted = self.headers.supporting() | set(names or ())
        if names is None:
            everywhere = [
                n for n in first.fields if all(_alike(first, f, n) for f in self._layouts)
            ]
            wanted |= {*everywhere, *self.headers.selected(), *first.common}
        own, common = ([n for n in each if n in wanted] for each in (first.fields, first.common))
        for other in self._layouts[1:]:
            check_alike(first, other, own)
        return own, common

    def _files(self) -> Iterator[File]:
        """Yield each file's layout, with the slice of the ensemble's members that it holds."""
        start = 0
        for layout in self._layouts:
            yield layout, slice(start, start + layout.members)
            start += layout.members


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))


def _write(
    fields: Mapping[str, Values],
    bounds: Mapping[str, tuple[float, float]],
    descriptive: Collection[str],
    history: str | None,
    portion: int,
    task: tuple[File, Path],
) -> Counter[str]:
    (layout, members), target = task
    own = {name: some_members(values, members) for name, values in fields.items()}
    return write_copy(layout, target, own, bounds, descriptive, history, portion)


def _alike(first: FileLayout, other: FileLayout, name: str) -> bool:
    return name in other.fields and other.shape(name) == first.shape(name)


def _check_distinct(paths: Sequence[Path]) -> None:
    seen: dict[Path, Path] = {}
    for path in paths:
        if (real := path.resolve()) in seen:
            raise InputError(f"{path} is given twice, the first time as {seen[real]}.")
        seen[real] = path
