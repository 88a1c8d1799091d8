"""Reading a file of observations, whose format is known from its content."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from da_letkf.errors import InputError
from da_letkf.formats.durations import seconds_in
from da_letkf.formats.netcdf import is_netcdf, open_netcdf, read_bytes
from da_letkf.formats.text import decode_text
from da_letkf.formats.units import measures
from da_letkf.observations.readers.argo import is_argo, read_argo
from da_letkf.observations.readers.dart import is_obs_seq, read_obs_seq, refuse_binary
from da_letkf.observations.readers.delimited import read_delimited
from da_letkf.observations.readers.ioda import is_ioda, read_ioda
from da_letkf.observations.readers.netcdf import read_netcdf
from da_letkf.observations.readers.own import read_with
from da_letkf.observations.table import FLAGGED, LEFT_OUT, Table
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

_MEMORY_PER_BYTE = 20  # of text, while its cells are Python strings


def read_observations(
    path: str | os.PathLike[str],
    positions: Sequence[str] = ("x", "z"),
    *,
    require_time: bool = False,
    variables: Collection[str] | None = None,
) -> pd.DataFrame:
    """The observations in a file that has a row for each, as they are stated there.

    The columns are `time` (if the file has it), `variable`, the positions, `value`, `error_std`
    and `row`: the line of a CSV file, or the place along `obs`, counted from 1. A missing number
    is NaN, and a missing variable is "". A value that the file flags as bad is NaN too. Units that
    the file states are in `attrs["units"]`, where `analyse` finds them.

    `Members.observations` reads every format, and converts to the fields' names and units.

    Args:
        path: The file.
        positions: The names of the position columns.
        require_time: Whether there must be a time, in seconds. Otherwise it may also be text.
        variables: The fields that exist. Names are matched to these, and others are refused.

    Raises:
        InputError: If the file cannot be read as such a table.
    """
    table = read_table(Path(path), dates=False, names=positions)
    # A table with no rows must have its columns all the same.
    for name in ["time"] * require_time + ["variable", *positions, "value"]:
        if not table.has(name):
            raise table.missing(repr(name))
    numbers = table.measurements(["time"] * require_time + list(positions))
    columns: dict[str, Any] = {}
    if table.has("time"):
        times = numbers.pop("time") if require_time else table.times([*positions, "value"])
        scale = seconds_in(table.unit("time")) or 1
        columns["time"] = times * scale if times.dtype.kind == "f" else list(times)
    codes, names = table.variables(variables)
    columns["variable"] = pd.array(names, dtype="str")[codes]
    if table.has(LEFT_OUT):
        numbers["value"] = np.where(table.texts(LEFT_OUT) == FLAGGED, np.nan, numbers["value"])
    frame = pd.DataFrame(columns | numbers | {"row": table.rows}, copy=False)
    frame.attrs["source"] = table.source

    units: dict[str, Any] = {name: table.unit(name) for name in numbers if table.unit(name)}
    pairs = zip(codes.tolist(), table.texts("units"), strict=True) if table.has("units") else ()
    if stated := {(names[code], unit) for code, unit in set(pairs) if unit}:
        units["variables"] = dict(stated)
        if len(units["variables"]) < len(stated):
            raise InputError(
                f"{path}: one variable comes in several units. Read it with Members.observations."
            )
    if units.keys() - set(positions) or any(measures(units[name]) for name in units):
        frame.attrs["units"] = units
    return frame


def read_table(
    path: Path, dates: bool = True, names: Collection[str] = (), settings: Settings | None = None
) -> Table:
    """Read a file in any format. `names` are the columns that may hold positions."""
    source, mapped = str(path), settings.variables if settings else {}
    if settings and settings.reader:
        read_bytes(path, 0)  # so that a missing or endless file is refused in our own words
        return read_with(settings.reader, path)
    if is_netcdf(path):
        with open_netcdf(path) as file:
            if is_ioda(file):
                return read_ioda(file, source)
            if is_argo(file):
                return read_argo(file, source)
            return read_netcdf(file, source, dates, names, mapped)
    if path.suffix.lower() in (".nc", ".nc4"):
        raise InputError(f"{path} is not a NetCDF file.")
    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, f"reading {path}")
    refuse_binary(read_bytes(path, 20), source)
    text = decode_text(read_bytes(path), source)
    if is_obs_seq(text):
        return read_obs_seq(text, source)
    return read_delimited(text, source, [*names, *mapped])
