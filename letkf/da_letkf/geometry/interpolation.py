"""The built-in observation operator: interpolation of a field, linear along each direction."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.geometry.angles import Circle
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.field import EnsembleField
from da_letkf.geometry.formulas import THINNEST
from da_letkf.geometry.levels import Levels
from da_letkf.scratch.spilled import Array, Spilled, each_member

# The points on either side along one direction: their indices, and their weight.
Side = list[tuple[tuple[Indices, ...], Floats]]


class Stencil:
    """The corners and weights that carry one field to some of the observations."""

    def __init__(
        self, field: EnsembleField, positions: Mapping[Axis | str, Floats], rows: Indices
    ) -> None:
        self.rows = rows
        self._field = field
        self.inside: Flags = np.ones(len(rows), dtype=bool)
        # On true levels, the position of each in every quantity that the levels have.
        self.verticals: dict[str, Floats] = {}
        grid = field.grid
        if grid.surface:
            lon, lat = (positions[each][rows] for each in grid.surface.directions)
            points, shares, self.inside = grid.surface.locate(lon, lat)
            index = (np.unravel_index(corner, grid.surface.shape) for corner in points)
            across: list[Side] = [list(zip(index, shares, strict=True))]
        else:
            across = [self._along(axis, positions) for axis in grid.axes[1:]]
        if grid.levels:
            upright = self._between(grid.levels, across, positions)
        else:
            upright = self._along(grid.axes[0] or field.level, positions)
        self._index, weights = _corners([upright, *across])

        # An observation is on a masked point if that is its nearest. Otherwise masked corners
        # are left out, so that land does not cost the observations along the coast.
        valid = np.where(field.valid(self._index), weights, 0.0)
        self.masked: Flags = valid.max(axis=0) < weights.max(axis=0)
        usable = self.inside & ~self.masked
        self._weights = valid / np.where(usable, valid.sum(axis=0), np.nan)

    def apply(self, result: Floats) -> None:
        """Put the field's present values into these rows' columns of (member, observation)."""
        values, weighted = self._field.values, partial(_weighted, self._weights, self._index)
        if circle := self._field.circle:
            weighted = partial(_weighted_angles, circle, self._weights, self._index)
        if not isinstance(values, Spilled) and len(self.rows) < 10_000:
            result[:, self.rows] = weighted(values)
            return
        for member, found in enumerate(each_member(values, weighted)):
            result[member, self.rows] = found

    def _along(self, axis: Axis | None, positions: Mapping[Axis | str, Floats]) -> Side:
        count = len(self.rows)
        if axis and axis.direction == "Z":
            self.inside &= ~axis.excludes(positions[axis][self.rows])
        if axis is None or len(axis.points) == 1:
            return [((np.zeros(count, dtype=np.int64),), np.ones(count))]
        below, above, fraction, inside = _bracket(axis, positions[axis][self.rows])
        self.inside &= inside
        if ((fraction == 0) | (fraction == 1)).all():  # on grid points, one side is enough
            return [((np.where(fraction == 1, above, below),), np.ones(count))]
        return [((below,), 1 - fraction), ((above,), fraction)]

    def _between(
        self, levels: Levels, across: list[Side], positions: Mapping[Axis | str, Floats]
    ) -> Side:
        """Interpolate the levels to each observation's place, and find it among them."""
        index, weights = _corners(across)
        count, each = len(self._field.values[0]), np.arange(len(self.rows))
        wet = np.any([self._field.valid((level, *index)) for level in range(count)], axis=0)
        shares = weights * wet
        columns = {
            measured: levels.scaled(measured, _columns(points, index, shares))
            for measured, points in levels.positions.items()
        }
        # Levels that hold no water at the nearest point are passed over.
        order = np.broadcast_to(np.arange(count)[:, None], (count, len(each)))
        if levels.walls:
            nearest = [along[shares.argmax(axis=0), each] for along in index]
            dry = np.isnan(levels.positions[next(iter(levels.walls))][:, *nearest])
            order = np.argsort(dry, axis=0, kind="stable")
            columns = {q: np.where(dry, np.nan, z)[order, each] for q, z in columns.items()}

        place = np.full(len(each), np.nan)
        for measured, column in columns.items():
            given = positions[measured][self.rows]
            mine = np.isnan(place) & ~np.isnan(given)
            at = levels.scaled(measured, given[mine])
            reach = levels.reach if measured in levels.walls else 0.5
            place[mine] = _place_in_columns(column[:, mine], at, reach)
            if measured in levels.walls:
                low, high = np.sort(_columns(levels.walls[measured], index, shares), axis=0)
                place[mine & ((given < low - THINNEST) | (given > high + THINNEST))] = np.inf
            if measured == "pressure":
                place[mine & (given <= 0)] = np.inf
        # A column with no levels is land, which the mask reports.
        self.inside &= ~np.isinf(place)
        place = np.clip(np.nan_to_num(place), 0, count - 1)
        below, above = place.astype(np.int64), np.ceil(place).astype(np.int64)
        fraction = place - below
        for measured, column in columns.items():
            value = (1 - fraction) * column[below, each] + fraction * column[above, each]
            logarithmic = measured == "pressure" and levels.logarithmic
            self.verticals[measured] = np.exp(value) if logarithmic else value
        return [((order[below, each],), 1 - fraction), ((order[above, each],), fraction)]


def _columns(points: Floats, corners: tuple[Indices, ...], shares: Floats) -> Floats:
    """Interpolate the levels' positions to each observation, from the corners that have them."""
    total, weight = np.zeros((2, len(points), shares.shape[1]))
    for share, *corner in zip(shares, *corners, strict=True):
        values = points[:, *corner]
        total += share * np.nan_to_num(values)
        weight += share * np.isfinite(values)
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def _weighted(weights: Floats, corners: tuple[Indices, ...], values: Array) -> Floats:
    """Return the weighted sum of the corners' values, for one member or for all."""
    total: Any = 0.0
    for weight, *index in zip(weights, *corners, strict=True):
        total += weight * np.where(weight > 0, values[..., *index], 0.0)
    return np.asarray(total)


def _weighted_angles(
    circle: Circle, weights: Floats, corners: tuple[Indices, ...], values: Array
) -> Floats:
    """Return the weighted mean of angles, each taken the short way from the heaviest corner's."""
    angles = np.stack([values[..., *index] for index in zip(*corners, strict=True)], axis=-2)
    heaviest = angles[..., weights.argmax(axis=0), np.arange(weights.shape[1])]
    angles = np.where(weights > 0, circle.near(angles, heaviest[..., None, :]), 0.0)
    return circle.wrapped(sum(np.moveaxis(weights * angles, -2, 0), np.zeros(())))


def _corners(sides: Sequence[Side]) -> tuple[tuple[Indices, ...], Floats]:
    """The indices along each dimension and the weights, each as (corner, observation)."""
    corners = list(itertools.product(*sides))
    indices = [[index for part, _ in corner for index in part] for corner in corners]
    weights: Any = [math.prod(weight for _, weight in corner) for corner in corners]
    return tuple(np.array(along) for along in zip(*indices, strict=True)), np.array(weights)


def _place_in_columns(columns: Floats, position: Floats, reach: float) -> Floats:
    """The fractional level of each position in its column of (level, observation), which may end
    early in NaN. It is infinite more than `reach` levels beyond the ends."""
    each = np.arange(len(position))
    if len(columns) == 1:
        far = np.abs(position - columns[0]) > 0.05 * np.abs(columns[0])
        return np.where(far & (reach < np.inf), np.inf, 0.0)
    last = len(columns) - 1 - np.isfinite(columns)[::-1].argmax(axis=0)
    sign = np.where(columns[last, each] < columns[0], -1.0, 1.0)
    passed = np.count_nonzero(sign * columns <= sign * position, axis=0)
    below = np.clip(passed - 1, 0, np.maximum(last - 1, 0))
    low, high = columns[below, each], columns[below + 1, each]
    with np.errstate(all="ignore"):
        fraction = np.where(position == low, 0.0, (position - low) / (high - low))
        fraction = np.where(
            np.abs(fraction - np.rint(fraction)) < 1e-9, np.rint(fraction), fraction
        )
    beyond = np.abs(fraction - 0.5) > 0.5 + reach + 1e-9
    return np.where(beyond, np.inf, below + np.clip(fraction, 0, 1))


def _bracket(axis: Axis, position: Floats) -> tuple[Indices, Indices, Floats, Flags]:
    """The points on either side, the fraction of the way between them, and which are inside.

    Between the last point and a wall, the field has the last point's value.
    """
    points = axis.points
    low, high = axis.walls[0] - axis.tolerance, axis.walls[1] + axis.tolerance
    if axis.period:
        if axis.closed:
            low, high = points[0] - axis.tolerance, np.inf
            if points[-1] < points[0] + axis.period:
                points = np.append(points, points[0] + axis.period)
        position = position - axis.period * np.floor((position - low) / axis.period)
        low = -np.inf
    below = np.clip(np.searchsorted(points, position) - 1, 0, len(points) - 2)
    fraction = (position - points[below]) / (points[below + 1] - points[below])
    fraction[position <= points[below] + axis.tolerance] = 0.0
    fraction[position >= points[below + 1] - axis.tolerance] = 1.0
    return below, (below + 1) % len(axis.points), fraction, (low <= position) & (position <= high)
