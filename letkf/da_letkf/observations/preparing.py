"""From a table in its file's terms to a data frame in the fields' names and units."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Floats
from da_letkf.errors import InputError
from da_letkf.formats.dates import iso
from da_letkf.formats.durations import seconds_in
from da_letkf.formats.units import conversion, in_si, spelt
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.names import plain
from da_letkf.observations.converting import convert_values
from da_letkf.observations.mapping import Mapped, mapping_to_start_from
from da_letkf.observations.positions import position_units
from da_letkf.observations.readers.wide import lengthen
from da_letkf.observations.reading import read_table
from da_letkf.observations.restating import LEVELS, with_degrees, with_verticals
from da_letkf.observations.table import FILE, LEFT_OUT, Table
from da_letkf.settings import Settings

_RESULTS = ("forecast", "forecast_spread", "analysis", "analysis_spread", "fate")
_READ = ("time", "variable", "value", "error_std", "error_variance", "units", LEFT_OUT)


def read_files(
    paths: Sequence[Path], ensemble: Ensemble, settings: Settings, network: bool
) -> pd.DataFrame:
    """Read and prepare each file, and join their rows into one data frame."""
    if not paths:
        raise InputError("no file of observations is given.")
    names = list(position_units(ensemble))
    tables = [read_table(path, names=names, settings=settings) for path in paths]
    frames = [
        prepare(table, ensemble, settings, network, bool(settings.operator)) for table in tables
    ]
    # Where files differ, a basis with a doubt comes last, and so is kept.
    found = [item for each in frames for item in each.attrs["bases"].items()]
    frame, bases = frames[0], dict(sorted(found, key=lambda item: bool(item[1][-1])))
    if len(frames) > 1:
        timed = {
            f["time"].dtype.kind == "f": p
            for f, p in zip(frames, paths, strict=True)
            if "time" in f and len(f)
        }
        if len(timed) > 1:
            raise InputError(
                f"the times in {timed[True]} are numbers, but dates in {timed[False]}."
            )
        frames = [f.assign(**{FILE: str(path)}) for f, path in zip(frames, paths, strict=True)]
        frame = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        for name in frame.columns[frame.dtypes != np.float64].drop("row"):
            frame[name] = frame[name].fillna("").astype(str)
    # A missing position is noticed later, and its message should list the files' own columns.
    header = list(dict.fromkeys(name for table in tables for name in table.header))
    frame.attrs = {"source": ", ".join(map(str, paths)), "header": header, "bases": bases}
    return frame


def prepared(
    frame: pd.DataFrame, table: Table, data: xr.Dataset, settings: Settings, operator: bool
) -> pd.DataFrame:
    """A caller's own table, converted if it states units or the settings map its variables.
    `table` has the frame's columns."""
    stated = table.has("units") or any(map(table.unit, table.names))
    if table.has(LEFT_OUT) or not (table.has("variable") and (stated or settings.variables)):
        return frame
    result = prepare(table, Ensemble(data, settings), settings, False, operator).set_axis(
        frame.index
    )
    for name in frame.columns:  # the caller's other columns stay as they are
        if name in result and result[name].dtype != np.float64 and plain(name) not in _READ:
            result[name] = frame[name].array
    result = result.drop(columns="row_in_file" if "row" in frame else "row")
    result.attrs = {key: value for key, value in frame.attrs.items() if key != "units"}
    return result


def prepare(
    table: Table, ensemble: Ensemble, settings: Settings, network: bool, operator: bool
) -> pd.DataFrame:
    """Return the table in the fields' names and units. Its columns are `time`, `variable`, the
    positions, `value`, `error_std`, `row`, the file's others as text, and `left_out`, whose
    presence marks a table as prepared."""
    targets = position_units(ensemble, table)
    standard_names = {name: each.get("standard_name", "") for name, each in table.attrs.items()}
    table = with_degrees(table, targets)
    if not (table.has("variable") or table.has("value")):
        table = lengthen(table, [*targets, *LEVELS], settings.variables)
    for name in "variable", "value":
        if not table.has(name) and not (network and name == "value"):
            raise table.missing(repr(name))

    mapped = Mapped(table, ensemble, settings, operator)
    table = with_verticals(table, mapped, ensemble)
    targets = position_units(ensemble, table)
    positions = [name for name in targets if table.has(name)]
    numbers = table.measurements(positions, ignored=mapped.left_out != "", optional=True)
    given = np.isfinite(mapped.error)
    value, error = numbers.pop("value"), np.where(given, mapped.error, numbers.pop("error_std"))
    if not network:
        _require_errors(table, mapped, np.isfinite(value), np.isfinite(error), ensemble)
    for name in positions:
        numbers[name] = _convert_positions(table, name, numbers[name], targets[name])
    units = convert_values(table, mapped, ensemble, value, error, numbers, standard_names)
    numbers |= _sea_water(table, numbers, targets, ensemble)

    columns: dict[str, Any] = {}
    if table.has("time"):
        columns["time"] = _times(table, [*positions, *["value"] * table.has("value")], ensemble)
    columns |= {"variable": mapped.fields, **numbers, "value": value, "error_std": error}
    columns["row"] = table.rows
    if settings.variables and (mapped.fields != mapped.names).any():
        columns["observed_as"] = mapped.names
    columns |= units
    taken = {*map(plain, columns), *_RESULTS, FILE}
    read = {*_READ, *map(plain, positions)}
    for name, cells in table.extras(read):
        while plain(name) in taken:
            name += "_in_file"
        taken.add(plain(name))
        columns[name] = cells
    columns[LEFT_OUT] = mapped.left_out
    texts = {k: pd.array(v, dtype="str") for k, v in columns.items() if v.dtype.kind in "OU"}
    frame = pd.DataFrame(columns | texts, copy=False)
    # Plain tuples let pandas save the table with its attributes.
    frame.attrs["bases"] = {name: astuple(basis) for name, basis in table.bases.items()}
    return frame


def _require_errors(
    table: Table, mapped: Mapped, measured: Flags, known: Flags, ensemble: Ensemble
) -> None:
    """Refuse a variable that has values, but no error for any of them."""
    has_column = table.has("error_std") or table.has("error_variance")
    # An empty cell in a plain table's column of errors is only a missing value.
    if has_column and not table.has(LEFT_OUT):
        return
    wanted = measured & (mapped.left_out == "") & (mapped.names != "")
    if lacking := set(mapped.names[wanted & ~known]) - set(mapped.names[known]):
        hint = mapping_to_start_from(table, ensemble)
        if not has_column and not table.has(LEFT_OUT):
            raise table.missing("'error_std' (or 'error_variance')", hint)
        names = ", ".join(sorted(lacking)[:20])
        raise InputError(f"{table.source}: it gives no error_std for {names}.{hint}")


def _convert_positions(table: Table, name: str, numbers: Floats, target: str) -> Floats:
    unit = table.unit(name)
    if spelt(unit) == "radians" and target == "degrees":
        return np.degrees(numbers)
    if (change := conversion(unit, target)) is None:
        raise InputError(
            f"{table.source}: the column {name} is in {unit!r}, which cannot be converted to the "
            f"{target!r} of the members' grid."
        )
    return numbers if change == (1, 0) else numbers * change[0] + change[1]


def _sea_water(
    table: Table, numbers: dict[str, Floats], targets: dict[str, str], ensemble: Ensemble
) -> dict[str, Floats]:
    """Work out depths from a float's pressures in dbar, or the reverse, if the levels need it."""
    latitude = next((numbers[name] for name in numbers if plain(name) in ("lat", "latitude")), None)
    every = position_units(ensemble)
    in_dbar = table.has("pressure") and spelt(table.unit("pressure")) == "dbar"
    to_depth = in_dbar and "depth" in every and "pressure" not in targets
    to_pressure = every.get("pressure") == "dbar" and table.has("depth") and "depth" not in targets
    name = "depth" if to_depth else "pressure"
    if latitude is None or not (to_depth or to_pressure):
        return {}
    import gsw

    if to_depth:
        pressure = table.numbers(["pressure"])["pressure"]
        found = -gsw.z_from_p(pressure, latitude) / in_si(every["depth"])
    else:
        depth = table.numbers(["depth"])["depth"] * in_si(table.unit("depth"))
        found = gsw.p_from_z(-np.maximum(depth, 0), latitude)
    given = numbers.get(name, found)
    return {name: np.where(np.isnan(given), found, given)}


def _times(table: Table, others: list[str], ensemble: Ensemble) -> NDArray[Any]:
    """The rows' times as ISO dates, or as numbers in the members' unit of time, or else seconds."""
    times = table.times(others, lambda text: iso(text) or text)
    if times.dtype.kind != "f" or not (unit := seconds_in(table.unit("time"))):
        return times
    return np.asarray(times * (unit / (seconds_in(ensemble.clock.units) or 1)))
