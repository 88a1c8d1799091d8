"""Tables in NetCDF: a row for each observation along `obs`, or a variable for each quantity."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.errors import InputError
from da_letkf.formats.clock import tells_time
from da_letkf.formats.dates import calendar_name, to_dates
from da_letkf.formats.netcdf import attributes, is_numeric
from da_letkf.formats.packing import Packing
from da_letkf.geometry.locations import role
from da_letkf.names import plain
from da_letkf.observations.table import Table
from da_letkf.resources import require_memory


def read_netcdf(file: Any, source: str, dates: bool) -> Table:
    """With `dates`, times that count from a date become ISO text."""
    by_name = {plain(name): variable for name, variable in file.variables.items()}
    roles = {name: role(name, attributes(v)) for name, v in file.variables.items()}
    wide = not {"value", "variable"} & by_name.keys() and "longitude" in roles.values()
    if wide:  # such as (station, time), flattened
        numeric = [variable for variable in file.variables.values() if is_numeric(variable)]
        along = max(numeric, key=lambda variable: math.prod(variable.shape)).dimensions
    elif "obs" in file.dimensions:
        along = ("obs",)
    elif "value" in by_name and by_name["value"].ndim == 1:
        along = by_name["value"].dimensions  # pandas calls it "index"
    else:
        raise InputError(
            f"{source}: the dimension 'obs' is missing; it has "
            f"{', '.join(file.dimensions) or 'none'}. Nor is it an IODA or an Argo file, or a "
            "table with longitudes and latitudes."
        )
    sizes = {dim: len(file.dimensions[dim]) for dim in along}
    count = math.prod(sizes.values())
    require_memory(count * len(file.variables) * 64, f"reading {source}")

    columns, units = {}, {}
    for name, variable in file.variables.items():
        if (cells := flattened(variable, sizes, source)) is None:
            continue
        attrs = attributes(variable)
        if wide and (known := roles[name] or "time" * tells_time(name, attrs)):
            name = name if known in by_name or known in columns else known
        if dates and plain(name) == "time" and cells.dtype.kind == "f":
            cells = as_dates(cells, attrs, source)
        columns[name], units[name] = cells, str(attrs.get("units", ""))
    return Table(columns.items(), np.arange(1, count + 1), source, units=units)


def flattened(variable: Any, sizes: Mapping[str, int], source: str) -> NDArray[Any] | None:
    """A variable's numbers or texts, repeated to fill these dimensions; None if it has others."""
    dims = variable.dimensions
    # NetCDF-3 keeps a string as an array of letters.
    letters = variable.dtype == "S1" and bool(dims) and dims[-1] not in sizes
    dims = dims[:-1] if letters else dims
    if not set(dims) <= set(sizes) or len(set(dims)) < len(dims):
        return None
    cells = np.asarray(variable[...])
    if cells.dtype.kind in "fiu":
        packing = Packing(
            cells.dtype, attributes(variable), f"{source}, variable {variable.name!r}"
        )
        cells = packing.unpack(cells).astype(np.float64)
    elif not cells.size:
        cells = np.full(cells.shape[: len(dims)], "", dtype=object)
    else:
        if letters:
            cells = np.ascontiguousarray(cells).view(f"S{cells.shape[-1]}")[..., 0]
        if cells.dtype.kind == "S":
            cells = np.char.strip(np.char.decode(cells, errors="replace"))
        cells = np.asarray(cells).astype(object)
    cells = cells.transpose([dims.index(dim) for dim in sizes if dim in dims])
    shape = [size if dim in dims else 1 for dim, size in sizes.items()]
    return np.broadcast_to(cells.reshape(shape), tuple(sizes.values())).ravel()


def as_dates(numbers: NDArray[Any], attrs: Mapping[str, Any], source: str) -> NDArray[Any]:
    """Times as ISO text, if they count from a date."""
    units = str(attrs.get("units", ""))
    if " since " not in units:
        return numbers
    if (dates := to_dates(numbers, units, calendar_name(attrs.get("calendar")))) is None:
        raise InputError(f"{source}: its times, in {units!r}, cannot be read as dates.")
    return np.array(dates, dtype=object)
