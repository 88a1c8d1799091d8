"""Station tables with a column for each variable, as ERDDAP and METAR archives give them."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.names import plain, spellings
from da_letkf.observations.readers.flags import FLAG_ENDINGS, flag_columns, is_flag
from da_letkf.observations.table import LEFT_OUT, Table, stacked
from da_letkf.resources import require_memory

_TIMES = ["time", "valid", "valid_time", "observation_time", "datetime", "date_time", "timestamp"]
# Numbers that describe the station, and are no measurements.
_LABELS = re.compile(
    r"(.*_)?(station|id|wmo|wban|usaf|platform|index|profile|trajectory|buoy)(_.*)?|stid|row|unnamed.*"
    r"|(station_)?(elevation|elev|altitude|depth|height)(_m|_ft)?|z|lon(gitude)?|lat(itude)?"
    r"|year|month|day|hour|minute|date|crs"
)
_CF_LABELS = {"cf_role", "sample_dimension", "instance_dimension", "grid_mapping_name"}
_ERRORS = {"sea_surface_temperature": ["sses_standard_deviation"]}  # GHRSST's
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


def lengthen(table: Table, positions: Collection[str], mapped: Collection[str]) -> Table:
    """The table with a row for each value. `positions` may name columns that are no variables,
    and `mapped` names those that are, with or without their units."""
    time = next((name for name in _TIMES if table.has(name)), "date" * table.has("date"))
    reserved = {time, *map(plain, positions)}
    if repeated := [name for name, count in Counter(table.names).items() if name and count > 1]:
        for name in repeated:
            if _wanted(name, mapped) or plain(name) in reserved or is_flag(table, name):
                table.column(name)  # which refuses it, as either of them might be meant
        table = table.numbered(repeated)
    names = [name for name in table.names if name]
    errors = {name: column for name in names if (column := _errors_of(table, name))}
    companions = {f"{plain(name)}_{ending}" for name in names for ending in FLAG_ENDINGS}
    companions |= set(map(plain, errors.values()))
    reserved |= companions

    variables, shared = {}, {}
    for name in names:
        wanted, values = _wanted(name, mapped), None
        is_label = _LABELS.fullmatch(plain(name)) or _CF_LABELS & set(table.attrs.get(name, ()))
        if wanted:
            values = table.station_numbers(name)
        elif not (plain(name) in reserved or is_label or is_flag(table, name)):
            with suppress(InputError):  # text
                values = table.station_numbers(name)
        if values is not None and (wanted or np.isfinite(values).any()):
            unit = table.unit(name) or without_unit(name)[1]
            variables[name] = wanted or name, values, unit, bool(wanted)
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
        part[LEFT_OUT] = np.full(len(table), "")
        if is_read := listed or not mapped:
            part |= flag_columns(table, name, [variable])
            if name in errors:
                part["error_std"] = table.station_numbers(errors[name])
                table.bases[f"error_std of {variable}"] = table.basis_of_link(name, errors[name])
            if unit and not table.unit(name):
                table.bases[f"units of {variable}"] = Basis("guess", f"the name {name}")
        rows.append(
            np.flatnonzero((np.isfinite(values) | is_read) & ~table.repeats.get(name, np.False_))
        )
        parts.append({key: cells[rows[-1]] for key, cells in part.items()})
    index = np.concatenate(rows) if rows else np.empty(0, np.int64)
    order = np.argsort(index, kind="stable")
    columns = stacked(parts) or shared | {"variable": index, "value": index}
    units = {name: table.unit(name) for name in shared if table.has(name)}
    long = [(name, cells[order]) for name, cells in columns.items()]
    bases = {"time": Basis("guess", f"the name {time}")} if time not in ("", "time") else {}
    numbers, bases = table.rows[index[order]], bases | table.bases
    return Table(long, numbers, table.source, table.delimiter, units, table.header, bases)


def _wanted(name: str, mapped: Collection[str]) -> str:
    """The spelling of a column's name, with or without its unit, that is mapped; or ""."""
    return next((each for each in (name, without_unit(name)[0]) if spellings(each, mapped)), "")


def _errors_of(table: Table, name: str) -> str:
    """The column that has this one's errors, or ""."""
    stated = [
        other
        for other in table.ancillaries(name)
        if str(table.attrs[other].get("standard_name")).endswith(" standard_error")
        and table.unit(other) in ("", table.unit(name))
    ]
    named = [*stated, f"{name}_error_std", f"{name}_error", *_ERRORS.get(name, ())]
    return next((spellings(each, table.names)[0] for each in named if table.has(each)), "")


def without_unit(name: str) -> tuple[str, str]:
    """Split a name that implies a unit: temp_c gives temp and degC."""
    for form, unit in _SUFFIXES.items():
        if match := re.fullmatch(rf"(.+?)[_ ]({form})", name, re.IGNORECASE):
            return match[1], unit
    return name, _IMPLIED.get(name, "")
