"""The built-in observation operator: multilinear interpolation of a field."""

import itertools
from collections.abc import Mapping

import numpy as np

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.fields import Field


class Stencil:
    """The corners and weights that carry one field to some of the observations."""

    def __init__(self, field: Field, positions: Mapping[str, Floats], rows: Indices) -> None:
        self.rows = rows
        self._field = field
        self.inside: Flags = np.ones(len(rows), dtype=bool)
        sides = []
        for axis in field.grid:
            if axis is None or len(axis.points) == 1:
                sides.append([(np.zeros(len(rows), dtype=np.int64), np.ones(len(rows)))])
                continue
            below, above, fraction, inside = _bracket(axis, positions[axis.name][rows])
            if ((fraction == 0) | (fraction == 1)).all():  # on grid points, one side is enough
                sides.append([(np.where(fraction == 1, above, below), np.ones(len(rows)))])
            else:
                sides.append([(below, 1 - fraction), (above, fraction)])
            self.inside &= inside
        # Each of these is (corner, observation).
        corners = list(itertools.product(*sides))
        self._index = tuple(np.array([corner[n][0] for corner in corners]) for n in range(3))
        weights = np.array([z[1] * y[1] * x[1] for z, y, x in corners])

        # An observation is on a masked point if that is its nearest. Otherwise masked corners
        # are left out, so that land does not cost the observations along the coast.
        valid = np.where(np.isfinite(field.values[0][self._index]), weights, 0.0)
        self.masked: Flags = valid.max(axis=0) < weights.max(axis=0)
        usable = self.inside & ~self.masked
        self._weights = valid / np.where(usable, valid.sum(axis=0), np.nan)

    def apply(self) -> Floats:
        """The field's present values at the observations, as (member, observation)."""
        result = np.zeros((len(self._field.values), len(self.rows)))
        for weight, z, y, x in zip(self._weights, *self._index, strict=True):
            result += weight * np.where(weight > 0, self._field.values[:, z, y, x], 0.0)
        return result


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
