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
from numpy.typing import NDArray

from da_letkf.errors import InputError
from da_letkf.formats.netcdf import NETCDF_LOCK
from da_letkf.formats.packing import Packing
from da_letkf.members.layout import Layout
from da_letkf.members.ranges import describes_values, is_own, refreshed, valid_range


def write_copy(
    layout: Layout,
    target: Path,
    fields: Mapping[str, NDArray[Any]],
    bounds: Mapping[str, tuple[float, float]],
    descriptive: Collection[str],
    history: str | None,
) -> Counter[str]:
    """Copy a file, and round `fields`, which hold its members, to what the copy then has.

    The valid ranges of the fields in `descriptive` are known to be no limits. Returns how many
    values of each field were beyond what it can store.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(layout.path, target)
    beyond: Counter[str] = Counter()
    with _editing(target, layout.path) as file:
        if history:
            earlier = getattr(file, "history", [])
            lines = earlier if isinstance(earlier, list) else str(earlier).splitlines()
            file.setncattr("history", "\n".join([*lines, history]))
        for name, members in fields.items():
            variable, header = file[name], layout.fields[name]
            reading = writing = header.packing.loosened() if name in descriptive else header.packing
            ends, widen = valid_range(header.attrs), name in descriptive
            if ends and header.packing.is_float:
                widen = widen or is_own(ends, *_extremes(variable, reading))
                writing = reading.unlimited() if widen else reading

            edited = False
            for k, values in enumerate(members):
                stored = variable[layout.slab(name, k)]
                changed = np.isfinite(values) & (values != reading.unpack(stored))
                if changed.any():
                    numbers, clipped = writing.pack(values[changed], *bounds.get(name, ()))
                    stored[changed], values[changed] = numbers, writing.unpack(numbers)
                    variable[layout.slab(name, k)] = stored
                    beyond[name] += clipped
                    edited = True
            if edited and describes_values(header.attrs):
                # What lay far outside the old range was missing, and the new one must not hold it.
                extremes = _extremes(
                    variable, header.packing.loosened(members) if widen else reading
                )
                for key, value in refreshed(header.attrs, *extremes, widen).items():
                    if value is None:
                        variable.delncattr(key)
                    else:
                        variable.setncattr(key, value)
    return beyond


def _extremes(variable: Any, packing: Packing) -> tuple[Any, Any]:
    """The least and greatest value of a whole variable, with its other records and members."""
    least = greatest = packing.dtype.type(np.nan)
    for part in range(variable.shape[0]) if variable.ndim > 2 else [...]:
        values = packing.unpack(variable[part])
        least = np.fmin(least, np.fmin.reduce(values, axis=None))
        greatest = np.fmax(greatest, np.fmax.reduce(values, axis=None))
    return least, greatest


@contextmanager
def _editing(target: Path, original: Path) -> Iterator[Any]:
    with NETCDF_LOCK:
        try:
            file = netCDF4.Dataset(target.absolute(), "r+")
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
