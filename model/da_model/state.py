"""The model's state, and its form as CF variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from da_model.errors import ModelError, StateError
from da_model.grid import Array, Grid, Variables
from da_model.variables import FIELDS, FORMAT_VERSION, dataset_variables, state_parts

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class State:
    """The model's fields at one time, which are all that a run needs to continue.

    `pi_prime` is on nodes and the rest in cells, indexed [z, x]. Only a rotating model has `rho_v`.
    `FIELDS` has their meanings and units. The model never changes these arrays.
    """

    rho: Array
    rho_u: Array
    rho_w: Array
    P: Array
    pi_prime: Array
    rho_v: Array | None = None
    time: float = 0.0
    """The model time, in seconds."""
    step: int = 0
    """The number of steps taken since the run's start."""

    def __post_init__(self) -> None:
        # To numba, any other kind of array is a new type, for which it would compile again.
        for name, values in self.fields.items():
            values = np.ascontiguousarray(values, np.float64)
            object.__setattr__(self, name, values if values.flags.writeable else values.copy())
        object.__setattr__(self, "time", float(self.time))
        object.__setattr__(self, "step", int(self.step))

    @property
    def fields(self) -> dict[str, Array]:
        """The arrays by their names, without `rho_v` if there is none."""
        return {name: values for name in FIELDS if (values := getattr(self, name)) is not None}

    def check(self) -> None:
        """Raise ModelError unless every field is finite, and ρ and P are positive."""
        for name, values in self.fields.items():
            fault, where = "not finite", ~np.isfinite(values)
            if FIELDS[name].positive and not where.any():
                fault, where = "not positive", values <= 0
            if where.any():
                raise ModelError(
                    f"{name} is {fault} at {where.sum()} of {where.size} points, "
                    f"at model time {self.time:g} s"
                )

    def variables(self, grid: Grid) -> Variables:
        """The fields, coordinates and time as (dims, values, attributes), which xarray accepts."""
        variables: Variables = {}
        for name, values in self.fields.items():
            field = FIELDS[name]
            attributes = {"units": field.units, "long_name": field.long_name}
            variables[name] = (field.dims, values, attributes)
        time = (), np.array(self.time), {"units": "s", "long_name": "model time"}
        return variables | grid.coordinates() | {"time": time}

    def attributes(self) -> dict[str, Any]:
        """Return the global attributes of this state's NetCDF file."""
        return {
            "Conventions": "CF-1.10",
            "title": "A state of the blended model",
            "history": "Written by da-cycler",
            "step": self.step,
            "format_version": FORMAT_VERSION,
        }

    def to_dataset(self, grid: Grid) -> "xr.Dataset":
        """Return the state as an xarray dataset, which shares its arrays."""
        import xarray as xr

        return xr.Dataset(self.variables(grid), attrs=self.attributes()).set_coords("time")

    @staticmethod
    def from_dataset(dataset: "xr.Dataset") -> "State":
        """The state in `dataset`. Raises StateError if it holds none."""
        return checked_state(dataset_variables(dataset), dataset.attrs)


def checked_state(variables: Variables, attributes: Mapping[Any, Any]) -> State:
    state = State(**state_parts(variables, attributes))
    try:
        state.check()
    except ModelError as error:
        raise StateError(str(error)) from None
    return state
