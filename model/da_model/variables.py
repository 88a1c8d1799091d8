"""The CF variables that make up a state, and finding them in data that anyone wrote."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from da_model.errors import StateError
from da_model.grid import Array, Variables

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FieldDescription:
    units: str
    long_name: str
    dims: tuple[str, str] = ("z", "x")
    positive: bool = False


FIELDS = {
    "rho": FieldDescription("kg m-3", "density", positive=True),
    "rho_u": FieldDescription("kg m-2 s-1", "horizontal momentum"),
    "rho_w": FieldDescription("kg m-2 s-1", "vertical momentum"),
    "rho_v": FieldDescription("kg m-2 s-1", "momentum across the slice"),
    "P": FieldDescription("kg K m-3", "mass-weighted potential temperature", positive=True),
    "pi_prime": FieldDescription("1", "Exner pressure perturbation", dims=("z_node", "x_node")),
}
"""The fields of a state by name, each with its `units`, `long_name` and `dims`."""
AXES = ("x", "z", "x_node", "z_node")
NAMES = (*FIELDS, *AXES, "time")
SECONDS = ("s", "sec", "secs", "second", "seconds")


def dataset_variables(dataset: "xr.Dataset") -> Variables:
    variables: Variables = {}
    for name in (name for name in NAMES if name in dataset.variables):
        variable = dataset.variables[name]
        values, attributes = variable.values, variable.attrs
        if values.dtype.kind == "m":
            values, attributes = values / np.timedelta64(1, "s"), {}
        variables[name] = (tuple(map(str, variable.dims)), numbers(name, values), attributes)
    return variables


def numbers(name: str, values: Any) -> Array:
    """Return the values as float64, with NaN where masked. Raises StateError for other data."""
    if np.asarray(values).dtype.kind not in "fiu":
        raise StateError(f"{name} does not hold plain numbers")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def state_parts(variables: Variables, attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """A state's fields, time and step. Raises StateError if they are not all there."""
    version = _count(attributes, "format_version")
    if version > FORMAT_VERSION:
        raise StateError(
            f"has format_version {version}, and this da-cycler reads up to {FORMAT_VERSION}: "
            "upgrade it"
        )
    if missing := [name for name in NAMES if name not in variables and name != "rho_v"]:
        raise StateError(f"is not a model state: it lacks {', '.join(missing)}")
    fields = {name: _field(variables, name) for name in FIELDS if name in variables}
    clock = {"time": _time(variables), "step": _count(attributes, "step")}
    nz, nx = fields["rho"].shape
    if fields["pi_prime"].shape not in ((nz, nx), (nz + 1, nx)):
        rows, columns = fields["pi_prime"].shape
        raise StateError(f"its {columns} × {rows} nodes are not the corners of {nx} × {nz} cells")
    return fields | clock


def _count(attributes: Mapping[Any, Any], name: str) -> int:
    if name not in attributes:
        raise StateError(f"is not a model state: it lacks the attribute {name}")
    try:
        value = float(np.asarray(attributes[name]).item())
    except (TypeError, ValueError):
        value = np.nan
    if not (value >= 0 and value.is_integer()):
        raise StateError(f"its attribute {name} is {attributes[name]}, not a whole number from 0")
    return int(value)


def _time(variables: Variables) -> float:
    _, values, attributes = variables["time"]
    if values.size != 1 or not np.isfinite(values).all():
        raise StateError("its time must be one finite number")
    units = str(attributes.get("units", "s"))
    if units.partition(" since ")[0].strip().lower() not in SECONDS:
        raise StateError(f"its time is in {units}, not in seconds")
    return float(values.item())


def _field(variables: Variables, name: str) -> Array:
    """A field as [z, x] with both axes increasing, and without other dimensions of length 1."""
    dims, values, _ = variables[name]
    wanted = FIELDS[name].dims
    kept = {dim: n for dim, n in zip(dims, values.shape, strict=True) if dim in wanted or n != 1}
    if set(kept) != set(wanted):
        raise StateError(f"{name} is on ({', '.join(dims)}), not on ({', '.join(wanted)})")
    values = values.reshape(*kept.values())
    if tuple(kept) != wanted:
        values = values.T
    for axis, dim in enumerate(wanted):
        coordinate_dims, coordinate, _ = variables[dim]
        if coordinate_dims != (dim,):
            raise StateError(f"{dim} is not a coordinate along its own dimension")
        if (np.diff(coordinate) < 0).any():
            values = values.take(np.argsort(coordinate), axis)
    return values
