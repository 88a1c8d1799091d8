"""Advection by the flux F of Pv, with unlimited linear reconstruction from upwind."""

import numpy as np

from da_model.grid import Array
from da_model.kernels.compiler import formula, fused_kernel, kernel
from da_model.kernels.layout import CHI, H, P, U, W, X, Z


@formula
def smooth(before: float, here: float, after: float) -> float:
    return 0.25 * (before + after) + 0.5 * here


@kernel
def face_fluxes(start: int, stop: int, q: Array, flux: Array) -> None:
    """F at each cell's left and lower face, from Pu or Pw in six cells with these weights:

    ⅛ │ ⅛
    ¼ F ¼
    ⅛ │ ⅛
    """
    p, u, w = q[P], q[U], q[W]
    for j in range(start, stop):
        s, n = j - 1, j + 1
        for k in range(q.shape[2] - 2 * H):
            a, i, b = k + H - 1, k + H, k + H + 1
            left = smooth(p[s, a] * u[s, a], p[j, a] * u[j, a], p[n, a] * u[n, a])
            right = smooth(p[s, i] * u[s, i], p[j, i] * u[j, i], p[n, i] * u[n, i])
            below = smooth(p[s, a] * w[s, a], p[s, i] * w[s, i], p[s, b] * w[s, b])
            above = smooth(p[j, a] * w[j, a], p[j, i] * w[j, i], p[j, b] * w[j, b])
            flux[X, j, i] = 0.5 * (left + right)
            flux[Z, j, i] = 0.5 * (below + above)


@formula
def reach(F0: float, F1: float, F2: float, P0: float, P1: float, trace: float) -> float:
    """Return the weight of the upwind slope at the face of F1: ±¼(1 ∓ c), for Courant number c.

    F0   P0   F1   P1   F2
    """
    forward = F1 > 0
    courant = 0.5 * trace * (F1 + (F0 if forward else F2)) / (P0 if forward else P1)
    return 0.25 * ((1.0 if forward else -1.0) - courant)


@formula
def upwind(F: float, weight: float, q0: float, q1: float, q2: float, q3: float) -> float:
    """The value at a face, where `weight` is its `reach`.

    q0   q1   F   q2   q3
    """
    return (q1 if F > 0 else q2) + weight * (q2 - q0 if F > 0 else q3 - q1)


@fused_kernel
def sweep(
    start: int,
    stop: int,
    q: Array,
    base: Array,
    new: Array,
    flux: Array,
    axis: int,
    ratio: float,
    trace: float,
) -> int:
    """new = base + the change that advecting `q` along `axis` makes to P, ρ, ρu, ρw, ρχ′ and ρv.

    The fluxes are F, Fχ, and Fχ times u, w, χ′ and v. `ratio` is τ/h, and so is `trace` unless the
    Courant numbers are to be zero. Returns the number of cells where P or ρ is not positive.

        a   b   face   i   c        columns along x, or rows (A, B, j, C) along z
    """
    nx = q.shape[2] - 2 * H
    di, dj = int(axis == X), int(axis == Z)
    F, p, chi = flux[axis], q[P], q[CHI]
    # What crosses a row of faces. Along z two rows are kept, which take turns.
    crossing = np.empty((2, len(q), nx + 2 * H))
    weight, rho, volume = np.empty(nx), np.empty(nx), np.empty(nx)
    invalid = 0
    for j in range(start, stop + dj):
        A, B, C = j - 2 * dj, j - dj, j + dj
        into, out = B & dj, j & dj
        for k in range(nx):
            i = k + H
            # Unsigned indices spare numba the test for negative ones, which stops vectorisation.
            a, b, c = np.uintp(i - 2 * di), np.uintp(i - di), np.uintp(i + di)
            weight[k] = reach(F[B, b], F[j, i], F[C, c], p[B, b], p[j, i], trace)
            face = upwind(F[j, i], weight[k], chi[A, a], chi[B, b], chi[j, i], chi[C, c])
            crossing[out, CHI, k] = ratio * F[j, i] * face
        for n in range(U, len(q)):
            for k in range(nx):
                i = k + H
                a, b, c = np.uintp(i - 2 * di), np.uintp(i - di), np.uintp(i + di)
                face = upwind(F[j, i], weight[k], q[n, A, a], q[n, B, b], q[n, j, i], q[n, C, c])
                crossing[out, n, k] = crossing[out, CHI, k] * face
        for n in range(CHI, len(q)):
            crossing[out, n, nx] = crossing[out, n, 0]
        if start > B:
            continue
        # The cells of row B now have both their faces.
        for k in range(nx):
            i, after = k + H, np.uintp(k + di)
            rho[k] = base[P, B, i] * base[CHI, B, i]
            rho_new = rho[k] + (crossing[into, CHI, k] - crossing[out, CHI, after])
            P_new = base[P, B, i] + ratio * (F[B, i] - F[j, np.uintp(i + di)])
            new[P, B, i], new[CHI, B, i], volume[k] = P_new, rho_new / P_new, 1 / rho_new
            invalid += not ((P_new > 0) & (rho_new > 0))
        for n in range(U, len(q)):
            for k in range(nx):
                gain = crossing[into, n, k] - crossing[out, n, np.uintp(k + di)]
                new[n, B, k + H] = (rho[k] * base[n, B, k + H] + gain) * volume[k]
    return invalid
