"""A vortex in cyclostrophic balance, carried diagonally through a doubly periodic square."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from da_model.atmosphere import GAMMA, THETA0, Atmosphere, R
from da_model.cases.case import Case
from da_model.grid import Array
from da_model.model import Model
from da_model.state import State

SIDE = 10e3
RADIUS = 4e3
WIND = 100.0


def density(s: Array) -> Array:
    """ρ/ρ₀ at the distance s from the centre, in radii."""
    dip: Array = np.maximum(1 - s**2, 0) ** 6
    return 1 - dip / 2


def spin(s: Array) -> Array:
    """Return the swirl's speed, 102400 (s(1 − s))⁶ m/s, divided by the distance s in radii."""
    to_the_rim: Array = np.maximum(1 - s, 0)
    return 102400 * s**5 * to_the_rim**6


@cache
def _quadrature() -> tuple[Array, Array]:
    """Gauss's rule on [0, 1], which is exact for ρu²/s, a polynomial of degree 35."""
    points, weights = np.polynomial.legendre.leggauss(18)
    return (points + 1) / 2, weights / 2


def pressure_drop(s: Array) -> Array:
    """(p_ref − p)/ρ₀, from dp/ds = ρu²/s."""
    width = np.maximum(1 - s, 0)
    drop = np.zeros_like(s)
    for point, weight in zip(*_quadrature(), strict=True):
        t = s + point * width
        drop += weight * width * density(t) * spin(t) ** 2 * t
    return drop


def start(model: Model, stretch: float, x: float, z: float, balanced: bool = True) -> State:
    """Return the vortex centred at (x, z). Unless it is `balanced`, its pressure is uniform."""
    grid, atmosphere = model.grid, model.atmosphere

    def offsets(xs: Array, zs: Array) -> tuple[Array, Array]:
        """Return the offsets from the nearest periodic copy of the centre, in radii."""
        sx, sz = (((d + SIDE / 2) % SIDE - SIDE / 2) / RADIUS for d in (xs / stretch - x, zs - z))
        return sx[None, :], sz[:, None]

    def exner(s: Array) -> Array:
        return np.power(1 - balanced * pressure_drop(s) / (R * THETA0), (GAMMA - 1) / GAMMA)

    sx, sz = offsets(grid.x, grid.z)
    s = np.hypot(sx, sz)
    rho = atmosphere.p_ref / (R * THETA0) * density(s)
    swirl = State(
        rho=rho,
        rho_u=-rho * spin(s) * sz,
        rho_w=rho * spin(s) * sx,
        P=atmosphere.from_exner(exner(s)),
        pi_prime=exner(np.hypot(*offsets(grid.x_node, grid.z_node))) - 1,
        rho_v=np.zeros_like(rho) if atmosphere.coriolis else None,
    )
    projected = model.project(swirl)
    return replace(swirl, rho_u=projected.rho_u + WIND * rho, rho_w=projected.rho_w + WIND * rho)


VORTEX = Case(
    nx=64,
    nz=64,
    x_range=(-SIDE / 2, SIDE / 2),
    z_range=(-SIDE / 2, SIDE / 2),
    walls=False,
    atmosphere=Atmosphere(geostrophic_wind=WIND),
    cfl=0.45,
    max_dt=None,
    end=100.0,
    probes=((0.0, 0.0),),
    analyses=(25.0, 25.0, 300.0),
    smoothing=0.25,
    perturbation_names=("x", "z"),
    perturbation_ranges=((-1e3, 1e3), (-1e3, 1e3)),
    unperturbed=(0.0, 0.0),
    start=start,
    imbalanced_start=partial(start, balanced=False),
)
