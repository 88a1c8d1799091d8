"""Observed values in their fields' units, and warnings where that may have gone wrong."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.formats.units import conversion, in_si, spelt
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.masks import is_salinity
from da_letkf.names import plain
from da_letkf.observations.innovations import Innovations
from da_letkf.observations.mapping import Mapped
from da_letkf.observations.salinity import absolute_per_practical, kind_observed, kind_of_field
from da_letkf.observations.table import Table

CONVERTED = "converted_from"


def convert_values(
    table: Table,
    mapped: Mapped,
    ensemble: Ensemble,
    value: Floats,
    error: Floats,
    positions: Mapping[str, Floats],
    standard_names: Mapping[str, str],
) -> dict[str, NDArray[Any]]:
    """Convert `value` and `error` in place. Return the columns of each row's new and old unit."""
    units, own = mapped.units.copy(), table.unit("error_std")
    if table.has("units"):
        units = np.where(units != "", units, table.texts("units"))
    if table.unit("value"):
        units[units == ""] = table.unit("value")
    before = np.full(len(units), "", dtype=object)
    salty = [name for name in ensemble.names if _is_salinity(ensemble, name)]
    stated = np.flatnonzero((units != "") | bool(own) | np.isin(mapped.fields, salty))
    keys = pd.DataFrame({"name": mapped.names[stated], "unit": units[stated]})
    groups: Any = keys.groupby(["name", "unit"], sort=False).indices
    for (name, unit), found in groups.items():
        rows = stated[found]
        field = mapped.fields[rows[0]]
        if field not in ensemble.names or (mapped.left_out[rows] != "").all():
            continue
        target = ensemble.units(field)
        salinity = field in salty or is_salinity(name, {})
        change, of_error = (conversion(u, target, salinity) for u in (unit, own or unit))
        if change is None or of_error is None:
            raise InputError(
                f"{table.where(rows[0])}: {name} is in "
                f"{(unit if change is None else own)!r}, which cannot be converted to the "
                f"{target!r} of the field {field}. If the unit is wrongly stated, give the right "
                f"one in analysis.variables.{name}.units."
            )
        scale: Any = change[0]
        if salinity:
            wanted = kind_of_field(field, ensemble.variables[field].attrs)
            label = f"{name} {standard_names.get(name, '')}"
            kind = kind_observed(label, unit, target) if unit or name != field else ""
            if kind and wanted and kind != wanted:
                place = (each[rows] for each in _place(table, positions))
                ratio = absolute_per_practical(value[rows], *place)
                scale = scale * ratio if kind == "practical" else scale / ratio
                before[rows] = f"{kind} salinity"
            elif wanted == "practical" and not kind and spelt(unit) == "g/kg" != spelt(target):
                before[rows] = unit
        if change != (1, 0):
            before[rows] = unit
        if np.any(scale != 1) or change[1]:
            # Converted, a code for "missing" could no longer be told from a value.
            coded = is_fill_code(value[rows]) & ((value[rows] < -900) | (value[rows] > 1e6))
            value[rows] = np.where(coded, np.nan, value[rows] * scale + change[1])
        error[rows] *= np.where(np.isfinite(mapped.error[rows]), change[0], of_error[0])
        units[rows] = target if spelt(target) else unit
    return {k: v for k, v in {"units": units, CONVERTED: before}.items() if (v != "").any()}


def _is_salinity(ensemble: Ensemble, field: str) -> bool:
    attrs = ensemble.variables[field].attrs
    return is_salinity(field, attrs) or is_salinity(field, attrs | {"units": ""})


def _place(table: Table, positions: Mapping[str, Floats]) -> list[Floats]:
    """Each row's pressure in dbar, longitude and latitude. A metre of depth is taken as a dbar."""
    found, nowhere = {plain(k)[:3]: v for k, v in positions.items()}, np.full(len(table), np.nan)
    dbar = nowhere
    if table.has("depth"):
        dbar = table.numbers(["depth"])["depth"] * in_si(table.unit("depth"))
    elif table.has("pressure") and spelt(table.unit("pressure")) == "dbar":
        dbar = table.numbers(["pressure"])["pressure"]
    return [dbar, found.get("lon", nowhere), found.get("lat", nowhere)]


def doubtful_conversions(innovations: Innovations, field: str, rows: Indices) -> Iterator[str]:
    """Warn of conversions that took values far from the forecast, or guessed a salinity scale."""
    table, ensemble = innovations.table, innovations.ensemble
    if not table.has(CONVERTED) or field not in ensemble.names:
        return
    before, target = table.texts(CONVERTED)[rows], ensemble.units(field)
    for unit in sorted(set(before) - {""}):
        mine = rows[before == unit]
        name = table.texts("observed_as")[mine[0]] or field
        change = conversion(unit, target, _is_salinity(ensemble, field))
        scale, key = change[0] if change else 1.0, f"analysis.variables.{name}.units"
        seen = np.mean(np.abs(innovations.value[mine]) + innovations.error[mine])
        forecast = np.mean(np.abs(innovations.mean[mine]) + innovations.spread[mine])
        # Their size was nearer to the forecast's before the conversion than after it.
        further = seen > forecast * scale**0.5 if scale > 1 else seen < forecast * scale**0.5
        apart = np.abs(innovations.value[mine] - innovations.mean[mine]) > innovations.spread[mine]
        if further and apart.mean() > 0.5 and not 0.002 < scale < 500:
            yield (
                f"The observations of {name} were multiplied by {scale:g}, from {unit!r} to "
                f"{target!r}, which takes them far from the forecast (about {seen:.3g} against "
                f"{forecast:.3g}). If they are in the field's unit already, set {key}='{target}'."
            )
        elif change == (1, 0) and spelt(unit) == "g/kg":
            yield (
                f"The observations of {name} are in {unit}, and were taken for practical salinity "
                f"like the field {field}. Set {key}=psu if they are, or {key}='g/kg absolute'."
            )
