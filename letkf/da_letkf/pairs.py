"""The kernel that lists each grid point's local observations."""

import numpy as np
from numba import njit

from da_letkf.arrays import Floats, Indices


@njit(cache=True, nogil=True)
def find_pairs(
    z2: Floats, y2: Floats, x2: Floats, stretch: Floats, limit: float
) -> tuple[Indices, Indices, Floats, Floats]:
    """Pair the points of a box with the observations in their reach.

    The tables are (index along the axis, observation). Point (i, j, k) and observation n are a
    pair if z2[i, n] is finite and  h2 = y2[j, n] + stretch[j, n] x2[k, n]  is below `limit`.
    Returns where each point's pairs start, and the pairs' n, z2 and h2.
    """
    observations = z2.shape[1]
    points = len(z2) * len(y2) * len(x2)
    starts = np.empty(points + 1, np.int64)
    # Room for the worst case costs nothing until it is written to.
    local = np.empty(points * observations, np.int64)
    vertical = np.empty(points * observations, np.float64)
    horizontal = np.empty(points * observations, np.float64)
    on_line = np.empty(observations, np.int64)

    point = pair = 0
    for i in range(len(z2)):
        for j in range(len(y2)):
            count = 0
            for n in range(observations):
                if z2[i, n] < np.inf and y2[j, n] < limit:
                    on_line[count] = n
                    count += 1
            for k in range(len(x2)):
                starts[point] = pair
                point += 1
                for m in range(count):
                    n = on_line[m]
                    h2 = y2[j, n] + stretch[j, n] * x2[k, n]
                    if h2 < limit:
                        local[pair], vertical[pair], horizontal[pair] = n, z2[i, n], h2
                        pair += 1
    starts[points] = pair
    return starts, local[:pair], vertical[:pair], horizontal[:pair]
