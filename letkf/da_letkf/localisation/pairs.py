"""The kernels that list each grid point's local observations.

Their inner loops write every candidate and advance only past those that count, since a branch
there would be mispredicted all the time. Unsigned indices spare numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numba import njit

from da_letkf.arrays import Floats, Indices

_RUN = 16


@njit(cache=True, nogil=True)
def find_pairs(
    z2: Floats, y2: Floats, x2: Floats, stretch: Floats, limit: float, apart: bool
) -> tuple[Indices, Indices, Floats, Floats]:
    """Pair the points of a box with the observations in their reach.

    The tables are (index along the axis, observation). Point (i, j, k) and observation n are a
    pair if z2[i, n] is finite and  h2 = y2[j, n] + stretch[j, n] x2[k, n]  is below `limit`.
    Returns where each point's pairs start, the pairs' n, and their h2 and z2 if those are to be
    kept `apart`, or else h2 + z2 and nothing.
    """
    points = len(z2) * len(y2) * len(x2)
    starts = np.empty(points + 1, np.int64)
    # Room for the worst case costs nothing until it is written to.
    local = np.empty(points * z2.shape[1] + 1, np.int64)
    on_line = np.empty(z2.shape[1] + 1, np.int64)
    point = pair = 0
    for i in range(len(z2)):
        for j in range(len(y2)):
            count = 0
            for n in range(z2.shape[1]):
                on_line[count] = n
                count += (z2[i, n] < np.inf) & (y2[j, n] < limit)
            for k in range(len(x2)):
                starts[point] = pair
                point += 1
                for m in range(count):
                    at = np.uint64(on_line[m])
                    local[np.uint64(pair)] = at
                    pair += y2[j, at] + stretch[j, at] * x2[k, at] < limit
    starts[points] = pair

    distance2, vertical2 = np.empty(pair, np.float64), np.empty(pair * apart, np.float64)
    for point in range(points):
        i, j, k = point // len(x2) // len(y2), point // len(x2) % len(y2), point % len(x2)
        for p in range(np.uint64(starts[point]), np.uint64(starts[point + 1])):
            at = np.uint64(local[p])
            distance2[p] = y2[j, at] + stretch[j, at] * x2[k, at]
            if apart:
                vertical2[p] = z2[i, at]
            else:
                distance2[p] += z2[i, at]
    return starts, local, distance2, vertical2


@njit(cache=True, nogil=True)
def drop_weightless(starts: Indices, local: Indices, weights: Floats) -> None:
    """Remove, in place, the pairs to which the taper gave no weight."""
    kept = 0
    for point in range(len(starts) - 1):
        first, starts[point] = starts[point], kept
        for pair in range(np.uint64(first), np.uint64(starts[point + 1])):
            local[np.uint64(kept)], weights[np.uint64(kept)] = local[pair], weights[pair]
            kept += weights[pair] > 0
    starts[-1] = kept


@njit(cache=True, nogil=True)
def find_neighbours(
    points: Floats, observations: Floats, chord: float
) -> tuple[Indices, Indices, Floats]:
    """Pair unit vectors (point, 3) with those of the observations less than `chord` away.

    Returns where each point's pairs start, their observations, and their squared chords. Points
    that follow each other lie close together, so each run of them first narrows the candidates.
    """
    starts = np.empty(len(points) + 1, np.int64)
    local = np.empty(len(points) * len(observations) + 1, np.int64)
    chord2 = np.empty(len(local), np.float64)
    candidates = np.empty(len(observations) + 1, np.int64)
    pair = 0
    for first in range(0, len(points), _RUN):
        last = min(first + _RUN, len(points))
        middle, extent2 = (first + last) // 2, 0.0
        for point in range(first, last):
            extent2 = max(extent2, _distance2(points, point, points, middle))
        count, reach2 = 0, (chord + np.sqrt(extent2) + 1e-12) ** 2
        for n in range(len(observations)):
            candidates[count] = n
            count += _distance2(points, middle, observations, n) <= reach2
        for point in range(first, last):
            starts[point] = pair
            for m in range(count):
                at = np.uint64(candidates[m])
                distance2 = _distance2(points, point, observations, at)
                local[np.uint64(pair)], chord2[np.uint64(pair)] = at, distance2
                pair += distance2 < chord * chord
    starts[len(points)] = pair
    return starts, local, chord2[:pair]


@njit(inline="always")
def _distance2(a: Floats, i: Any, b: Floats, j: Any) -> Any:
    return (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2


@njit(cache=True, nogil=True)
def stack_levels(
    starts: Indices, local: Indices, weights: Floats, points: Floats, at: Floats, radius: float
) -> tuple[Indices, Indices, Floats, Floats]:
    """Repeat the pairs of columns at each level, where they are less than `radius` apart.

    `points` is (level, column), and an observation whose `at` is NaN reaches every level. Returns
    the new starts, observations and weights, and the squared distances in units of `radius`.
    """
    levels, columns = points.shape
    room = levels * starts[columns] + 1
    new_starts, new_local = np.empty(levels * columns + 1, np.int64), np.empty(room, np.int64)
    new_weights, vertical2 = np.empty(room, np.float64), np.empty(room, np.float64)
    pair, inverse = 0, 1 / radius
    for level in range(levels):
        for column in range(columns):
            new_starts[level * columns + column] = pair
            for old in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                position, new = at[np.uint64(local[old])], np.uint64(pair)
                gap = 0.0 if np.isnan(position) else (points[level, column] - position) * inverse
                new_local[new], new_weights[new], vertical2[new] = (
                    local[old],
                    weights[old],
                    gap * gap,
                )
                pair += gap * gap < 1
    new_starts[levels * columns] = pair
    return new_starts, new_local, new_weights[:pair], vertical2[:pair]
