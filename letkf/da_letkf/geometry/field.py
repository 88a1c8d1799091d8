"""One field of an ensemble, laid out on its grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from da_letkf.arrays import MEMBER, Flags
from da_letkf.errors import InputError
from da_letkf.geometry.angles import Circle
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.levels import Levels
from da_letkf.geometry.surface import Surface
from da_letkf.scratch.spilled import Array, Values, each_block, values_of, viewed


@dataclass(frozen=True)
class FieldGrid:
    """Axes in the order vertical, y, x, with None where there are fewer than three. A `surface`
    stands in place of y and x. With `levels`, the vertical axis only numbers them."""

    axes: tuple[Axis | None, ...]
    surface: Surface | None = None
    levels: Levels | None = None

    @property
    def placing(self) -> list[Axis]:
        """The axes along which observations have positions."""
        return [axis for axis in self.axes[bool(self.levels) :] if axis]


@dataclass(frozen=True, eq=False)
class EnsembleField:
    name: str
    grid: FieldGrid
    # A view of the data as (member, vertical, y, x) with every axis ascending, or as
    # (member, vertical, the surface's dimensions).
    values: Values
    mask: Flags | None  # like one member; true where a point is out of the domain
    level: Axis | None  # the one level that a field without a vertical dimension states
    circle: Circle | None = None  # how its values wrap round, if it is a direction

    def valid(self, index: tuple[Any, ...]) -> Flags:
        valid: Flags = np.isfinite(self.values[0][index])
        return valid if self.mask is None else valid & ~self.mask[index]

    def check_finite(self, labels: Sequence[str]) -> None:
        """Refuse a point that is missing in some members but not in all."""
        for box, uneven in each_block(self.values, _partly_finite):
            if uneven is not None and self.mask is not None:
                uneven &= ~self.mask[box]
            if uneven is None or not uneven.any():
                continue
            within = np.unravel_index(uneven.argmax(), uneven.shape)
            index = [side.start + int(i) for side, i in zip(box, within, strict=True)]
            axes, surface = self.grid.axes, self.grid.surface
            place = [f"{a.name} = {a.value(i):g}" for a, i in zip(axes, index, strict=False) if a]
            if surface:
                place += [f"{dim} = {i}" for dim, i in zip(surface.dims, index[1:], strict=True)]
            member = int(np.isfinite(self.values[:, *index]).argmin())
            raise InputError(
                f"{labels[member]}: the field {self.name!r} "
                f"is missing or not finite at {', '.join(place)}, where other members have a value."
            )


def has_spread(variable: xr.Variable) -> bool:
    axis = variable.dims.index(MEMBER)
    members = viewed(values_of(variable), partial(np.swapaxes, axis1=0, axis2=axis))
    # A sample shows the spread of most fields, which spares reading them whole.
    some = members[:2, *(slice(None, None, size // 16 + 1) for size in members.shape[1:])]
    return _differ(some) or any(found for _, found in each_block(members, _differ))


def arranged(variable: xr.Variable, dims: Sequence[str | None], flips: Sequence[bool]) -> Any:
    """Return a view on `dims`, reversed where `flips` says so, with length one along those that the
    variable lacks. Any other dimensions of the variable must have length one."""
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    steps = [-1 if flip else 1 for flip in flips] or [1] * len(dims)
    view = [
        slice(None, None, s) if d in variable.dims else None
        for d, s in zip(dims, steps, strict=True)
    ]
    index = (*view, *[0] * (variable.ndim - len(order)))
    return viewed(values_of(variable), partial(_moved, order, index))


def _moved(order: Sequence[int], index: tuple[Any, ...], values: Array) -> Array:
    return np.asarray(np.moveaxis(values, order, range(len(order)))[index])


def _partly_finite(members: Array) -> Flags | None:
    finite = np.isfinite(members)
    return None if finite.all() else np.asarray(finite.any(axis=0) & ~finite.all(axis=0))


def _differ(members: Array) -> bool:
    first = members[0]
    return any(((m != first) & ~(np.isnan(m) & np.isnan(first))).any() for m in members[1:])
