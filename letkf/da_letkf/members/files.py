"""An ensemble in NetCDF files: reading it, and writing copies with new values in place."""

import math
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.formats.dates import iso
from da_letkf.formats.netcdf import NETCDF_LOCK, open_netcdf
from da_letkf.geometry.fields import MEMBER, Ensemble, check_size
from da_letkf.members.layout import Layout, check_alike, read_layout
from da_letkf.names import match_name
from da_letkf.observations.positions import column_names
from da_letkf.observations.reading import read_table, to_frame
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

PathLike = str | os.PathLike[str]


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
        self._layouts = [read_layout(path, settings) for path in files]
        _check_distinct(files)
        check_size(sum(layout.members for layout in self._layouts), str(files[0]), at_least=1)
        self.labels = [
            f"{layout.path}, member {k}" if layout.members > 1 else str(layout.path)
            for layout in self._layouts
            for k in range(layout.members)
        ]
        self._names = list(self._layouts[0].fields)
        outline = Ensemble(self.outline(), settings)
        self._names = outline.names
        if not self._names:
            raise InputError(f"{files[0]} holds no field: no variable has numbers on a grid.")
        for other in self._layouts[1:]:
            check_alike(self._layouts[0], other, outline.selected(settings))

    def outline(self) -> xr.Dataset:
        """The fields and their coordinates. The values are NaN, and take no memory."""
        first = self._layouts[0]
        fields = {}
        for name in self._names:
            header, shape = first.fields[name], {MEMBER: len(self.labels)} | first.shape(name)
            nothing = np.broadcast_to(np.nan, tuple(shape.values()))
            attrs = {k: v for k, v in header.attrs.items() if k in ("units", "long_name")}
            fields[name] = xr.Variable(tuple(shape), nothing, attrs, header.packing.encoding)
        outline = xr.Dataset(fields, xr.Coordinates(first.coordinates, indexes={}))
        outline.encoding["labels"] = self.labels
        return outline

    def times(self) -> list[tuple[float, str, str] | None]:
        """Each member's time as (number, units, calendar), or None if it states none."""
        found: list[tuple[float, str, str] | None] = []
        for layout in self._layouts:
            clock = layout.clock
            if layout.record is None:
                clock.nearest(None, str(layout.path))
            for value in np.broadcast_to(clock.values[:, 0], layout.members):
                found.append(
                    None if np.isnan(value) else (float(value), clock.units, clock.calendar)
                )
        return found

    def positions(self, name: str, flat_indices: ArrayLike) -> dict[str, Floats]:
        """The position columns that put observations exactly on these points of a field. The
        indices count through one member's values, as `outline` shapes them."""
        ensemble = Ensemble(self.outline(), self._settings)
        name = match_name(name, ensemble.names, self.labels[0])
        return ensemble.positions(name, np.asarray(flat_indices, dtype=np.int64))

    def observations(
        self, paths: PathLike | Iterable[PathLike], network: bool = False
    ) -> pd.DataFrame:
        """Files of observations as one table, in the fields' names and units.

        With `network` they need only say where to observe, and lack values and errors.
        """
        outline = Ensemble(self.outline(), self._settings)
        candidates = dict.fromkeys(n for names in column_names(outline).values() for n in names)
        frames = []
        for path in as_paths(paths):
            table = read_table(path)
            if network:
                table = table.with_blank_measurements()
            positions = [name for name in candidates if table.has(name)]
            known = None if self._settings.operator else outline.names
            frame = to_frame(table, positions, False, known)
            if "time" in frame and frame["time"].dtype.kind != "f":
                frame["time"] = [iso(text) or text for text in frame["time"]]
            # A missing position is noticed later, and its message should list the file's columns.
            frame.attrs["header"] = table.header
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def read(
        self, names: list[str] | None = None, progress: Callable[[float], None] | None = None
    ) -> xr.Dataset:
        """The ensemble with its values, NaN where masked. `names` limits it to some fields."""
        first, names = self._layouts[0], self._names if names is None else names
        for other in self._layouts[1:]:
            check_alike(first, other, names)
        outline = self.outline()
        dtypes = {
            name: np.result_type(*{layout.fields[name].packing.dtype for layout in self._layouts})
            for name in names
        }
        points = {name: math.prod(first.shape(name).values()) for name in names}
        # The fields, two flags for each value of the largest, and a few copies of one member's.
        needed = sum(len(self.labels) * points[name] * dtypes[name].itemsize for name in names)
        needed += max(points.values(), default=0) * (2 * len(self.labels) + 48)
        require_memory(needed, f"the ensemble of {first.path}")

        values = {name: np.empty(outline[name].shape, dtypes[name]) for name in names}
        for layout, start in self._files():
            with open_netcdf(layout.path) as file:
                for name in names:
                    for k in range(layout.members):
                        stored = file[name][layout.slab(name, k)]
                        values[name][start + k] = layout.fields[name].packing.unpack(stored)
            if progress:
                progress((start + layout.members) / len(self.labels))
        fields = {name: outline.variables[name].copy(data=values[name]) for name in names}
        data = xr.Dataset(fields, outline.coords)
        data.encoding = outline.encoding
        return data

    def relative_paths(self) -> list[Path]:
        """Each file's path below the folder that they have in common."""
        # Links are not followed: the names that the user gave are the ones to keep.
        paths = [Path(os.path.normpath(layout.path.absolute())) for layout in self._layouts]
        common = os.path.commonpath([path.parent for path in paths])
        return [path.relative_to(common) for path in paths]

    def write(
        self, analysis: xr.Dataset, targets: Iterable[PathLike], history: str | None = None
    ) -> list[str]:
        """Copy each file to its target with the values of `analysis` in place. Where those are
        NaN, the file keeps its own. `history` is a line to add to that attribute.

        Returns the warnings.
        """
        outline = self.outline()
        names = [name for name in self._names if name in analysis.data_vars]
        fields = {n: analysis.variables[n].transpose(*outline[n].dims).copy() for n in names}
        return self.store(xr.Dataset(fields), names, as_paths(targets), history, None)

    def store(
        self,
        analysis: xr.Dataset,
        names: list[str],
        targets: list[Path],
        history: str | None,
        progress: Callable[[float], None] | None,
    ) -> list[str]:
        """Like `write`, but it also rounds `analysis` to what the files then hold."""
        bounds = Ensemble(self.outline(), self._settings).lower_bounds(self._settings)
        beyond: Counter[str] = Counter()
        for (layout, start), target in zip(self._files(), targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(layout.path, target)
            with NETCDF_LOCK, netCDF4.Dataset(target.absolute(), "r+") as file:
                file.set_auto_maskandscale(False)
                earlier = getattr(file, "history", [])
                lines = earlier if isinstance(earlier, list) else str(earlier).splitlines()
                if history:
                    file.setncattr("history", "\n".join([*lines, history]))
                for name in names:
                    packing = layout.fields[name].packing
                    for k in range(layout.members):
                        stored = file[name][layout.slab(name, k)]
                        values = analysis.variables[name].values[start + k]
                        changed = np.isfinite(values) & (values != packing.unpack(stored))
                        numbers, clipped = packing.pack(values[changed], bounds.get(name, -np.inf))
                        stored[changed], values[changed] = numbers, packing.unpack(numbers)
                        file[name][layout.slab(name, k)] = stored
                        beyond[name] += clipped
            if progress:
                progress((start + layout.members) / len(self.labels))
        return [
            f"{count} values of {name} were beyond what its type, packing or valid range can "
            "hold, and were set to the nearest that it can."
            for name, count in (+beyond).items()
        ]

    def _files(self) -> Iterator[tuple[Layout, int]]:
        """Each file, with the number of its first member."""
        start = 0
        for layout in self._layouts:
            yield layout, start
            start += layout.members


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))


def _check_distinct(paths: Sequence[Path]) -> None:
    seen: dict[Path, Path] = {}
    for path in paths:
        if (real := path.resolve()) in seen:
            raise InputError(f"{path} is given twice, the first time as {seen[real]}.")
        seen[real] = path
