"""An xarray ensemble, seen as fields on grids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from da_letkf.errors import InputError
from da_letkf.geometry.axes import Axis, meaning, read_axis, unit
from da_letkf.names import match_name
from da_letkf.settings import Settings

MEMBER = "member"
MAX_MEMBERS = 1000

# A grid's axes in the order vertical, y, x; None where it has fewer than three.
Grid = tuple[Axis | None, ...]


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    grid: Grid
    values: NDArray[Any]  # a view of the data as (member, vertical, y, x), every axis ascending


def check_size(members: int, where: str = "the ensemble", at_least: int = 2) -> None:
    if members < at_least:
        raise InputError(f"{where}: an analysis needs at least two members, not {members}.")
    if members > MAX_MEMBERS:
        raise InputError(f"{where}: there are {members} members, and the limit is {MAX_MEMBERS}.")


def _whole_numbers(variable: xr.Variable) -> bool:
    """Flags and counts: integers, in memory or in their file, that are not packed."""
    packed = {"scale_factor", "add_offset"} & variable.encoding.keys()
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    return variable.dtype.kind != "f" or (stored.kind != "f" and not packed)


class Ensemble:
    """The fields of a dataset. Each is examined only when it is asked for, so that a variable
    that takes no part in the analysis may have any shape."""

    def __init__(self, data: xr.Dataset, settings: Settings) -> None:
        labels = data.encoding.get("labels")
        if not labels and MEMBER not in data.sizes:
            dims = ", ".join(map(str, data.dims))
            raise InputError(f"the ensemble has no dimension {MEMBER!r}; it has {dims}.")
        self.size = data.sizes.get(MEMBER) or len(labels or ())
        labels = labels if labels and len(labels) == self.size else None
        self._periods = {
            match_name(dim, list(map(str, data.dims)), "analysis.grid.periodic"): period
            for dim, period in settings.grid.periodic.items()
        }
        self._variables = {str(name): variable for name, variable in data.variables.items()}
        self._labels = labels or [f"member {k}" for k in range(self.size)]
        self._source = f"{labels[0]}: " if labels else ""
        self._sizes = {str(dim): size for dim, size in data.sizes.items()}
        self._meanings: dict[str, str] = {}
        self._axes: dict[str, Axis] = {}
        self._fields: dict[str, Field] = {}
        self.names = [
            name
            for name, variable in self._variables.items()
            if name not in data.coords
            and MEMBER in variable.dims
            and variable.dtype.kind in "fiu"
            and self._space(variable)
        ]

    def selected(self, settings: Settings) -> list[str]:
        """The fields that the settings allow to change."""
        names = {match_name(name, self.names, "analysis.fields") for name in settings.fields}
        if names:
            return [name for name in self.names if name in names]
        return [name for name in self.names if not _whole_numbers(self._variables[name])]

    def changing(self, settings: Settings) -> list[Field]:
        """The selected fields, without those that all members share: they can learn nothing."""
        return [self.field(name) for name in self.selected(settings) if self._has_spread(name)]

    def lower_bounds(self, settings: Settings) -> dict[str, float]:
        return {
            match_name(name, self.names, "analysis.lower_bounds"): bound
            for name, bound in settings.lower_bounds.items()
        }

    def field(self, name: str) -> Field:
        if name not in self._fields:
            try:
                field = self._read_field(name)
            except InputError as error:
                raise InputError(f"{self._source}{error}") from None
            self._check_finite(field)
            self._fields[name] = field
        return self._fields[name]

    def coordinates(self) -> dict[str, tuple[str, str]]:
        """The fields' space coordinates by name, each with its `meaning` and its unit."""
        found = {}
        for dim in sorted({d for name in self.names for d in self._space(self._variables[name])}):
            name, kind = self._coordinate(dim), self._meaning(dim)
            attrs = self._variables[name].attrs if name in self._variables else {}
            found[name] = (kind, unit(kind, attrs))
        return found

    def positions(self, name: str, indices: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """The coordinates of these points of a field, which count through its dimensions."""
        variable = self._variables[name]
        dims = [str(dim) for dim in variable.dims if dim != MEMBER]
        along = np.unravel_index(indices, [self._sizes[dim] for dim in dims])
        found = {}
        for dim in self._space(variable):
            index, column = along[dims.index(dim)], self._coordinate(dim)
            points = self._variables[column].values[index] if column in self._variables else index
            found[column] = points.astype(np.float64)
        return found

    def has_vertical(self) -> bool:
        kinds = [kind for kind, _ in self.coordinates().values()]
        return "Z" in kinds + [axis.direction for axis in self._axes.values()]

    def _has_spread(self, name: str) -> bool:
        variable = self._variables[name]
        members = variable.values.swapaxes(0, variable.dims.index(MEMBER))
        first = members[0]
        return any(((m != first) & ~(np.isnan(m) & np.isnan(first))).any() for m in members[1:])

    def _coordinate(self, dim: str) -> str:
        """The variable that holds the positions along `dim`, as in lon(nx); else `dim` itself."""
        if dim in self._variables:
            return dim
        along = [n for n, v in self._variables.items() if v.dims == (dim,) and meaning(n, v.attrs)]
        return along[0] if len(along) == 1 else dim

    def _meaning(self, dim: str) -> str:
        if dim not in self._meanings:
            name = self._coordinate(dim)
            if (variable := self._variables.get(name)) is None:
                kind = meaning(name, {})
                kind = {"longitude": "X", "latitude": "Y"}.get(kind, kind)  # counted, not degrees
            else:
                kind = "T" if variable.dtype.kind in "Mm" else meaning(name, variable.attrs)
            self._meanings[dim] = kind
        return self._meanings[dim]

    def _space(self, variable: xr.Variable) -> list[str]:
        dims = [str(dim) for dim in variable.dims if dim != MEMBER]
        return [d for d in dims if self._sizes[d] != 1 or self._meaning(d) not in ("", "T")]

    def _axis(self, dim: str) -> Axis:
        if dim not in self._axes:
            name = self._coordinate(dim)
            period = {"modulo": self._periods[dim]} if dim in self._periods else {}
            if name in self._variables:
                coordinate = self._variables[name]
                bounds = self._variables.get(str(coordinate.attrs.get("bounds")))
                edges = None if bounds is None else bounds.values
                axis = read_axis(name, coordinate.values, coordinate.attrs | period, edges)
            else:
                counted = {"axis": self._meaning(dim), "units": "cells"}
                axis = read_axis(name, np.arange(self._sizes[dim]), counted | period)
            self._axes[dim] = replace(axis, walls=self._faces(dim, axis) or axis.walls)
        return self._axes[dim]

    def _faces(self, dim: str, axis: Axis) -> tuple[float, float] | None:
        """The walls of a staggered grid: the ends of the axis whose points enclose the other's."""
        for other, size in self._sizes.items():
            coordinate = self._variables.get(self._coordinate(other))
            if abs(size - len(axis.points)) != 1 or coordinate is None or not axis.direction:
                continue
            if coordinate.dtype.kind in "fiu" and self._meaning(other) == self._meaning(dim):
                centres, faces = sorted((axis.points, np.sort(coordinate.values)), key=len)
                if ((faces[:-1] < centres) & (centres < faces[1:])).all():
                    return float(faces[0]), float(faces[-1])
        return None

    def _read_field(self, name: str) -> Field:
        variable = self._variables[name]
        dims = self._space(variable)
        hint = "To leave it as it is, list the others in analysis.fields."
        for dim in dims:
            if self._meaning(dim) == "T":
                raise InputError(
                    f"the field {name!r} has {self._sizes[dim]} times along {dim!r}, and an "
                    f"analysis is of one time. {hint}"
                )
        axes = {dim: self._axis(dim) for dim in dims}
        known = {axis.direction: dim for dim, axis in axes.items() if axis.direction}
        unknown = sorted(dim for dim, axis in axes.items() if not axis.direction)
        if len(dims) > 3 or len(known) + len(unknown) < len(dims):
            raise InputError(
                f"the field {name!r} lies on ({', '.join(dims)}), and a field can have at most "
                f"three space dimensions, each in a direction of its own. {hint}"
            )
        if unknown and known.keys() == {"X", "Y"}:
            known["Z"] = dim = unknown.pop()
            axes[dim] = self._axes[dim] = replace(axes[dim], direction="Z")
        slots = [known.get(d) or (unknown.pop() if unknown else None) for d in "XYZ"][::-1]
        grid = tuple(axes[dim] if dim else None for dim in slots)

        order = [variable.dims.index(dim) for dim in (MEMBER, *slots) if dim]
        values = np.moveaxis(variable.values, order, range(len(order)))
        view = [slice(None, None, -1 if axis.descends else 1) if axis else None for axis in grid]
        values = values[(slice(None), *view, *[0] * (values.ndim - len(order)))]
        return Field(name, grid, values)

    def _check_finite(self, field: Field) -> None:
        """A point is masked in all members or in none."""
        finite = np.isfinite(field.values)
        if finite.all() or not (bad := finite != finite.any(axis=0)).any():
            return
        member, *index = np.unravel_index(bad.argmax(), bad.shape)
        place = [f"{a.name} = {a.points[i]:g}" for a, i in zip(field.grid, index, strict=True) if a]
        raise InputError(
            f"{self._labels[member]}: the field {field.name!r} is missing or not finite at "
            f"{', '.join(place)}, where other members have a value."
        )
