"""The parts of conjugate gradients for D π′ − div(K grad π′) = source, on nodes."""

import numpy as np

from da_model.grid import Array
from da_model.kernels.compiler import formula, kernel, summing_kernel
from da_model.kernels.layout import H, X, Z


@formula
def shares(K: Array, z: Array, row: int, i: int, dx: float, dz: float) -> tuple[float, float]:
    """What the two cells above node c add to div(K grad z), at c and at n.

    nw ──── n ──── ne
    │ [j,a] │ [j,i] │
    w ───── c ───── e
    """
    # If LLVM knew that this is 1, it would shuffle neighbours between registers, which is slower.
    one = z.strides[1] // 8
    j, up, a, b = np.uintp(row), np.uintp(row + 1), np.uintp(i - one), np.uintp(i + one)
    w, c, e, nw, n, ne = z[j, a], z[j, i], z[j, b], z[up, a], z[up, i], z[up, b]
    along_x = K[X, j, i] * ((ne - c) + (e - n)) - K[X, j, a] * ((n - w) + (c - nw))
    along_z = K[Z, j, i] * ((ne - c) - (e - n)) + K[Z, j, a] * ((n - w) - (c - nw))
    along_x, along_z = along_x * (0.25 / (dx * dx)), along_z * (0.25 / (dz * dz))
    return along_x + along_z, along_x - along_z


@summing_kernel
def redirect(
    start: int,
    stop: int,
    D: Array,
    K: Array,
    z: Array,
    beta: float,
    direction: Array,
    image: Array,
    dx: float,
    dz: float,
) -> float:
    """direction = z + β direction, and its image under the operator. Returns direction · image.

    The operator is D z − div(K grad z), where K is zero beyond a wall.
    """
    nx = z.shape[1] - 2 * H
    from_below = np.empty(nx)
    for k in range(nx):
        from_below[k] = shares(K, z, start - 1, k + H, dx, dz)[1]
    total = 0.0
    for row in range(start, stop):
        j = np.uintp(row)
        for k in range(nx):
            i = k + H
            here, above = shares(K, z, row, i, dx, dz)
            direction[j, i] = z[j, i] + beta * direction[j, i]
            image[j, i] = D[j, i] * z[j, i] - (from_below[k] + here) + beta * image[j, i]
            total += direction[j, i] * image[j, i]
            from_below[k] = above
    return total


@formula
def wrap_row(z: Array, j: int, walls: bool) -> None:
    """Copy row j to wherever it is part of the halo that the operator reads."""
    nz, nx = z.shape[0] - 2 * H, z.shape[1] - 2 * H
    z[j, H - 1], z[j, H + nx] = z[j, H + nx - 1], z[j, H]
    if not walls and (j == H or j == H + nz - 1):
        wrapped = j + nz if j == H else j - nz
        for i in range(nx + 2 * H):
            z[wrapped, i] = z[j, i]


@summing_kernel
def descend(
    start: int,
    stop: int,
    keep: float,
    x: Array,
    residual: Array,
    length: float,
    direction: Array,
    image: Array,
    diagonal: bool,
    D: Array,
    z: Array,
    walls: bool,
) -> tuple[float, float]:
    """x = keep × x + length × direction, and the residual r moves with it. Returns r · r and r · z.

    The `diagonal` preconditioner is applied in the same pass: z = r/D. Without it, r · z is 0.
    """
    error = product = 0.0
    for j in range(start, stop):
        for k in range(x.shape[1] - 2 * H):
            i = k + H
            x[j, i] = keep * x[j, i] + length * direction[j, i]
            residual[j, i] = r = residual[j, i] - length * image[j, i]
            error += r * r
            if diagonal:
                z[j, i] = r / D[j, i]
                product += r * z[j, i]
        if diagonal:
            wrap_row(z, j, walls)
    return error, product


@kernel
def iterate(
    start: int,
    stop: int,
    D: Array,
    K: Array,
    x: Array,
    residual: Array,
    direction: Array,
    image: Array,
    z: Array,
    dx: float,
    dz: float,
    walls: bool,
    error: float,
    current: float,
    goal: float,
    limit: int,
) -> tuple[float, int]:
    """Do `Solver._iterate` in one call, for the diagonal preconditioner on a grid of one block."""
    iterations, previous = 0, np.inf
    # For a literal True, Numba would compile `descend` once more.
    diagonal: bool = np.bool_(True)  # type: ignore[assignment]
    while not error <= goal and iterations < limit:
        curvature = redirect(start, stop, D, K, z, current / previous, direction, image, dx, dz)
        if not (current > 0 and curvature > 0):
            break
        iterations, previous, length = iterations + 1, current, current / curvature
        error, current = descend(
            start, stop, 1.0, x, residual, length, direction, image, diagonal, D, z, walls
        )
    return error, iterations


@summing_kernel
def dot(start: int, stop: int, a: Array, b: Array) -> float:
    total = 0.0
    for j in range(start, stop):
        for k in range(a.shape[1] - 2 * H):
            total += a[j, k + H] * b[j, k + H]
    return total


@summing_kernel
def wrap_and_dot(start: int, stop: int, z: Array, walls: bool, residual: Array) -> float:
    """Fill the halo of z. Returns residual · z."""
    total = 0.0
    for j in range(start, stop):
        for k in range(z.shape[1] - 2 * H):
            total += residual[j, k + H] * z[j, k + H]
        wrap_row(z, j, walls)
    return total


@kernel
def divide(start: int, stop: int, a: Array, b: Array, quotient: Array) -> None:
    for j in range(start, stop):
        for k in range(a.shape[1] - 2 * H):
            quotient[j, k + H] = a[j, k + H] / b[j, k + H]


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
