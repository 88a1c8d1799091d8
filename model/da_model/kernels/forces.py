"""Pressure gradient, buoyancy and rotation, per unit mass, over a half step δ."""

from da_model.grid import Array
from da_model.kernels.compiler import formula, kernel
from da_model.kernels.layout import CHI, CHI_PRIME, H, P, U, V, W, X, Z


@formula
def gradient(
    sw: float, se: float, nw: float, ne: float, dx: float, dz: float
) -> tuple[float, float]:
    """In a cell, from its corners: the mean of the two differences across it."""
    return ((se - sw) + (ne - nw)) * (0.5 / dx), ((nw - sw) + (ne - se)) * (0.5 / dz)


@kernel
def explicit_forces(
    start: int,
    stop: int,
    q: Array,
    pi: Array,
    chi_bar_z: Array,
    delta: float,
    constants: tuple[float, ...],
) -> None:
    """Forward Euler, in place:

    u += δ(−c_p Θ ∂xπ′ + f v)          v −= δ f (u − u_g)
    w −= δ(c_p Θ ∂zπ′ + g Θ χ′)        χ′ −= δ w χ̄_z
    """
    dx, dz, cp, g, f, u_g = constants
    nx = q.shape[2] - 2 * H
    for j in range(start, stop):
        if len(q) > V:
            for k in range(nx):
                u, v = q[U, j, k + H], q[V, j, k + H]
                q[U, j, k + H] = u + delta * f * v
                q[V, j, k + H] = v - delta * f * (u - u_g)
        for k in range(nx):
            i = k + H
            pi_x, pi_z = gradient(pi[j, i], pi[j, i + 1], pi[j + 1, i], pi[j + 1, i + 1], dx, dz)
            theta, w = 1 / q[CHI, j, i], q[W, j, i]
            q[U, j, i] -= delta * theta * cp * pi_x
            q[W, j, i] -= delta * theta * (cp * pi_z + g * q[CHI_PRIME, j, i])
            q[CHI_PRIME, j, i] -= delta * w * chi_bar_z[j]


@kernel
def stiffness(
    start: int, stop: int, q: Array, K: Array, delta: float, constants: tuple[float, ...]
) -> None:
    """K = δ²k along both axes, with k = c_p PΘ."""
    cp = constants[2]
    for j in range(start, stop):
        for k in range(q.shape[2] - 2 * H):
            i = k + H
            K[X, j, i] = K[Z, j, i] = delta * delta * cp * q[P, j, i] / q[CHI, j, i]


@kernel
def implicit_forces(
    start: int,
    stop: int,
    q: Array,
    K: Array,
    chi_bar_z: Array,
    delta: float,
    constants: tuple[float, ...],
) -> None:
    """Backward Euler for rotation and buoyancy, in place. They scale K to δ²(kμ, kν).

    μ = 1/(1 + δ²f²)           u = u_g + μ(u − u_g + δf v)        v = μ(v − δf (u − u_g))
    ν = 1/(1 − δ² g Θ χ̄_z)     w = ν(w − δ g Θ χ′)
    """
    g, f, u_g = constants[3], constants[4], constants[5]
    nx = q.shape[2] - 2 * H
    mu = 1 / (1 + delta * f * delta * f)
    for j in range(start, stop):
        if len(q) > V:
            for k in range(nx):
                i = k + H
                ageostrophic, v = q[U, j, i] - u_g, q[V, j, i]
                q[U, j, i] = u_g + mu * (ageostrophic + delta * f * v)
                q[V, j, i] = mu * (v - delta * f * ageostrophic)
                K[X, j, i] *= mu
        if g:
            for k in range(nx):
                i = k + H
                theta = 1 / q[CHI, j, i]
                nu = 1 / (1 - delta * delta * g * theta * chi_bar_z[j])
                q[W, j, i] = nu * (q[W, j, i] - delta * g * theta * q[CHI_PRIME, j, i])
                K[Z, j, i] *= nu


@kernel
def pressure_source(
    start: int,
    stop: int,
    q: Array,
    dP_dpi: Array,
    pi: Array,
    D: Array,
    source: Array,
    scale: float,
    walls: bool,
    delta: float,
    constants: tuple[float, ...],
) -> None:
    """At nodes, D = scale × A(dP_dpi) and source = D π′ − δ div(Pu, Pw).

    [j, a]     [j, i]
           node              Cells beyond a wall count as zero.
    [s, a]     [s, i]
    """
    dx, dz = constants[0], constants[1]
    p, u, w = q[P], q[U], q[W]
    for j in range(start, stop):
        s = j - 1
        below = 0.0 if walls and j == H else 1.0
        above = 0.0 if walls and j == len(p) - H else 1.0
        for k in range(q.shape[2] - 2 * H):
            a, i = k + H - 1, k + H
            sw, se, nw, ne = below * p[s, a], below * p[s, i], above * p[j, a], above * p[j, i]
            across_x = (se * u[s, i] - sw * u[s, a]) + (ne * u[j, i] - nw * u[j, a])
            across_z = (nw * w[j, a] - sw * w[s, a]) + (ne * w[j, i] - se * w[s, i])
            divergence = across_x * (0.5 / dx) + across_z * (0.5 / dz)
            total = below * (dP_dpi[s, a] + dP_dpi[s, i]) + above * (dP_dpi[j, a] + dP_dpi[j, i])
            D[j, i] = 0.25 * scale * total if scale else 0.0
            source[j, i] = D[j, i] * pi[j, i] - delta * divergence


@kernel
def pressure_force(
    start: int, stop: int, q: Array, K: Array, pi: Array, delta: float, constants: tuple[float, ...]
) -> None:
    """The implicit step's last part, in place: (u, w) −= K grad π′/(δP), and v turns with u."""
    dx, dz, f = constants[0], constants[1], constants[4]
    rotating = len(q) > V
    for j in range(start, stop):
        for k in range(q.shape[2] - 2 * H):
            i = k + H
            pi_x, pi_z = gradient(pi[j, i], pi[j, i + 1], pi[j + 1, i], pi[j + 1, i + 1], dx, dz)
            scale = 1 / (delta * q[P, j, i])
            slowing = scale * K[X, j, i] * pi_x
            q[U, j, i] -= slowing
            q[W, j, i] -= scale * K[Z, j, i] * pi_z
            if rotating:
                q[V, j, i] += delta * f * slowing
