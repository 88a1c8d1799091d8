"""Writing a copy of a member's file with new values in place."""

import errno
import shutil
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from da_letkf.errors import InputError
from da_letkf.formats.netcdf import attributes, netcdf_path
from da_letkf.formats.packing import Packing
from da_letkf.members.layout import FileLayout
from da_letkf.members.ranges import describes_values, is_own, refreshed, valid_range
from da_letkf.scratch.blocks import blocks
from da_letkf.scratch.drafts import replacing, to_write
from da_letkf.scratch.spilled import Values


def write_copy(
    layout: FileLayout,
    target: Path,
    fields: Mapping[str, Values],
    bounds: Mapping[str, tuple[float, float]],
    descriptive: Collection[str],
    history: str | None,
    portion: int,
) -> Counter[str]:
    """Copy a file with the values of `fields` in place, and round `fields` to what it stores.

    For the fields in `descriptive`, the valid range is widened as needed. Returns how many values
    of each field were clipped, because the file cannot store them.
    """
    beyond: Counter[str] = Counter()
    with replacing(to_write(target)) as draft:
        shutil.copyfile(layout.path, draft)
        with _editing(draft, target, layout.path) as file:
            if history:
                earlier = getattr(file, "history", [])
                lines = earlier if isinstance(earlier, list) else str(earlier).splitlines()
                file.setncattr("history", "\n".join([*lines, history]))
            for name, members in fields.items():
                limits, loose = bounds.get(name, (-np.inf, np.inf)), name in descriptive
                if count := _write_field(layout, file[name], members, limits, loose, portion):
                    beyond[name] = count
    return beyond


def _write_field(
    layout: FileLayout,
    variable: Any,
    members: Values,
    bounds: tuple[float, float],
    widen: bool,
    portion: int,
) -> int:
    """Write a field's changed values, and return how many had to be clipped."""
    header = layout.fields[variable.name]
    reading = writing = header.packing.loosened() if widen else header.packing
    if (ends := valid_range(header.attrs)) and header.packing.is_float:
        widen = widen or is_own(ends, *_extremes(variable, reading, portion))
        writing = reading.unlimited() if widen else reading

    beyond, edited, written = 0, False, []
    for block in layout.blocks(variable, portion):
        whole = np.asarray(variable[block.index])
        stored, values = block.by_member(whole), members[block.members, *block.box]
        changed = np.isfinite(values) & (values != reading.unpack(stored))
        if changed.any():
            wanted = values[changed]
            numbers, clipped = writing.pack(wanted, *bounds)
            stored[changed], rounded = numbers, writing.unpack(numbers)
            variable[block.index] = whole
            if not np.array_equal(rounded, wanted):
                values[changed] = rounded
                members[block.members, *block.box] = values
            beyond, edited = beyond + clipped, True
        if widen:
            written += [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
    if edited and describes_values(own := attributes(variable)):
        # What lay far outside the old range was missing, and the new one must not hold it.
        reading = header.packing.loosened(np.array(written)) if widen else reading
        extremes = _extremes(variable, reading, portion)
        for key, value in refreshed(own, *extremes, widen).items():
            if value is None:
                variable.delncattr(key)
            else:
                variable.setncattr(key, value)
    return beyond


def _extremes(variable: Any, packing: Packing, portion: int) -> tuple[Any, Any]:
    """The least and greatest value of a whole variable, with its other records and members."""
    least = greatest = packing.dtype.type(np.nan)
    chunks = variable.chunking()
    for box in blocks(variable.shape, portion // 8, chunks if isinstance(chunks, list) else None):
        values = packing.unpack(variable[box])
        least = np.fmin(least, np.fmin.reduce(values, axis=None))
        greatest = np.fmax(greatest, np.fmax.reduce(values, axis=None))
    return least, greatest


@contextmanager
def _editing(draft: Path, target: Path, original: Path) -> Iterator[Any]:
    with netcdf_path(draft) as name:
        try:
            file = netCDF4.Dataset(name, "r+")
        except OSError as error:
            raise InputError(
                f"{original}: the netCDF library can read this file, but not write to it "
                f"({error.strerror}). If it is plain HDF5, convert it to NetCDF and back."
            ) from None
        try:
            with file:
                file.set_auto_maskandscale(False)
                yield file
        except RuntimeError as error:
            cause = f"Writing failed ({error}); is the disk or a quota full?"
            raise OSError(errno.EIO, cause, str(target)) from None
