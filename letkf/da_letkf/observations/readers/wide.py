"""Station tables with a column for each variable, as ERDDAP and METAR archives give them."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.errors import InputError
from da_letkf.names import plain, spellings
from da_letkf.observations.numbers import parse_numbers
from da_letkf.observations.table import BAD_FLAGS, FLAG, FLAGGED, LEFT_OUT, Table, stacked
from da_letkf.resources import require_memory

_TIMES = ["time", "valid", "valid_time", "observation_time", "datetime", "date_time", "timestamp"]
# Numbers that describe the station, and are no measurements.
_LABELS = re.compile(
    r"(.*_)?(station|id|wmo|wban|usaf|platform|index|profile|trajectory|buoy)(_.*)?|stid|row|unnamed.*"
    r"|(station_)?(elevation|elev|altitude|depth|height)(_m|_ft)?|z|lon(gitude)?|lat(itude)?"
    r"|year|month|day|hour|minute|date"
)
_FLAGS = ("qc", "qc_agg", "qartod", "flag", "qc_flag")
_ERRORS = ("error_std", "error")
_SUFFIXES = {
    r"c|deg_?c|celsius": "degC",
    r"f|deg_?f|fahrenheit": "degF",
    r"k|kelvin": "K",
    r"kts?|knots": "knots",
    r"mph": "mph",
    r"mps|m_s": "m/s",
    r"mb|hpa": "hPa",
    r"pa": "Pa",
    r"in_?hg": "inHg",
    r"m": "m",
    r"km": "km",
    r"mm": "mm",
    r"ft": "ft",
    r"percent|pct": "%",
}
# The Iowa Environmental Mesonet's names for METAR's quantities.
_IMPLIED = {"tmpf": "degF", "dwpf": "degF", "tmpc": "degC", "dwpc": "degC", "sknt": "knots"}
_IMPLIED |= {"alti": "inHg", "relh": "%"}
# Missing, a trace, a variable direction, and "at least".
_NO_NUMBER = re.compile(r"\s*(M|MM|T|VRB|\d+\+)\s*")


def lengthen(table: Table, positions: Collection[str], mapped: Collection[str]) -> Table:
    """The table with a row for each value. `positions` may name columns that are no variables,
    and `mapped` names those that are, with or without their units."""
    names = [name for name in table.names if name]
    time = next((name for name in _TIMES if table.has(name)), "date" * table.has("date"))
    companions = {f"{plain(name)}_{end}" for name in names for end in (*_FLAGS, *_ERRORS)}
    reserved = {time, *map(plain, positions)} | companions

    variables, shared = {}, {}
    for name in names:
        stem, unit = _without_unit(name)
        wanted = next((each for each in (name, stem) if spellings(each, mapped)), None)
        values = None
        if wanted:
            values = _numbers(table, name)
        elif plain(name) not in reserved and not _LABELS.fullmatch(plain(name)):
            with suppress(InputError):  # text
                values = _numbers(table, name)
        if values is not None and (wanted or np.isfinite(values).any()):
            variables[name] = wanted or name, values, table.unit(name) or unit, bool(wanted)
        elif plain(name) not in companions:
            shared["time" if plain(name) == time else name] = table.column(name)
    if time == "time" and table.has("date") and ":" in "".join(map(str, shared["time"][:9])):
        days, hours = table.column("date"), shared["time"]
        if not any(re.search(r"\d{4}[-/]", str(hour)) for hour in hours[:9]):
            joined = [f"{day} {hour}" for day, hour in zip(days, hours, strict=True)]
            shared["time"] = np.array(joined, dtype=object)
    if not variables and len(table):
        raise table.missing("'variable'", " Nor has it a column of numbers for each variable.")
    require_memory(len(table) * len(variables) * (len(shared) + 8) * 24, f"reading {table.source}")

    parts, rows = [], []
    for name, (variable, values, unit, listed) in variables.items():
        part = shared | {"value": values}
        part |= {
            k: np.full(len(table), v, object)
            for k, v in {"variable": variable, "units": unit}.items()
        }
        for column, ends in {"error_std": _ERRORS, FLAG: _FLAGS}.items():
            if other := next((f"{name}_{end}" for end in ends if table.has(f"{name}_{end}")), None):
                part[column] = _numbers(table, other) if listed or not mapped else values * np.nan
        part[LEFT_OUT] = np.where(np.isin(part.get(FLAG, values * np.nan), BAD_FLAGS), FLAGGED, "")
        rows.append(np.flatnonzero(np.isfinite(values) | listed | (not mapped)))
        parts.append({key: cells[rows[-1]] for key, cells in part.items()})
    index = np.concatenate(rows) if rows else np.empty(0, np.int64)
    order = np.argsort(index, kind="stable")
    columns = stacked(parts) or shared | {"variable": index, "value": index}
    units = {name: table.unit(name) for name in shared if table.has(name)}
    long = [(name, cells[order]) for name, cells in columns.items()]
    return Table(long, table.rows[index[order]], table.source, table.delimiter, units, table.header)


def _without_unit(name: str) -> tuple[str, str]:
    """temp_c is temp in degC."""
    for form, unit in _SUFFIXES.items():
        if match := re.fullmatch(rf"(.+?)_({form})", name, re.IGNORECASE):
            return match[1], unit
    return name, _IMPLIED.get(name, "")


def _numbers(table: Table, name: str) -> NDArray[Any]:
    cells = table.column(name)
    if cells.dtype.kind in "fiu":
        return cells.astype(np.float64)
    texts = ["" if _NO_NUMBER.fullmatch(text) else text for text in map(str, cells)]
    return parse_numbers({name: texts}, table.where, decimal_comma=table.delimiter == ";")[name]
