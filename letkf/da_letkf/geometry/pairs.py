"""The kernels that list each grid point's local observations.

Their inner loops write every candidate and advance only past those that count, since a branch
there would be mispredicted all the time. Unsigned indices spare numba's test for negative ones.
"""

import numpy as np
from numba import njit

from da_letkf.arrays import Floats, Indices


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
