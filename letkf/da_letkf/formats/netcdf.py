"""Opening NetCDF files, with a clear refusal of those that are not whole."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import netCDF4
import numpy as np

from da_letkf.errors import InputError

# The netCDF library is not safe in threads, even on different files. Its lock is kept on the
# library's own module, where da_model finds the same one without importing this package.
NETCDF_LOCK = vars(netCDF4).setdefault("_da_cycler_lock", threading.RLock())

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF"
_TYPE_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def read_bytes(path: Path, count: int = -1) -> bytes:
    try:
        if path.is_fifo():  # looking at its start would use that up
            raise InputError(f"{path} cannot be read: it is a pipe. Save it as a file.")
        if path.is_char_device() or path.is_block_device():
            raise InputError(f"{path} cannot be read: it is a device, which may never end.")
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def is_netcdf(path: Path) -> bool:
    if read_bytes(path, 4) in (*_CLASSIC, _HDF5):
        return True
    # HDF5 may follow a block of the user's own, of 512 bytes or a larger power of two.
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(2**power)
            if file.read(8) == _HDF5 + b"\r\n\x1a\n":
                return True
    return False


def is_numeric(variable: Any) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "fiu"


def attributes(item: Any) -> dict[str, Any]:
    return {name: item.getncattr(name) for name in item.ncattrs()}


@contextmanager
def netcdf_path(path: Path) -> Iterator[Path]:
    """Hold `NETCDF_LOCK`, and give a path by which the netCDF library can open or make this file.

    The library takes only UTF-8, and reads a backslash as a slash. A file with another name, such
    as one in a Latin-1 folder, is reached through a temporary link.
    """
    path = path.absolute()  # which is never taken for a URL
    with NETCDF_LOCK:
        if os.fsencode(path) == str(path).replace("\\", os.sep).encode(errors="replace"):
            yield path
            return
        with TemporaryDirectory(prefix="da-cycler-") as folder:
            (link := Path(folder, "link.nc")).symlink_to(path)
            yield link


@contextmanager
def open_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    """A file to read, whose variables give their values as stored: neither masked nor unpacked."""
    start = read_bytes(path, 4)
    if start in _CLASSIC:
        _check_length(path)
    elif not is_netcdf(path):
        raise InputError(f"{path} is not a NetCDF file{'' if start else ': it is empty'}.")
    try:
        with netcdf_path(path) as name, netCDF4.Dataset(name) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} is truncated or damaged ({cause}).") from None


def _check_length(path: Path) -> None:
    """Refuse a NetCDF-3 file shorter than its header says: the library would read zeros there."""
    size = path.stat().st_size
    try:
        with path.open("rb") as file:
            needed = _classic_length(file)
    except (EOFError, LookupError, OSError, OverflowError, ValueError):
        raise InputError(f"{path} is truncated or damaged: its header is not whole.") from None
    if size < needed:
        raise InputError(f"{path} is truncated: it has {size} bytes, and should have {needed}.")


def _classic_length(file: BinaryIO) -> int:
    """The bytes that a NetCDF-3 file should have, by its header."""
    version = file.read(4)[3]
    word = 8 if version == 5 else 4

    def number(width: int = word) -> int:
        if len(data := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data)

    def skip(item_size: int = 1) -> None:
        file.seek(_padded(number() * item_size), 1)

    def named_items() -> Iterator[None]:
        number(4)  # the list's tag
        for _ in range(number()):
            skip()
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_TYPE_SIZES[number(4)])

    records = number()
    dimensions = [number() for _ in named_items()]
    skip_attributes()
    fixed: list[tuple[int, int]] = []
    per_record: list[tuple[int, int]] = []
    for _ in named_items():
        shape = [dimensions[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
        number()  # the size again, but rounded and capped
        begin = number(4 if version == 1 else 8)
        (per_record if 0 in shape else fixed).append((begin, size))

    ends = [begin + size for begin, size in fixed]
    if per_record and 0 < records < 256**word - 1:  # the largest count means "not known"
        stride = sum(_padded(s) for _, s in per_record) if per_record[1:] else per_record[0][1]
        ends += [begin + size + (records - 1) * stride for begin, size in per_record]
    return max(ends, default=0)


def _padded(size: int) -> int:
    return size + -size % 4
