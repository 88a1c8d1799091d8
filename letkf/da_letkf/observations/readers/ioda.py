"""JEDI's IODA files, versions 2 and 3."""

import math
from typing import Any

import numpy as np

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.netcdf import attributes, is_numeric
from da_letkf.names import plain
from da_letkf.observations.readers.layout import RowLayout
from da_letkf.observations.readers.netcdf import as_dates
from da_letkf.observations.table import FLAG, FLAGGED, LEFT_OUT, Table, stacked

# Our name for each of MetaData's, the best first, and the unit that the convention gives it.
_METADATA = {
    "time": (["dateTime", "datetime", "date_time"], ""),
    "longitude": (["longitude"], ""),
    "latitude": (["latitude"], ""),
    "pressure": (["pressure", "air_pressure", "airPressure"], "Pa"),
    "height": (["height", "geopotentialHeight", "geopotential_height", "altitude"], "m"),
    "depth": (["depth", "depthBelowWaterSurface"], "m"),
}


def is_ioda(file: Any) -> bool:
    return "MetaData" in file.groups or "ObsValue" in file.groups or _is_empty(file)


def _is_empty(file: Any) -> bool:
    """Whether the file has no locations, as workflows write it when an instrument sent nothing."""
    sizes = [len(file.dimensions[dim]) for dim in ("Location", "nlocs") if dim in file.dimensions]
    return not any(sizes) and bool(sizes or ("_ioda_layout" in file.ncattrs() and not file.groups))


def read_ioda(file: Any, source: str) -> Table:
    groups = {name: group.variables for name, group in file.groups.items()}
    if _is_empty(file):
        return Table.empty(source)
    for needed in "MetaData", "ObsValue":
        if not groups.get(needed):
            raise InputError(f"{source}: this IODA file has no variable in a group {needed}.")
    renamed: dict[str, str] = {}
    units, bases = {}, {}
    for ours, (names, usual) in _METADATA.items():
        if theirs := next((name for name in names if name in groups["MetaData"]), None):
            # Beside IODA's own dateTime, a provider's `time` may be anything.
            renamed |= {n: f"{n}_in_file" for n in groups["MetaData"] if plain(n) == ours}
            renamed[theirs], bases[ours] = ours, Basis("attribute", f"MetaData/{theirs}")
            units[ours] = str(attributes(groups["MetaData"][theirs]).get("units", "")) or usual

    parts, rows = [], []
    for name, variable in groups["ObsValue"].items():
        if not (is_numeric(variable) and variable.ndim):
            continue
        layout = RowLayout(variable.get_dims(), len(groups["MetaData"]) + 8, source)
        count = layout.count
        part: dict[str, Any] = {"variable": np.full(count, name, dtype=object)}
        scales = {
            dim.lower(): file[dim] for dim in variable.dimensions[1:] if dim in file.variables
        }
        for theirs, each in (groups["MetaData"] | scales).items():
            if (cells := layout.column(each)) is not None:
                is_time = renamed.get(theirs) == "time" and cells.dtype.kind == "f"
                ours = renamed.get(theirs, theirs)
                part[ours] = as_dates(cells, attributes(each), source) if is_time else cells

        # The provider's flags are whole numbers, even where they are stored as floats.
        kinds = {"value": "ObsValue", "error_std": "ObsError", FLAG: "QualityMarker PreQC"}
        for column, places in kinds.items():
            for group in (groups[g] for g in places.split() if name in groups.get(g, ())):
                if (cells := layout.column(group[name])) is not None:
                    part[column] = np.trunc(cells) if column == FLAG else cells
        flag = np.nan_to_num(part.get(FLAG, np.zeros(count)))
        part[LEFT_OUT] = np.where(flag != 0, FLAGGED, "")
        part["units"] = np.full(count, str(attributes(variable).get("units", "")), dtype=object)
        parts.append(part)
        rows.append(np.repeat(np.arange(variable.shape[0]) + 1, math.prod(variable.shape[1:])))
    if not parts:
        raise InputError(f"{source}: this IODA file has no numbers in its group ObsValue.")
    return Table(stacked(parts).items(), np.concatenate(rows), source, units=units, bases=bases)
