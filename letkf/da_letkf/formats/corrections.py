"""`analysis.attributes`: reading variables as if they had other attributes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from da_letkf.arrays import MEMBER
from da_letkf.formats.netcdf import attributes
from da_letkf.names import spellings

Corrections = Mapping[str, Mapping[str, Any]]

# When xarray opens a file, it applies these attributes to the values.
_DECODED = {"scale_factor", "add_offset", "_FillValue", "missing_value", "units", "calendar"}


def by_variable(corrections: Corrections, names: Collection[str]) -> Corrections:
    """The corrections for these variables, by the names as the variables spell them."""
    return {
        name: changes for given, changes in corrections.items() for name in spellings(given, names)
    }


def file_attributes(file: Any, corrections: Corrections) -> dict[str, dict[str, Any]]:
    """The corrected attributes of each variable in an open NetCDF file."""
    found = {name: attributes(variable) for name, variable in file.variables.items()}
    for name, changes in by_variable(corrections, found).items():
        found[name] = _changed(found[name], changes)
        # A packed variable's valid range counts only if it has the variable's own type.
        for key in {"valid_range", "valid_min", "valid_max"} & changes.keys() & found[name].keys():
            given, dtype = np.asarray(changes[key]), np.dtype(file[name].dtype)
            if given.dtype.kind == "i" and dtype.kind in "iu":
                found[name][key] = given.clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(
                    dtype
                )
    return found


def corrected(data: xr.Dataset, corrections: Corrections) -> xr.Dataset:
    """A shallow copy with the corrected attributes."""
    if not corrections or data.encoding.get("corrections") == corrections:  # `Members` read it so
        return data
    variables = {}
    for name, changes in by_variable(corrections, list(map(str, data.variables))).items():
        variable = data.variables[name].to_base_variable().copy(deep=False)
        if _DECODED & changes.keys() & variable.encoding.keys():
            variable.encoding.pop("dtype", None)  # so that nothing is rounded
            variable = xr.conventions.encode_cf_variable(variable, name=name)
        variable.attrs = _changed(variable.attrs, changes)
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in changes}
        variables[name] = variable
    return data.assign(variables)


def uncorrected(data: xr.Dataset, original: xr.Dataset, corrections: Corrections) -> xr.Dataset:
    """Undo `corrected`, so that a result has the user's own attributes. It stays unpacked."""
    variables = {}
    for name, changes in by_variable(corrections, list(map(str, data.variables))).items():
        own, variable = original.variables[name], data.variables[name].copy(deep=False)
        keys = changes.keys() - (_DECODED - {"units", "calendar"})
        variable.attrs = _changed(variable.attrs, {key: own.attrs.get(key) for key in keys})
        variable.encoding |= {key: own.encoding[key] for key in keys & own.encoding.keys()}
        variables[name] = variable if MEMBER in own.dims and own.dtype.kind in "fiu" else own
    return data.assign(variables) if variables else data  # even an empty assignment is slow


def _changed(attrs: Mapping[Any, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in {**attrs, **changes}.items() if value is not None}
