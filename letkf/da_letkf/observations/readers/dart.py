"""DART's obs_seq files, in ASCII."""

import re
from typing import Any

import numpy as np

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.dates import to_dates
from da_letkf.observations.table import FLAG, FLAGGED, LEFT_OUT, LEVEL_KIND, Table

_MISSING = -888888.0
_VERTICALS = {-1: "elevation", 1: "model_level", 2: "pressure", 3: "height", 4: "scale_height"}
# The types of DART's ocean modules, by their platform or their quantity.
_OCEAN = re.compile(
    r"(ADCP|APB|ARGO|BATS|BOTTLE|[TX]?CTD|[DMX]BT|DRIFTER|FERRYBOX|FLOAT|GLIDER|HFRADAR|MOORING"
    r"|OCEAN|STD)_.*|.*(SALINITY|CURRENT_COMPONENT|SEA_SURFACE|_SS[HST]).*|TEMPERATURE"
)
_WORST_DATA_FLAG = 3  # DART's own default
_ASSIMILATED = (0, 2)  # of the flags that a run of DART leaves in obs_seq.final

_HEADER = re.compile(
    r"\s*obs_sequence\s+obs_(?:type|kind)_definitions\s+\d+\s+(?P<types>(?:\d+\s+\S+\s+)*)"
    r"num_copies:\s*(?P<copies>\d+)\s+num_qc:\s*(?P<flags>\d+)\s+"
    r"num_obs:\s*(?P<count>\d+)\s+max_num_obs:\s*\d+[^\n]*\n"
)
_RECORD = re.compile(r"^[ \t]*OBS[ \t]*(\d+)[ \t]*$", re.MULTILINE)


def is_obs_seq(text: str) -> bool:
    return bool(re.match(r"\s*obs_sequence\s", text))


def refuse_binary(start: bytes, source: str) -> None:
    if b"obs_sequence" in start[4:20] and b"\0" in start[:4]:
        raise InputError(
            f"{source} is a binary obs_seq file. Have DART's obs_sequence_tool write it as text, "
            "with write_binary_obs_sequence = .false."
        )


def read_obs_seq(text: str, source: str) -> Table:
    head, *parts = _RECORD.split(text)
    if not (header := _HEADER.match(head)):
        raise InputError(f"{source}: the header of this obs_seq file is not whole.")
    words = header["types"].split()
    types = dict(zip(map(int, words[::2]), words[1::2], strict=True))
    copies, flags = int(header["copies"]), int(header["flags"])
    names = [line.strip().lower() for line in head[header.end() :].split("\n")][: copies + flags]
    if len(parts) // 2 != int(header["count"]):
        raise InputError(
            f"{source} is truncated or damaged: it has {len(parts) // 2} observations, and its "
            f"header says {header['count']}."
        )
    if not parts:
        return Table.empty(source)
    measured = next((n for n, name in enumerate(names[:copies]) if "observation" in name), None)

    records = []
    for key, record in zip(parts[::2], parts[1::2], strict=True):
        try:
            records.append(_read_record(record, types, measured, copies, flags))
        except (ValueError, LookupError) as error:
            raise InputError(
                f"{source}, OBS {key}: the record is truncated or damaged ({error})."
            ) from None
    columns: dict[str, Any] = {}
    bases: dict[str, Basis] = {}
    for name in dict.fromkeys(name for record in records for name in record):
        columns[name] = np.array([record.get(name, np.nan) for record in records])
        if name != "variable":
            columns[name][columns[name] == _MISSING] = np.nan
    if "lon" in columns:  # a toy model has no lon, and its days count from no date
        dates = to_dates(columns["time"], "days since 1601-01-01", "proleptic_gregorian")
        columns["time"] = np.array(dates or [""] * len(records), dtype=object)

    if "height" in columns:
        # Most converters write the depth of an ocean type as a height above zero.
        ocean = [name for name in types.values() if _OCEAN.fullmatch(name)]
        if (deep := np.isin(columns["variable"], ocean) & (columns["height"] >= 0)).any():
            columns[LEVEL_KIND] = np.where(deep, "depth", "")
            bases["depth"] = Basis("guess", "DART's ocean types, whose heights are depths")

    bad = np.zeros(len(records), dtype=bool)
    for n, name in enumerate(names[copies:]):
        flag = columns.pop(f"flag {n}")
        if "dart" in name:
            bad |= ~np.isin(flag, _ASSIMILATED)
            columns["dart_flag"] = flag
        elif FLAG not in columns:
            bad |= flag > _WORST_DATA_FLAG
            columns[FLAG] = flag
    columns[LEFT_OUT] = np.where(bad, FLAGGED, "")
    units = {"pressure": "Pa", "height": "m"} | ({} if "lon" in columns else {"time": "days"})
    rows = np.array(parts[::2], dtype=np.int64)
    return Table(columns.items(), rows, source, units=units, bases=bases)


def _read_record(
    record: str, types: dict[int, str], measured: int | None, copies: int, flags: int
) -> dict[str, Any]:
    before, after = record.split("obdef", 1)
    numbers, words = before.split(), after.split()
    if len(numbers) != copies + flags + 3:
        raise ValueError(f"it starts with {len(numbers)} numbers, not {copies + flags + 3}")
    kind = words.index("kind")
    # Lines of the type's own may stand between its number and the time.
    code, (seconds, days, variance) = int(words[kind + 1]), words[kind + 2 :][-3:]
    place = [_number(word) for word in words[1:kind]]
    found: dict[str, Any] = {"time": int(days) + int(seconds) / 86400}
    if words[0] == "loc3d":
        lon, lat, vertical, which = place
        # A negative type is that element of the state vector, and no two need share a field.
        found["variable"] = types[code] if code >= 0 else f"STATE_{-code}"
        found |= {"lon": round(np.degrees(lon), 11), "lat": round(np.degrees(lat), 11)}
        found |= {_VERTICALS[int(which)]: vertical} if which != -2 else {}
    elif words[0] == "loc1d":
        found |= {"variable": types[code] if code >= 0 else "STATE", "location": place[0]}
    else:
        raise ValueError(f"only the locations loc3d and loc1d are known, not {words[0]}")
    if measured is not None:
        found["value"] = _number(numbers[measured])
    found["error_variance"] = _number(variance)
    return found | {f"flag {n}": _number(numbers[copies + n]) for n in range(flags)}


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))
