"""A state from a NetCDF file, whoever wrote it."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from da_model.errors import StateError
from da_model.grid import Grid, Variables
from da_model.model import Model
from da_model.state import State, checked_state
from da_model.variables import NAMES, numbers


def read_state(path: str | os.PathLike[str], model: Model | None = None) -> State:
    """The state in a NetCDF file. Raises StateError if there is none, or none that fits `model`."""
    try:
        variables, attributes = _read(Path(path))
        state = checked_state(variables, attributes)
        if model is not None:
            model.check_fit(state)
            _check_coordinates(variables, model.grid)
    except StateError as error:
        raise StateError(f"{path}: {error}") from None
    return state


def _read(path: Path) -> tuple[Variables, dict[str, Any]]:
    import netCDF4

    # The library is not safe in threads. This is da_letkf's NETCDF_LOCK, whichever comes first.
    lock = vars(netCDF4).setdefault("_da_cycler_lock", threading.RLock())
    try:
        content = path.read_bytes()
    except OSError as error:
        raise StateError(f"cannot be read: {error.strerror}") from None
    try:
        # From disk, the library would fill a truncated classic file with zeros, and say nothing.
        with lock, netCDF4.Dataset("state", memory=content) as file:
            variables = {
                name: (variable.dimensions, numbers(name, variable[...]), variable.__dict__)
                for name, variable in file.variables.items()
                if name in NAMES
            }
            return variables, file.__dict__
    except StateError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError):
        raise StateError("is not a NetCDF file, or is truncated or damaged") from None


def _check_coordinates(variables: Variables, grid: Grid) -> None:
    for name, (_, wanted, _) in grid.coordinates().items():
        found = np.sort(variables[name][1])
        # Loose enough for coordinates that were saved in single precision.
        if not np.allclose(found, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max()):
            raise StateError(
                f"its {name} ({found[0]:g} to {found[-1]:g}) is not the model's "
                f"({wanted[0]:g} to {wanted[-1]:g} m, evenly spaced)"
            )
