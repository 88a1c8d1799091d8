"""Argo's profile files."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.netcdf import attributes, is_numeric
from da_letkf.observations.readers.flags import graded, worst
from da_letkf.observations.readers.layout import RowLayout
from da_letkf.observations.readers.netcdf import as_dates
from da_letkf.observations.table import Table, stacked

_DIMS = ("N_PROF", "N_LEVELS")
_LABELS = {"PLATFORM_NUMBER": "platform", "CYCLE_NUMBER": "cycle_number"}


def is_argo(file: Any) -> bool:
    return set(_DIMS) <= set(file.dimensions) and "PRES" in file.variables


def read_argo(file: Any, source: str) -> Table:
    """A row for each level of each parameter, with the adjusted value where the data mode says
    that there is one. Levels are numbered through all the profiles."""
    layout = RowLayout([file.dimensions[dim] for dim in _DIMS], len(file.variables), source)
    count, (profiles, levels) = layout.count, layout.shape

    def column(name: str, absent: Any = np.nan) -> NDArray[Any]:
        cells = layout.column(file[name]) if name in file.variables else None
        return np.full(count, absent) if cells is None else cells

    def flags(name: str) -> NDArray[Any]:
        cells = column(f"{name}_QC").astype(str)
        return np.where(np.char.isdecimal(first := cells.astype("U1")), first, "nan").astype(float)

    def measurement(name: str) -> tuple[NDArray[Any], ...]:
        """The values, their errors and their flags."""
        mode = column("DATA_MODE", "R")
        if {"PARAMETER_DATA_MODE", "STATION_PARAMETERS"} <= set(file.variables):
            listed = RowLayout(file["PARAMETER_DATA_MODE"].get_dims(), 2, source)
            names = listed.column(file["STATION_PARAMETERS"])
            modes = listed.column(file["PARAMETER_DATA_MODE"])
            if names is not None and modes is not None:
                own = np.where(names == name, modes, "").reshape(profiles, -1).max(axis=1)
                mode = np.repeat(own, levels)
        better = f"{name}_ADJUSTED"
        adjusted = np.isin(mode, ["A", "D"]) & (better in file.variables)
        return (
            np.where(adjusted, column(better), column(name)),
            np.where(adjusted, column(f"{better}_ERROR"), np.nan),
            np.where(adjusted, flags(better), flags(name)),
        )

    if missing := {"LONGITUDE", "LATITUDE"} - set(file.variables):
        raise InputError(f"{source}: this Argo file lacks {' and '.join(sorted(missing))}.")
    pressure, _, pressure_flags = measurement("PRES")
    shared = {
        "longitude": column("LONGITUDE"),
        "latitude": column("LATITUDE"),
        "pressure": pressure,
    }
    if "JULD" in file.variables:
        shared["time"] = as_dates(column("JULD"), attributes(file["JULD"]), source)
    shared |= {ours: column(name) for name, ours in _LABELS.items() if name in file.variables}

    of_place = [graded(each) for each in (pressure_flags, flags("POSITION"), flags("JULD"))]
    parts, rows = [], []
    for name, variable in file.variables.items():
        derived = re.search(r"^PRES$|_(ADJUSTED|ERROR|QC|dPRES)$|^NB_", name)
        if variable.dimensions != _DIMS or not is_numeric(variable) or derived:
            continue
        value, error, flag = measurement(name)
        units = str(attributes(variable).get("units", ""))
        part = {"variable": np.full(count, name, dtype=object), **shared, "value": value}
        part |= {"error_std": error, "units": np.full(count, units, dtype=object)}
        part |= worst([graded(flag)], of_place)
        # Shorter profiles are padded to the longest.
        rows.append(np.flatnonzero(np.isfinite(column("PRES")) | np.isfinite(value)))
        parts.append({key: cells[rows[-1]] for key, cells in part.items()})
    if not parts:
        raise InputError(f"{source}: this Argo file has no parameter besides the pressure.")
    units = str(attributes(file["PRES"]).get("units", "dbar"))
    bases = {"columns": Basis("attribute", "Argo's format")}
    numbers = np.concatenate(rows) + 1
    return Table(stacked(parts).items(), numbers, source, units={"pressure": units}, bases=bases)
