"""An ensemble's dimensions: their axes, their staggering, and the columns that lie along them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from da_letkf.arrays import Floats
from da_letkf.formats.units import in_si, measures, spelt
from da_letkf.geometry.axes import Axis, is_numbered, is_rotated, meaning, quantity, read_axis, unit
from da_letkf.names import match_name, plain
from da_letkf.resources import require_memory
from da_letkf.settings import Settings

ALIASES = {"longitude": ["lon", "longitude"], "latitude": ["lat", "latitude"]}
VERTICALS = ("depth", "height", "pressure")  # columns that serve a coordinate of any name


@dataclass(frozen=True)
class Column:
    """A column of the observations, and how its numbers become positions."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    negative: bool = False  # depths that the coordinate counts below zero, given with any sign

    def position(self, numbers: Floats) -> Floats:
        if self.scale != 1 or self.offset:
            numbers = numbers * self.scale + self.offset
        return -np.abs(numbers) if self.negative else numbers


class Dimensions:
    def __init__(
        self,
        variables: Mapping[str, xr.Variable],
        sizes: Mapping[str, int],
        settings: Settings,
        time: str | None,
    ) -> None:
        self._variables, self.sizes = variables, sizes
        self._logarithmic = settings.localisation.log_pressure
        self._periods = {
            match_name(dim, list(sizes), "analysis.grid.periodic"): period
            for dim, period in settings.grid.periodic.items()
        }
        self._meanings: dict[str, str] = {time: "T"} if time else {}
        self._coordinates: dict[str, str] = {}
        self._quantities: dict[str, str] = {}
        self._columns: dict[str, list[Column]] = {}
        self._axes: dict[str, Axis] = {}
        self.spatial: list[str] = []  # those that fields lie on, which the ensemble fills in

    def coordinate(self, dim: str) -> str:
        """The variable that holds the positions along `dim`, as in lon(nx); else `dim` itself."""
        if dim in self._variables:
            return dim
        if dim not in self._coordinates:
            along = [
                name
                for name, variable in self._variables.items()
                if variable.dims == (dim,) and meaning(name, variable.attrs)
            ]
            self._coordinates[dim] = along[0] if len(along) == 1 else dim
        return self._coordinates[dim]

    def attrs(self, dim: str) -> Mapping[Any, Any]:
        variable = self._variables.get(self.coordinate(dim))
        return {} if variable is None else variable.attrs

    def points(self, dim: str) -> Floats:
        """The positions along a dimension, in the order of the data."""
        variable = self._variables.get(self.coordinate(dim))
        if variable is None or variable.dtype.kind not in "fiu" or variable.ndim > 1:
            return np.arange(float(self.sizes.get(dim, 1)))
        return np.atleast_1d(variable.values).astype(np.float64)

    def meaning(self, dim: str) -> str:
        if dim not in self._meanings:
            name = self.coordinate(dim)
            if (variable := self._variables.get(name)) is None:
                kind = meaning(name, {})
                kind = {"longitude": "X", "latitude": "Y"}.get(kind, kind)  # counted, not degrees
            else:
                kind = "T" if variable.dtype.kind in "Mm" else meaning(name, variable.attrs)
            self._meanings[dim] = kind
        return self._meanings[dim]

    def unit(self, dim: str) -> str:
        return unit(self.meaning(dim), self.attrs(dim))

    def quantity(self, dim: str) -> str:
        name = self.coordinate(dim)
        if name not in self._variables or self.meaning(dim) not in ("Z", ""):
            return ""
        if dim not in self._quantities:
            self._quantities[dim] = quantity(name, self.attrs(dim), self.points(dim))
        return self._quantities[dim]

    def axis(self, dim: str, vertical: bool = False) -> Axis:
        """Return the axis along a dimension or a scalar coordinate. With `vertical`, an axis of
        unknown direction becomes the vertical one."""
        if dim not in self._axes:
            name = self.coordinate(dim)
            period = {"modulo": self._periods[dim]} if dim in self._periods else {}
            if name in self._variables:
                coordinate = self._variables[name]
                bounds = self._variables.get(str(coordinate.attrs.get("bounds")))
                edges = None if bounds is None else bounds.values
                values = np.atleast_1d(coordinate.values)
                axis = read_axis(name, values, coordinate.attrs | period, edges)
            else:
                require_memory(48 * self.sizes[dim], f"the dimension {dim!r}")
                counted = {"axis": self.meaning(dim), "units": "cells"}
                axis = read_axis(name, np.arange(self.sizes[dim]), counted | period)
            axis = replace(axis, dim=dim, walls=self._faces(dim, axis) or axis.walls)
            self._axes[dim] = axis.in_log() if self._logarithmic and axis.in_air else axis
        if vertical and not self._axes[dim].direction:
            self._axes[dim] = replace(self._axes[dim], direction="Z")
        return self._axes[dim]

    def has_vertical(self) -> bool:
        kinds = [self.meaning(dim) for dim in self.spatial]
        return "Z" in kinds + [axis.direction for axis in self._axes.values()]

    def only_counts(self, dim: str) -> bool:
        """Whether a dimension has no coordinate, or one like FMS's that numbers its points."""
        if self.coordinate(dim) not in self._variables:
            return True
        numbered = re.fullmatch(r"[xyz]axis_\d+", dim) or (
            self.meaning(dim) == "Z" and self.quantity(dim) != "length"
        )
        measured = measures(self.unit(dim)) and not is_numbered(self.attrs(dim))
        return bool(numbered) and not measured and self._counts_from(1, dim)

    def may_be_label(self, dim: str) -> bool:
        """Whether what looks like a height, a depth or a pressure may only label the levels: it
        counts 1, 2, … without a unit, or it is a reference pressure, as FV3's pfull is."""
        measured, attrs = self.quantity(dim), self.attrs(dim)
        if not self.unit(dim):
            starts = {"": (), "length": (0, 1)}.get(measured, (1,))
            return any(self._counts_from(first, dim) for first in starts)
        label = str(attrs.get("long_name", self.coordinate(dim))).lower()
        nominal = re.search(r"\bref(erence)?\b|approx|nominal|^p(full|half)$", label)
        true = str(attrs.get("standard_name")) == "air_pressure"
        return measured == "pressure" and bool(nominal) and not true

    def label(self, dim: str) -> str:
        """Return the name of the column that holds a coordinate's own values. It is `level` where a
        coordinate such as `height` only numbers the levels."""
        name = self.coordinate(dim)
        return "level" if plain(name) in VERTICALS and is_numbered(self.attrs(dim)) else name

    def _counts_from(self, first: int, dim: str) -> bool:
        points = self.points(dim)
        return len(points) > 1 and np.array_equal(np.sort(points), np.arange(len(points)) + first)

    def staggered(self, dim: str, other: str) -> bool:
        """Whether two dimensions are the centres and faces of the same cells, or the same."""
        if abs(self.sizes[dim] - self.sizes[other]) > 1:
            return False
        kind = self.meaning(dim)
        alike = _stem(dim) == _stem(other) or (kind != "" and kind == self.meaning(other))
        labelled = kind == "Z" and {dim, other} <= self._variables.keys()
        return alike and (labelled or self.only_counts(dim) == self.only_counts(other))

    def column_unit(self, name: str) -> str:
        """The unit of one of `VERTICALS` where the observations state none."""
        for dim in self.spatial:
            if plain(self.coordinate(dim)) == name and self.unit(dim):
                return self.unit(dim)
        if name != "pressure":
            return "m"
        units = [self.unit(dim) for dim in self.spatial]
        return next((each for each in units if measures(each) == "pressure"), "Pa")

    def columns(self, dim: str) -> list[Column]:
        """The columns named like this coordinate, or like one that is staggered against it, so
        that x serves x_node too. The best comes first."""
        if dim not in self._columns:
            self._columns[dim] = self._find_columns(dim)
        return list(self._columns[dim])

    def _find_columns(self, dim: str) -> list[Column]:
        kind, own = self.meaning(dim), self.coordinate(dim)
        parallel = [other for other in self.spatial if other != dim and self._parallel(dim, other)]
        below_zero = plain(own) == "depth" and bool(self.points(dim).max() <= 0)
        found = [Column(self.label(dim), negative=below_zero)]
        for other in parallel:
            opposed = {self.quantity(dim), self.quantity(other)} == {"depth", "height"}
            found.append(Column(self.label(other), 1 - 2 * opposed, self._shift(dim, other)))
        if kind and not is_rotated(own, self.attrs(dim)):
            taken = {plain(self.coordinate(other)) for other in self.spatial}
            centre = min([dim, *parallel], key=lambda d: (d[-4:] != "_rho", self.sizes.get(d, 1)))
            aliases = [name for name in ALIASES.get(kind, [kind.lower()]) if name not in taken]
            found += [Column(name, offset=self._shift(dim, centre)) for name in aliases]
        return found

    def vertical_columns(self, measured: str, units: str) -> list[Column]:
        """Return those of `VERTICALS` that can give a position of this quantity, scaled to
        `units`."""
        signs = {
            "pressure": {"pressure": 1},
            "depth": {"depth": 1, "height": -1},
            "height": {"height": 1, "depth": -1},
            "length": {"height": 1, "depth": 1},
        }.get(measured, {})
        return [
            Column(name, sign * in_si(self.column_unit(name)) / in_si(units) if units else sign)
            for name, sign in signs.items()
        ]

    def _parallel(self, dim: str, other: str) -> bool:
        """Whether two dimensions run in one direction and unit, so that one column serves both."""
        kind = self.meaning(dim)
        if not kind or kind != self.meaning(other):
            counted = dim in self.sizes and self.only_counts(dim)
            return counted and _stem(dim) == _stem(other) and self.staggered(dim, other)
        return len({spelt(self.unit(dim)), spelt(self.unit(other))} - {""}) <= 1

    def _shift(self, dim: str, other: str) -> float:
        """Return what to add to an index along `other` to get one along `dim`. Of two staggered
        dimensions, the longer starts half a cell earlier."""
        counted = dim != other and self.only_counts(dim) and self.only_counts(other)
        if not (counted and self.staggered(dim, other)):
            return 0.0
        return (self.sizes[dim] - self.sizes[other]) / 2

    def _faces(self, dim: str, axis: Axis) -> tuple[float, float] | None:
        """Return a staggered grid's walls, which are its outermost cell faces, or else None."""
        for other, size in self.sizes.items():
            coordinate = self._variables.get(self.coordinate(other))
            if abs(size - len(axis.points)) != 1 or coordinate is None or not axis.direction:
                continue
            if coordinate.dtype.kind in "fiu" and self.meaning(other) == self.meaning(dim):
                centres, faces = sorted((axis.points, np.sort(coordinate.values)), key=len)
                if ((faces[:-1] < centres) & (centres < faces[1:])).all():
                    return float(faces[0]), float(faces[-1])
        return None


def _stem(dim: str) -> str:
    return re.sub(r"(_stag|_?p1)$", "", dim.lower())
