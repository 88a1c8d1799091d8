"""Reading a file of observations: CSV, or NetCDF along the dimension `obs`."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.errors import InputError
from da_letkf.formats.netcdf import attributes, is_netcdf, open_netcdf, read_bytes
from da_letkf.formats.packing import Packing
from da_letkf.formats.text import decode_text
from da_letkf.names import plain
from da_letkf.observations.delimited import read_delimited
from da_letkf.observations.table import Table
from da_letkf.resources import require_memory

_SECONDS = {
    "ms": 1e-3,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": 86400,
    "day": 86400,
}
_MEMORY_PER_BYTE = 20  # of CSV, while its cells are Python strings


def read_observations(
    path: str | os.PathLike[str],
    positions: Sequence[str] = ("x", "z"),
    *,
    require_time: bool = False,
    variables: Collection[str] | None = None,
) -> pd.DataFrame:
    """The observations in a CSV or NetCDF file.

    The columns are `time` (if the file has it), `variable`, the positions, `value`, `error_std`
    and `row`: the line of a CSV file, or the place along `obs`, counted from 1. A missing number
    is NaN, and a missing variable is "".

    Args:
        path: The file.
        positions: The names of the position columns.
        require_time: Whether there must be a time, in seconds. Otherwise it may also be text.
        variables: The fields that exist. Names are matched to these, and others are refused.

    Raises:
        InputError: If the file cannot be read as such a table.
    """
    return to_frame(read_table(Path(path)), positions, require_time, variables)


def read_table(path: Path) -> Table:
    if is_netcdf(path):
        return _read_netcdf(path)
    if path.suffix.lower() in (".nc", ".nc4"):
        raise InputError(f"{path} is not a NetCDF file.")
    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, f"reading {path}")
    return read_delimited(decode_text(read_bytes(path), str(path)), str(path))


def to_frame(
    table: Table, positions: Sequence[str], require_time: bool, variables: Collection[str] | None
) -> pd.DataFrame:
    # A table with no rows must have its columns all the same.
    for name in ["time"] * require_time + ["variable", *positions, "value"]:
        if not table.has(name):
            raise table.missing(repr(name))
    numbers = table.measurements(["time"] * require_time + list(positions))
    columns: dict[str, Any] = {}
    if table.has("time"):
        columns["time"] = numbers.pop("time") if require_time else _any_time(table, positions)
    codes, names = table.variables(variables)
    columns["variable"] = pd.array(np.array(names, dtype=object)[codes], dtype="str")
    frame = pd.DataFrame(columns | numbers | {"row": table.rows})
    frame.attrs["source"] = table.source
    return frame


def _any_time(table: Table, positions: Sequence[str]) -> Any:
    """The times as numbers if they are, and otherwise as they were written: dates, most likely."""
    cells = table.column("time")
    try:
        return table.numbers(["time", *positions, "value"])["time"]
    except InputError:
        return [str(cell).strip() for cell in cells]


def _read_netcdf(path: Path) -> Table:
    with open_netcdf(path) as file:
        if "obs" in file.dimensions:
            along = "obs"
        else:
            # pandas calls it "index".
            value = [v for name, v in file.variables.items() if plain(name) == "value"]
            if not value or value[0].ndim != 1:
                raise InputError(
                    f"{path}: the dimension 'obs' is missing; it has "
                    f"{', '.join(file.dimensions) or 'none'}."
                )
            along = value[0].dimensions[0]
        count = len(file.dimensions[along])
        require_memory(count * len(file.variables) * 64, f"reading {path}")
        columns = []
        for name, variable in file.variables.items():
            dims = variable.dimensions[
                : -1 if variable.dtype == "S1" and variable.ndim > 1 else None
            ]
            if variable.dtype == "S1" and variable.ndim == 1 and dims != (along,):
                dims = ()
            if dims in ((along,), ()):
                cells = _cells(variable, len(dims), f"{path}, variable {name!r}")
                columns.append((name, np.broadcast_to(cells, count)))
    return Table(columns, np.arange(1, count + 1), str(path))


def _cells(variable: Any, ndim: int, where: str) -> NDArray[Any]:
    stored, attrs = np.asarray(variable[...]), attributes(variable)
    if stored.dtype.kind in "fiu":
        values = Packing(stored.dtype, attrs, where).unpack(stored).astype(np.float64)
        if plain(variable.name) == "time":
            unit = str(attrs.get("units", "")).lower().partition(" ")[0]
            values *= _SECONDS.get(unit, _SECONDS.get(unit.removesuffix("s"), 1))
        return values
    if stored.dtype.kind == "S":
        if stored.ndim > ndim and stored.size:  # NetCDF-3 keeps a string as an array of letters
            stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
        stored = np.char.decode(stored, errors="replace") if stored.size else np.empty(0)
    return stored.astype(object)
