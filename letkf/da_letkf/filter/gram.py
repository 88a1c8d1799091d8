"""The transform of `transform.py`, computed faster from the Gram matrix SᵀS, with no eigenvectors.

Reflections Q make SᵀS tridiagonal, T = Qᵀ SᵀS Q, and turn Sᵀd into a multiple of the last unit
vector. The inverse root is a short sum of inverses, each of which is one sweep down T and one up:

    w̄ = Q (I + T)⁻¹ Qᵀ Sᵀd        W = √b Q Σ cᵢ (σᵢ I + I + T)⁻¹ Qᵀ

Forming SᵀS rounds it by 1e-16 of its size, and that must be small beside I. So a point at which
its trace exceeds `LIMIT` is refused, and left to the rotations.
"""

from typing import Any

import numpy as np
from scipy.special import ellipj, ellipk

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.filter.lanes import (
    EDITION,
    WIDTH,
    aligned,
    fma,
    if_greater,
    kernel,
    load,
    part,
    sqrt,
    store,
    take,
    zero,
)

LIMIT = 1e4
_TERMS = 22  # enough to be exact to rounding, up to `LIMIT`
_CHUNK = 48  # observations that are multiplied out together, while they are in the cache
_TINY = 1e-200  # negligible beside I, and far from the subnormal numbers, which are slow

# The rows of `work`. T's element (k, k − 1) is at k, and so is that of L in  σI + I + T = L D Lᵀ.
_OFF_DIAGONAL, _MINUS_L, _INVERSE_D, _MEAN_WEIGHTS, _MEANS, _SPARE = np.arange(6)

_Problem = tuple[Indices, Indices, Indices, Floats, Floats, Floats]  # as `transform` takes them
_Room = tuple[Floats, Floats, Flags]


def inverse_root_terms() -> Floats:
    """The pairs (σ, c) for which  Σ c/(σ + x) = 1/√x  from 1 to 1 + `LIMIT`.

    They are the midpoint rule for  1/√x = 2/π ∫ dt/(t² + x)  with t = sn(u)/cn(u) (Zolotarev).
    """
    m = 1 - 1 / (1 + LIMIT)
    step = ellipk(m) / _TERMS
    sn, cn, dn, _ = ellipj((np.arange(_TERMS // 2) + 0.5) * step, m)
    shifts, factors = (sn / cn) ** 2, 2 / np.pi * step * dn / cn**2
    # The other half mirrors this one, and cn would lose digits there.
    mirrored = 1 / ((1 - m) * shifts), factors / (np.sqrt(1 - m) * shifts)
    return np.vstack([np.column_stack(mirrored), np.column_stack([shifts, factors])[::-1]])


_ROOT = inverse_root_terms()


def transform_by_gram(
    block: Floats,
    points: Indices,
    pairs: tuple[Indices, Indices, Floats],
    scaled: Floats,
    inflation: Floats,
) -> Indices:
    """Do what `transform` does at `points`, in rising order. Return the points beyond `LIMIT`."""
    if not len(points):
        return points
    members, layers, _ = block.shape
    size, padded = members + 1, (members // WIDTH + 1) * WIDTH
    # With many layers, forming W once is quicker than applying its factors to each layer.
    form = layers > members // 2 + 1
    problem = points, *pairs, scaled, inflation
    refused, batch = np.zeros(len(points), bool), np.zeros(WIDTH, np.int64)
    room = aligned(_CHUNK, padded + WIDTH), aligned(size + 2, padded), refused
    matrix = aligned(size, size, WIDTH)
    work = aligned(int(_SPARE) + 3, max(size, layers + 2), WIDTH)
    x, result = (aligned(rows, size, WIDTH) for rows in ((3, size) if form else (layers, layers)))
    run = _with_weights if form else _with_factors
    run(block.reshape(members * layers, -1), problem, room, batch, matrix, work, x, result, _ROOT)
    return points[refused]


# These are two kernels so that a run compiles only the one that it needs.
@kernel
def _with_factors(
    block: Floats,
    problem: _Problem,
    room: _Room,
    batch: Indices,
    matrix: Floats,
    work: Floats,
    x: Floats,
    result: Floats,
    terms: Floats,
    _edition: int = EDITION,
) -> None:
    """Analyse the points by applying the factors of W to each layer, which suits few layers."""
    done = np.int64(0)
    while done < len(problem[0]):
        done, lanes = _fill(matrix, batch, done, problem, room)
        if lanes:
            _tridiagonalise(matrix, work)
            _mean_weights(matrix, work)
            root_b = sqrt(take(problem[-1], batch, 0))
            _solve(block, batch, lanes, matrix, terms, root_b, x, result, work)


@kernel
def _with_weights(
    block: Floats,
    problem: _Problem,
    room: _Room,
    batch: Indices,
    matrix: Floats,
    work: Floats,
    x: Floats,
    w: Floats,
    terms: Floats,
    _edition: int = EDITION,
) -> None:
    """Analyse the points by forming W and multiplying by it, which suits many layers."""
    done = np.int64(0)
    while done < len(problem[0]):
        done, lanes = _fill(matrix, batch, done, problem, room)
        if lanes:
            _tridiagonalise(matrix, work)
            _mean_weights(matrix, work)
            _form(w, matrix, terms, sqrt(take(problem[-1], batch, 0)), work)
            _multiply(block, batch, lanes, w, x, work)


@part
def _fill(
    matrix: Floats, batch: Indices, done: int, problem: _Problem, room: _Room
) -> tuple[int, int]:
    """Put the next points into the lanes of `batch`, and their [S d]ᵀ[S d] into `matrix`.

    Returns how many points are dealt with by now, and how many lanes are in use.
    """
    points, starts, local, weights, scaled, inflation = problem
    rows, gram, refused = room
    members, lanes = len(matrix) - 1, 0
    while lanes < WIDTH and done < len(points):
        point = batch[lanes] = points[done]
        _gram(gram, rows, starts[point], starts[point + 1], local, weights, scaled)
        trace, b = 0.0, inflation[point]
        for i in range(members + 1):
            for j in range(i + 1):
                matrix[i, j, lanes] = b * gram[i, j]
            trace += matrix[i, i, lanes] * (1.0 if i < members else _TINY)  # d must not overflow
        refused[done] = not trace <= LIMIT
        lanes += trace <= LIMIT
        done += 1
    return done, lanes


@part
def _gram(
    gram: Floats,
    rows: Floats,
    first: int,
    last: int,
    local: Indices,
    weights: Floats,
    scaled: Floats,
) -> None:
    """Fill `gram` below its diagonal with one point's [S d]ᵀ[S d] for b = 1. Lanes are columns."""
    size = scaled.shape[1]
    for start in range(first, last, _CHUNK):
        count = min(_CHUNK, last - start)
        for n in range(count):
            factor, observation = np.sqrt(weights[start + n]), np.uint64(local[start + n])
            for k in range(size):
                rows[n, k] = factor * scaled[observation, k]
        for j in range(0, size, WIDTH):
            for i in range(j, size, 3):  # three sums fill the registers
                a = b = c = zero()
                if start > first:
                    a, b, c = load(gram, i, j), load(gram, i + 1, j), load(gram, i + 2, j)
                for n in range(count):
                    row = load(rows, n, j)
                    a = fma(rows[n, np.uint64(i)], row, a)
                    b = fma(rows[n, np.uint64(i + 1)], row, b)
                    c = fma(rows[n, np.uint64(i + 2)], row, c)
                store(gram, i, j, a)
                store(gram, i + 1, j, b)
                store(gram, i + 2, j, c)


@part
def _tridiagonalise(matrix: Floats, work: Floats) -> None:
    """Make `matrix` tridiagonal by reflections I − v vᵀ. Row m keeps the v that clears it."""
    for m in range(len(matrix) - 1, 0, -1):
        length2, last = _dot(matrix, m, matrix, m, m), load(matrix, m, m - 1)
        kept = sqrt(length2) * if_greater(last, 0.0, -1.0, 1.0)
        scale = if_greater(length2, _TINY, 1.0 / sqrt(length2 - last * kept), 0.0)
        store(work, _OFF_DIAGONAL, m, kept)
        store(matrix, m, m - 1, last - kept)
        for k in range(m):
            store(matrix, m, k, scale * load(matrix, m, k))
        _reflect_both_sides(matrix, matrix, m, work)


@part
def _dot(a: Floats, i: int, b: Floats, j: int, count: int) -> Any:
    total = zero()
    for k in range(count):
        total = fma(load(a, i, k), load(b, j, k), total)
    return total


@part
def _reflect(rows: Floats, i: int, matrix: Floats, m: int) -> None:
    """x ← x − (x·v) v  for row i, with the m-th reflection."""
    along = 0.0 - _dot(rows, i, matrix, m, m)
    for k in range(m):
        store(rows, i, k, fma(along, load(matrix, m, k), load(rows, i, k)))


@part
def _reflect_both_sides(a: Floats, matrix: Floats, m: int, work: Floats) -> None:
    """A ← A + v pᵀ + p vᵀ  with  p = ½ (vᵀA v) v − A v,  in the lower triangle of m rows."""
    for i in range(m):
        v = load(matrix, m, i)
        total = load(a, i, i) * v
        for j in range(i):
            element = load(a, i, j)
            total = fma(element, load(matrix, m, j), total)
            store(work, _SPARE, j, fma(element, v, load(work, _SPARE, j)))
        store(work, _SPARE, i, total)
    half = 0.5 * _dot(work, _SPARE, matrix, m, m)
    for i in range(m):
        v = load(matrix, m, i)
        p = half * v - load(work, _SPARE, i)
        store(work, _SPARE, i, p)
        for j in range(i + 1):
            element = fma(v, load(work, _SPARE, j), load(a, i, j))
            store(a, i, j, fma(p, load(matrix, m, j), element))


@part
def _factorise(matrix: Floats, shift: float, work: Floats) -> None:
    """Factorise σI + I + T = L D Lᵀ, where σ is `shift`, and leave −L and 1/D in `work`."""
    inverse = zero()
    for k in range(len(matrix) - 1):
        beside = load(work, _OFF_DIAGONAL, k)
        minus_l = (0.0 - beside) * inverse
        inverse = 1.0 / fma(minus_l, beside, load(matrix, k, k) + (1.0 + shift))
        store(work, _MINUS_L, k, minus_l)
        store(work, _INVERSE_D, k, inverse)


@part
def _mean_weights(matrix: Floats, work: Floats) -> None:
    """Qᵀw̄ = (I + T)⁻¹ Qᵀ Sᵀd."""
    members = len(matrix) - 1
    _factorise(matrix, 0.0, work)
    weight = load(work, _OFF_DIAGONAL, members) * load(work, _INVERSE_D, members - 1)
    for k in range(members - 1, -1, -1):
        store(work, _MEAN_WEIGHTS, k, weight)
        weight = weight * load(work, _MINUS_L, k)


@part
def _solve(
    block: Floats,
    batch: Indices,
    lanes: int,
    matrix: Floats,
    terms: Floats,
    root_b: Any,
    x: Floats,
    result: Floats,
    work: Floats,
) -> None:
    """xᵃ = x̄ + X w̄ + X W for a few layers, without forming W."""
    members, layers = len(matrix) - 1, len(x)
    for layer in range(layers):
        mean = _read(block, batch, lanes, layer, members, x, layer)
        for m in range(members, 0, -1):
            _reflect(x, layer, matrix, m)
            store(result, layer, m - 1, zero())
        store(work, _MEANS, layer, mean + _dot(x, layer, work, _MEAN_WEIGHTS, members))

    for term in range(len(terms)):
        _factorise(matrix, terms[term, 0], work)
        factor = terms[term, 1] * root_b
        for layer in range(layers):
            y = zero()
            for k in range(members):
                y = fma(load(work, _MINUS_L, k), y, load(x, layer, k))
                store(work, _SPARE, k, y * load(work, _INVERSE_D, k))
            for k in range(members - 1, -1, -1):  # the row after L's last stays zero
                y = fma(load(work, _MINUS_L, k + 1), y, load(work, _SPARE, k))
                store(result, layer, k, fma(factor, y, load(result, layer, k)))

    for layer in range(layers):
        for m in range(1, members + 1):
            _reflect(result, layer, matrix, m)
        _write(block, batch, lanes, layer, members, result, layer, load(work, _MEANS, layer))


@part
def _form(w: Floats, matrix: Floats, terms: Floats, root_b: Any, work: Floats) -> None:
    """Make row k of `w` the weights of member k: w̄ plus that column of W."""
    members = len(matrix) - 1
    for i in range(members):
        store(w, members, i, load(work, _MEAN_WEIGHTS, i))
        for j in range(i + 1):
            store(w, i, j, zero())
    for term in range(len(terms)):
        # Each row of the inverse of L D Lᵀ follows from its diagonal, and that from the next.
        _factorise(matrix, terms[term, 0], work)
        factor, diagonal = terms[term, 1] * root_b, zero()
        for i in range(members - 1, -1, -1):
            below = load(work, _MINUS_L, i + 1)
            diagonal = fma(below * below, diagonal, load(work, _INVERSE_D, i))
            element = factor * diagonal
            for j in range(i, -1, -1):
                store(w, i, j, load(w, i, j) + element)
                element = fma(element, load(work, _MINUS_L, j), _TINY)

    for m in range(1, members + 1):
        _reflect_both_sides(w, matrix, m, work)
        for i in range(m, members + 1):
            _reflect(w, i, matrix, m)
    for i in range(members):
        for j in range(i + 1):
            element = load(w, i, j)
            store(w, i, j, element + load(w, members, j))
            store(w, j, i, element + load(w, members, i))


@part
def _multiply(
    block: Floats, batch: Indices, lanes: int, w: Floats, x: Floats, work: Floats
) -> None:
    """xᵃ = x̄ + X (w̄ + W), for three layers at a time: their sums fill the registers."""
    members = len(w) - 1
    layers = len(block) // members
    for first in range(0, layers, 3):
        count = min(3, layers - first)
        for n in range(count):
            store(work, _MEANS, n, _read(block, batch, lanes, first + n, members, x, n))
        for k in range(members):
            a = b = c = zero()
            for j in range(members):
                weight = load(w, k, j)
                a = fma(weight, load(x, 0, j), a)
                b = fma(weight, load(x, 1, j), b)
                c = fma(weight, load(x, 2, j), c)
            store(work, _SPARE, k, a)
            store(work, _SPARE + 1, k, b)
            store(work, _SPARE + 2, k, c)
        for n in range(count):
            _write(block, batch, lanes, first + n, members, work, _SPARE + n, load(work, _MEANS, n))


@part
def _read(
    block: Floats, batch: Indices, lanes: int, layer: int, members: int, x: Floats, i: int
) -> Any:
    """Put a layer's anomalies into row i of `x`, and return its mean."""
    layers, mean = len(block) // members, zero()
    in_a_row = lanes == WIDTH and batch[WIDTH - 1] - batch[0] == WIDTH - 1
    for k in range(members):
        row = k * layers + layer
        value = load(block, row, batch[0]) if in_a_row else take(block, batch, row * block.shape[1])
        store(x, i, k, value)
        mean += value
    mean = mean / members
    for k in range(members):
        store(x, i, k, load(x, i, k) - mean)
    return mean


@part
def _write(
    block: Floats,
    batch: Indices,
    lanes: int,
    layer: int,
    members: int,
    x: Floats,
    i: int,
    mean: Any,
) -> None:
    """Write row i of `x`, plus `mean`, to a layer of `block` at the points in `batch`."""
    layers = len(block) // members
    in_a_row = lanes == WIDTH and batch[WIDTH - 1] - batch[0] == WIDTH - 1
    for k in range(members):
        if in_a_row:
            store(block, k * layers + layer, batch[0], mean + load(x, i, k))
        else:
            store(x, i, k, mean + load(x, i, k))
            for lane in range(lanes):
                block[k * layers + layer, np.uint64(batch[lane])] = x[i, k, lane]
