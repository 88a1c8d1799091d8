"""The layout of the work arrays, and the kernels that copy a state into and out of them.

Cells, faces and nodes all live in planes of one shape, with a margin of H on each side. At [j, i]
are a cell, its left face, its lower face and its lower left node. The two nearest rows and columns
of the margin are the halo; the others keep rows aligned with cache lines.

Within a step, the fields are a stack of planes that holds P, χ, u, w, χ′ and, with rotation, v.
Other kernels have these constants compiled in: after changing one, delete `__pycache__`.
"""

import numpy as np

from da_model.grid import Array, Grid
from da_model.kernels.compiler import kernel

H = 4
P, CHI, U, W, CHI_PRIME, V = range(6)
X, Z = range(2)


def planes(grid: Grid, count: int) -> Array:
    """A stack of zeros, in which each plane's column H starts a cache line if 8 divides nx."""
    shape = (count, grid.nz + 2 * H, grid.nx + 2 * H)
    size = count * shape[1] * shape[2]
    memory = np.zeros(size + 8)
    first = -(memory.ctypes.data // 8 + H) % 8
    return memory[first : first + size].reshape(shape)


def inside(plane: Array, shape: tuple[int, int]) -> Array:
    """A view without the margin."""
    return plane[H : H + shape[0], H : H + shape[1]]


@kernel
def fill_halos(stack: Array, walls: bool, parity: Array, shift: Array) -> None:
    """Wrap in x. In z wrap too, or set plane n beyond a wall to parity[n] × mirror + shift[n].

    An empty `parity` leaves what is beyond a wall as it is.
    """
    nz, nx = stack.shape[1] - 2 * H, stack.shape[2] - 2 * H
    for n in range(len(stack)):
        for j in range(H, H + nz + 1):
            for k in range(2):
                stack[n, j, H - 1 - k] = stack[n, j, H + nx - 1 - k]
                stack[n, j, H + nx + k] = stack[n, j, H + k]
        for j in (H - 2, H - 1, H + nz, H + nz + 1):
            if not walls:
                wrapped = j + nz if j < H else j - nz
                for i in range(nx + 2 * H):
                    stack[n, j, i] = stack[n, wrapped, i]
            elif len(parity):
                mirror = 2 * H - 1 - j if j < H else 2 * (H + nz) - 1 - j
                for i in range(nx + 2 * H):
                    stack[n, j, i] = parity[n] * stack[n, mirror, i] + shift[n, j]


@kernel
def load(
    start: int,
    stop: int,
    q: Array,
    rho: Array,
    rho_u: Array,
    rho_w: Array,
    rho_v: Array,
    rho_theta: Array,
    chi_bar: Array,
) -> int:
    """Fill `q` from a state's fields. Returns the number of cells in which they are invalid."""
    invalid = 0
    for j in range(start, stop):
        row = j - H
        for k in range(rho.shape[1]):
            chi = rho[row, k] / rho_theta[row, k]
            u, w = rho_u[row, k] / rho[row, k], rho_w[row, k] / rho[row, k]
            q[P, j, k + H] = rho_theta[row, k]
            q[CHI, j, k + H] = chi
            q[U, j, k + H] = u
            q[W, j, k + H] = w
            q[CHI_PRIME, j, k + H] = chi - chi_bar[j]
            invalid += not ((rho[row, k] > 0) & (chi > 0) & (abs(chi + u + w) < np.inf))
        if len(q) > V:
            for k in range(rho.shape[1]):
                q[V, j, k + H] = rho_v[row, k] / rho[row, k]
                invalid += not abs(rho_v[row, k]) < np.inf
    return invalid


@kernel
def store(start: int, stop: int, q: Array, fields: Array) -> int:
    """Fill `fields` with P, ρ, ρu, ρw and perhaps ρv. Returns how many values are not finite."""
    invalid = 0
    for j in range(start, stop):
        row = j - H
        for k in range(fields.shape[2]):
            fields[0, row, k] = q[P, j, k + H]
            fields[1, row, k] = q[P, j, k + H] * q[CHI, j, k + H]
        for n in range(2, len(fields)):
            velocity = (U, W, V)[n - 2]
            for k in range(fields.shape[2]):
                momentum = q[P, j, k + H] * q[CHI, j, k + H] * q[velocity, j, k + H]
                fields[n, row, k] = momentum
                invalid += not abs(momentum) < np.inf
    return invalid


@kernel
def top_speeds(
    start: int, stop: int, rho: Array, rho_u: Array, rho_w: Array
) -> tuple[float, float]:
    """The largest |u| and |w|, or NaN if there is one."""
    # Without the sign, floats are ordered as their bits are, and a maximum of integers vectorises.
    u = w = 0
    for row in range(start - H, stop - H):
        for k in range(rho.shape[1]):
            u = max(u, int(np.float64(abs(rho_u[row, k] / rho[row, k])).view(np.int64)))
            w = max(w, int(np.float64(abs(rho_w[row, k] / rho[row, k])).view(np.int64)))
    return np.int64(u).view(np.float64), np.int64(w).view(np.float64)
