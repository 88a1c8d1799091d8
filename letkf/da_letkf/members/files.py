"""An ensemble in NetCDF files: reading it, and writing copies with new values in place."""

import math
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from da_letkf.errors import InputError
from da_letkf.formats.netcdf import NETCDF_LOCK, open_netcdf
from da_letkf.geometry.fields import MAX_MEMBERS, MEMBER, check_size
from da_letkf.members.layout import Layout, check_alike, read_layout
from da_letkf.resources import require_memory


class MemberFiles:
    """Files with a member each, or with several along a dimension."""

    def __init__(self, paths: Sequence[Path]) -> None:
        if not 0 < len(paths) <= MAX_MEMBERS:
            check_size(len(paths))
        self._layouts = [read_layout(path) for path in paths]
        _check_distinct(paths)
        self.labels = [
            f"{layout.path}, member {k}" if layout.members > 1 else str(layout.path)
            for layout in self._layouts
            for k in range(layout.members)
        ]
        if len(self.labels) < 2:
            raise InputError(
                f"{paths[0]}: an analysis needs at least two members. Give a file for each, or "
                "one file with a dimension called member, ensemble or realization."
            )
        check_size(len(self.labels), str(paths[0]))

    def outline(self) -> xr.Dataset:
        """The ensemble's names, shapes and coordinates. Its values are NaN, and take no memory."""
        first = self._layouts[0]
        fields = {}
        for name, header in first.fields.items():
            shape = {MEMBER: len(self.labels)} | first.shape(name)
            nothing = np.broadcast_to(np.nan, tuple(shape.values()))
            fields[name] = xr.Variable(tuple(shape), nothing, encoding=header.packing.encoding)
        return xr.Dataset(fields, xr.Coordinates(first.coordinates, indexes={}))

    def read(self, names: list[str], progress: Callable[[float], None]) -> xr.Dataset:
        """The ensemble, with only these of its fields."""
        first = self._layouts[0]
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
            progress((start + layout.members) / len(self.labels))
        fields = {name: outline.variables[name].copy(data=values[name]) for name in names}
        return xr.Dataset(fields, outline.coords)

    def relative_paths(self) -> list[Path]:
        """Each file's path below the folder that they have in common."""
        # Links are not followed: the names that the user gave are the ones to keep.
        paths = [Path(os.path.normpath(layout.path.absolute())) for layout in self._layouts]
        common = os.path.commonpath([path.parent for path in paths])
        return [path.relative_to(common) for path in paths]

    def write(
        self,
        analysis: xr.Dataset,
        names: list[str],
        bounds: Mapping[str, float],
        folder: Path,
        history: str,
        progress: Callable[[float], None],
    ) -> Counter[str]:
        """Copy the files to `folder` with these fields' new values, and round `analysis` to what
        they then hold. Returns how many values of each field were beyond its storable range."""
        beyond: Counter[str] = Counter()
        for (layout, start), relative in zip(self._files(), self.relative_paths(), strict=True):
            target = folder / relative
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(layout.path, target)
            with NETCDF_LOCK, netCDF4.Dataset(target.absolute(), "r+") as file:
                file.set_auto_maskandscale(False)
                earlier = getattr(file, "history", [])
                lines = earlier if isinstance(earlier, list) else str(earlier).splitlines()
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
            progress((start + layout.members) / len(self.labels))
        return +beyond

    def _files(self) -> Iterator[tuple[Layout, int]]:
        """Each file, with the number of its first member."""
        start = 0
        for layout in self._layouts:
            yield layout, start
            start += layout.members


def _check_distinct(paths: Sequence[Path]) -> None:
    seen: dict[Path, Path] = {}
    for path in paths:
        if (real := path.resolve()) in seen:
            raise InputError(f"{path} is given twice, the first time as {seen[real]}.")
        seen[real] = path
