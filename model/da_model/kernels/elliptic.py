"""The parts of conjugate gradients for D π′ − div(K grad π′) = source, on nodes."""

import numpy as np

from da_model.grid import Array
from da_model.kernels.compiler import kernel, summing_kernel
from da_model.kernels.layout import H, X, Z


@summing_kernel
def apply_operator(
    start: int, stop: int, D: Array, K: Array, p: Array, image: Array, dx: float, dz: float
) -> float:
    """image = D p − div(K grad p), where K is zero beyond a wall. Returns p · image.

    nw ──── n ──── ne
    │ [j,a] │ [j,i] │
    w ───── c ───── e
    │ [B,a] │ [B,i] │
    sw ──── s ──── se
    """
    Kx, Kz = K[X], K[Z]
    over_x, over_z = 0.25 / (dx * dx), 0.25 / (dz * dz)
    total = 0.0
    for j in range(start, stop):
        B, C = j - 1, j + 1
        for k in range(p.shape[1] - 2 * H):
            a, i, b = k + H - 1, k + H, k + H + 1
            c, n, s, e, w = p[j, i], p[C, i], p[B, i], p[j, b], p[j, a]
            ne, nw, se, sw = p[C, b] - c, p[C, a] - c, p[B, b] - c, p[B, a] - c
            along_x = Kx[j, i] * (ne + (e - n)) + Kx[j, a] * (nw + (w - n))
            along_x += Kx[B, i] * (se + (e - s)) + Kx[B, a] * (sw + (w - s))
            along_z = Kz[j, i] * (ne - (e - n)) + Kz[j, a] * (nw - (w - n))
            along_z += Kz[B, i] * (se - (e - s)) + Kz[B, a] * (sw - (w - s))
            value = D[j, i] * c - over_x * along_x - over_z * along_z
            image[j, i] = value
            total += c * value
    return total


@summing_kernel
def dot(start: int, stop: int, a: Array, b: Array) -> float:
    total = 0.0
    for j in range(start, stop):
        for k in range(a.shape[1] - 2 * H):
            total += a[j, k + H] * b[j, k + H]
    return total


@summing_kernel
def descend(
    start: int, stop: int, x: Array, residual: Array, direction: Array, image: Array, length: float
) -> float:
    """Move x along `direction`, and the residual with it. Returns residual · residual."""
    total = 0.0
    for j in range(start, stop):
        for k in range(x.shape[1] - 2 * H):
            i = k + H
            x[j, i] += length * direction[j, i]
            residual[j, i] -= length * image[j, i]
            total += residual[j, i] * residual[j, i]
    return total


@kernel
def redirect(start: int, stop: int, direction: Array, z: Array, beta: float, walls: bool) -> None:
    """direction = z + β direction, with the halo that the operator reads. β = 0 starts afresh."""
    nz, nx = z.shape[0] - 2 * H, z.shape[1] - 2 * H
    for j in range(start, stop):
        for k in range(nx):
            direction[j, k + H] = z[j, k + H] + (beta * direction[j, k + H] if beta else 0.0)
        direction[j, H - 1], direction[j, H + nx] = direction[j, H + nx - 1], direction[j, H]
        if not walls and (j == H or j == H + nz - 1):
            wrapped = j + nz if j == H else j - nz
            for i in range(nx + 2 * H):
                direction[wrapped, i] = direction[j, i]


@kernel
def combine(start: int, stop: int, a: float, x: Array, b: float, y: Array) -> None:
    """x = a x + b y. With a = 0, it does not matter what x held."""
    for j in range(start, stop):
        for i in range(x.shape[1]):
            x[j, i] = (a * x[j, i] if a else 0.0) + b * y[j, i]


@summing_kernel
def divide(start: int, stop: int, a: Array, b: Array, quotient: Array) -> float:
    """quotient = a/b. Returns a · quotient."""
    total = 0.0
    for j in range(start, stop):
        for k in range(a.shape[1] - 2 * H):
            i = k + H
            quotient[j, i] = a[j, i] / b[j, i]
            total += a[j, i] * quotient[j, i]
    return total


@summing_kernel
def row_means(start: int, stop: int, D: Array, K: Array, means: Array) -> None:
    """The means along x of D, K[X] and K[Z]."""
    nx = D.shape[1] - 2 * H
    for j in range(start, stop):
        d = kx = kz = 0.0
        for k in range(nx):
            d += D[j, k + H]
            kx += K[X, j, k + H]
            kz += K[Z, j, k + H]
        means[0, j], means[1, j], means[2, j] = d / nx, kx / nx, kz / nx


@kernel
def factorise(
    first: int,
    last: int,
    means: Array,
    along: Array,
    across: Array,
    pinned: Array,
    lower: Array,
    inverse: Array,
) -> None:
    """LDLᵀ of one tridiagonal matrix per column: L's `lower` diagonal, and the `inverse` of D.

    With a = K̄x × along and b = K̄z × across, a row of cells adds a + b to the diagonal at the nodes
    below and above it, and couples them by a − b. `pinned` scales the first pivot.
    """
    columns = range(np.uintp(first), np.uintp(last))
    for row in range(len(inverse)):
        j = row + H
        for m in columns:
            a, b = means[1, j - 1] * along[m], means[2, j - 1] * across[m]
            pivot = means[0, j] + (a + b) + (means[1, j] * along[m] + means[2, j] * across[m])
            if row:
                lower[row, m] = (a - b) * inverse[row - 1, m]
                inverse[row, m] = 1 / (pivot - lower[row, m] * (a - b))
            else:
                inverse[row, m] = 1 / (pivot * pinned[m])


@kernel
def substitute(first: int, last: int, lower: Array, inverse: Array, x: Array) -> None:
    """Solve LDLᵀx = b for each of these columns, in place."""
    columns = range(np.uintp(first), np.uintp(last))
    # The row before is carried apart: a loop that reads one row of x and writes another is scalar.
    carried = np.zeros(x.shape[1])
    for j in range(len(x)):
        for m in columns:
            x[j, m] = carried[m] = x[j, m] - lower[j, m] * carried[m]
    carried[:] = 0.0
    for j in range(len(x) - 1, -1, -1):
        for m in columns:
            x[j, m] = inverse[j, m] * x[j, m] - carried[m]
            carried[m] = lower[j, m] * x[j, m]
