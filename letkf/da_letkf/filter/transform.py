"""The ensemble transform at each grid point: steps 5 to 10 of the paper's Appendix A.

With K members, inflation b, taper weights w and the local observations' anomalies Y, let

    S = √(b w/((K − 1) R)) Y        d = √(b w/((K − 1) R)) (y − ȳ)

Then the paper's weights are  w̄ = (I + SᵀS)⁻¹ Sᵀd  and  W = √b (I + SᵀS)^−½.

Rotating the rows of [S d] among themselves changes neither. Anomalies sum to zero, so S has a
rank of at most K − 1. We rotate until no more rows than that are left and they are orthogonal,
which is a singular value decomposition. Each row s then acts alone:

    w̄ = Σ s d/(1 + |s|²)        W = √b (I − Σ s sᵀ/(r + r²)),  r = √(1 + |s|²)

SᵀS is never formed, so accurate observations cost no digits, and with fewer observations than
members the work is in observation space. The kernels are written for one point, and run on
`WIDTH` points at once: see `lanes`.
"""

from typing import Any

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.filter.lanes import (
    EDITION,
    WIDTH,
    aligned,
    any_greater,
    if_greater,
    kernel,
    load,
    part,
    sqrt,
    store,
    take,
    zero,
)

_COSINE = 1e-14  # rows at a smaller cosine than this count as orthogonal
_NO_LENGTH = 1e-16  # a squared length below which a row has no direction worth finding
_MAX_SWEEPS = 60  # 5 to 10 are usual


def transform(
    block: Floats,
    points: Indices,
    pairs: tuple[Indices, Indices, Floats],
    scaled: Floats,
    inflation: Floats,
) -> None:
    """Turn the forecast in `block` (member, layer, point) into the analysis, at `points`.

    `pairs` is (starts, local, weights). Point p has the observations
    `local[starts[p]:starts[p + 1]]`, at least one, with those weights. `scaled` has each
    observation's row of [S d] for b = w = 1, and `inflation` each point's b.
    """
    members, counts = len(block), np.diff(pairs[0])
    # Points that share a vector should have about the same number of observations.
    points = points[np.argsort(-counts[points], kind="stable")]
    # More rows than the rank are first rotated into a triangle, in all lanes. That would change
    # the rounding of a point with fewer, so the two kinds never share a vector.
    tall = counts[points] >= members
    for alike in points[tall], points[~tall]:
        if len(alike):
            batch, chosen = np.empty((2, WIDTH), np.int64)
            _transform(block, alike, *pairs, scaled, inflation, _workspace(members), batch, chosen)


@kernel
def _transform(
    block: Floats,
    points: Indices,
    starts: Indices,
    local: Indices,
    weights: Floats,
    scaled: Floats,
    inflation: Floats,
    rows: Floats,
    batch: Indices,
    chosen: Indices,
    _edition: int = EDITION,
) -> None:
    members = len(block)
    rank, spare = members - 1, members + 1
    for first in range(0, len(points), WIDTH):
        for lane in range(WIDTH):  # the last point fills any lanes that are left
            batch[lane] = points[min(first + lane, len(points) - 1)]
        count = starts[batch[0] + 1] - starts[batch[0]]
        b = take(inflation, batch, 0)
        for n in range(count):
            # Each point's n-th observation, with no weight where it has fewer.
            for lane in range(WIDTH):
                pair, last = starts[batch[lane]] + n, starts[batch[lane] + 1] - 1
                chosen[lane] = local[min(pair, last)] * (members + 1)
                rows[spare, 0, lane] = weights[min(pair, last)] * (pair <= last)
            factor = sqrt(b * load(rows, spare, 0))
            for k in range(members + 1):
                store(rows, min(n, rank), k, factor * take(scaled, chosen, k))
            if count > rank:
                _absorb(rows, min(n, rank))
        _orthogonalise(rows, min(count, rank), members)
        _update(block, batch, rows, min(count, rank), b)


def condense(scaled: Floats) -> Floats:
    """Return at most K − 1 rows of [S d] that give the same analysis as all of `scaled`.

    This holds only where all points weigh the observations alike.
    """
    rows = _workspace(scaled.shape[1] - 1)
    return rows[: _condense(scaled, rows), :, 0].copy()


@kernel
def _condense(scaled: Floats, rows: Floats, _edition: int = EDITION) -> int:
    """Rotate the rows of [S d] into at most K − 1 that give the same analysis, and count those.

    They are left in every lane of `rows`, which comes from `_workspace`.
    """
    rank = scaled.shape[1] - 2
    for n in range(len(scaled)):
        for k in range(scaled.shape[1]):
            store(rows, min(n, rank), k, zero() + scaled[n, k])
        _absorb(rows, min(n, rank))
    return min(len(scaled), rank)


def _workspace(members: int) -> Floats:
    """Return an array with room for K rows of [S d] and two spare rows."""
    return aligned(members + 2, members + 1, WIDTH)


@part
def _dot(rows: Floats, i: int, j: int) -> Any:
    """Return the dot product of two rows of S, leaving out the last column, which is d."""
    total = zero()
    for k in range(rows.shape[1] - 1):
        total += load(rows, i, k) * load(rows, j, k)
    return total


@part
def _rotate(rows: Floats, i: int, j: int, cos: Any, sin: Any, first: int) -> None:
    for k in range(first, rows.shape[1]):
        a, b = load(rows, i, k), load(rows, j, k)
        store(rows, i, k, cos * a + sin * b)
        store(rows, j, k, cos * b - sin * a)


@part
def _absorb(rows: Floats, j: int) -> None:
    """Rotate row j against the triangle of rows above it until it starts with j zeros (Givens).

    Row K − 1 then has nothing left in S, and is free for the next observation.
    """
    for i in range(j):
        a, b = load(rows, i, i), load(rows, j, i)
        length = sqrt(a * a + b * b)
        inverse = 1.0 / length
        # A lane whose point has run out of observations has b = 0, and must keep its bits.
        cos = if_greater(b * b, 1e-200, a * inverse, 1.0)
        sin = if_greater(b * b, 1e-200, b * inverse, 0.0)
        _rotate(rows, i, j, cos, sin, i)


@part
def _orthogonalise(rows: Floats, count: int, members: int) -> None:
    """Rotate pairs of rows until all are orthogonal in S (one-sided Jacobi)."""
    spare = members + 1
    for _ in range(_MAX_SWEEPS):
        # Squared lengths are only carried along within a sweep, so the last one tests true ones.
        for i in range(count):
            store(rows, spare, i, _dot(rows, i, i))
        done = True
        for i in range(count):
            for j in range(i + 1, count):
                aa, bb, ab = load(rows, spare, i), load(rows, spare, j), _dot(rows, i, j)
                limit = _COSINE**2 * (aa + _NO_LENGTH) * (bb + _NO_LENGTH)
                if any_greater(ab * ab, limit):
                    done = False
                    gap = 0.5 * (aa - bb)
                    root = sqrt(gap * gap + ab * ab)
                    tan = ab / if_greater(gap, 0.0, gap + root, gap - root)
                    tan = if_greater(ab * ab, limit, tan, 0.0)
                    cos = 1.0 / sqrt(1.0 + tan * tan)
                    _rotate(rows, i, j, cos, cos * tan, 0)
                    store(rows, spare, i, aa + tan * ab)
                    store(rows, spare, j, bb - tan * ab)
        if done:
            return
    raise ArithmeticError("the ensemble transform did not converge")


@part
def _update(block: Floats, batch: Indices, rows: Floats, count: int, inflation: Any) -> None:
    """xᵃ = x̄ + X w̄ + X W for every field, from the orthogonal rows."""
    members, fields, points = block.shape
    x, shrink = members, members + 1  # the two spare rows
    for i in range(count):
        r2 = 1.0 + _dot(rows, i, i)
        store(rows, i, members, load(rows, i, members) / r2)
        store(rows, shrink, i, 1.0 / (sqrt(r2) + r2))

    for field in range(fields):
        mean = zero()
        for k in range(members):
            store(rows, x, k, take(block, batch, (k * fields + field) * points))
            mean += load(rows, x, k)
        mean = mean / members
        for k in range(members):
            store(rows, x, k, load(rows, x, k) - mean)

        increment = zero()
        for i in range(count):
            along = _dot(rows, i, x)
            increment += along * load(rows, i, members)
            along = along * load(rows, shrink, i)
            for k in range(members):
                store(rows, x, k, load(rows, x, k) - along * load(rows, i, k))

        for k in range(members):
            store(rows, x, k, mean + (increment + sqrt(inflation) * load(rows, x, k)))
            for lane in range(WIDTH):
                block[k, field, np.uint64(batch[lane])] = rows[x, k, lane]
