"""States from NetCDF files and xarray datasets, whoever wrote them."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from da_model.errors import ModelError, StateError
from da_model.grid import Array, Grid, Variables
from da_model.model import Model
from da_model.state import FIELDS, FORMAT_VERSION, State

if TYPE_CHECKING:
    import xarray as xr

AXES = ("x", "z", "x_node", "z_node")
NAMES = (*FIELDS, *AXES, "time")
SECONDS = ("s", "sec", "secs", "second", "seconds")

# The NetCDF library is not safe for threads.
NETCDF_LOCK = threading.Lock()


def read_state(path: str | os.PathLike[str], model: Model | None = None) -> State:
    """The state in a NetCDF file. Raises StateError if there is none, or none that fits `model`."""
    try:
        variables, attributes = _read(Path(path))
        state = _state(variables, attributes)
        if model is not None:
            model.check_fit(state)
            _check_coordinates(variables, model.grid)
    except StateError as error:
        raise StateError(f"{path}: {error}") from None
    return state


def state_from_dataset(dataset: "xr.Dataset") -> State:
    variables: Variables = {}
    for name in (name for name in NAMES if name in dataset.variables):
        variable = dataset.variables[name]
        values, attributes = variable.values, variable.attrs
        if values.dtype.kind == "m":
            values, attributes = values / np.timedelta64(1, "s"), {}
        variables[name] = (tuple(map(str, variable.dims)), _numbers(name, values), attributes)
    return _state(variables, dataset.attrs)


def _read(path: Path) -> tuple[Variables, dict[str, Any]]:
    import netCDF4

    try:
        content = path.read_bytes()
    except OSError as error:
        raise StateError(f"cannot be read: {error.strerror}") from None
    try:
        # From disk, the library would fill a truncated classic file with zeros, and say nothing.
        with NETCDF_LOCK, netCDF4.Dataset("state", memory=content) as file:
            variables = {
                name: (variable.dimensions, _numbers(name, variable[...]), variable.__dict__)
                for name, variable in file.variables.items()
                if name in NAMES
            }
            return variables, file.__dict__
    except StateError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError):
        raise StateError("is not a NetCDF file, or is truncated or damaged") from None


def _numbers(name: str, values: Any) -> Array:
    if np.asarray(values).dtype.kind not in "fiu":
        raise StateError(f"{name} does not hold plain numbers")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _state(variables: Variables, attributes: Mapping[Any, Any]) -> State:
    version = _count(attributes, "format_version")
    if version > FORMAT_VERSION:
        raise StateError(
            f"has format_version {version}, and this da-cycler reads up to {FORMAT_VERSION}: "
            "upgrade it"
        )
    if missing := [name for name in NAMES if name not in variables and name != "rho_v"]:
        raise StateError(f"is not a model state: it lacks {', '.join(missing)}")
    fields = {name: _field(variables, name) for name in FIELDS if name in variables}
    state = State(**fields, time=_time(variables), step=_count(attributes, "step"))
    nz, nx = state.rho.shape
    if state.pi_prime.shape not in ((nz, nx), (nz + 1, nx)):
        rows, columns = state.pi_prime.shape
        raise StateError(f"its {columns} × {rows} nodes are not the corners of {nx} × {nz} cells")
    try:
        state.check()
    except ModelError as error:
        raise StateError(str(error)) from None
    return state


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


def _check_coordinates(variables: Variables, grid: Grid) -> None:
    for name, (_, wanted, _) in grid.coordinates().items():
        found = np.sort(variables[name][1])
        # Loose enough for coordinates that were saved in single precision.
        if not np.allclose(found, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max()):
            raise StateError(
                f"its {name} ({found[0]:g} to {found[-1]:g}) is not the model's "
                f"({wanted[0]:g} to {wanted[-1]:g} m, evenly spaced)"
            )
