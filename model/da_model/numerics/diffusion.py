"""Viscosity: an explicit step of κ∇² on the wind and on Θ, at constant P."""

import math
from dataclasses import replace

import numpy as np

from da_model.grid import Array, Grid
from da_model.state import State


def longest_step(grid: Grid, viscosity: float) -> float:
    """Return the longest stable step in seconds. With a longer one, the shortest waves grow."""
    return 1 / (2 * viscosity * (grid.dx**-2 + grid.dz**-2)) if viscosity else math.inf


def diffuse(state: State, grid: Grid, viscosity: float, dt: float) -> State:
    def smoothed(q: Array, mirror: int = 1) -> Array:
        return q + dt * viscosity * _laplacian(q, grid, mirror)

    rho = state.P / smoothed(state.P / state.rho)
    return replace(
        state,
        rho=rho,
        rho_u=rho * smoothed(state.rho_u / state.rho),
        rho_w=rho * smoothed(state.rho_w / state.rho, mirror=-1),
        rho_v=None if state.rho_v is None else rho * smoothed(state.rho_v / state.rho),
    )


def _laplacian(q: Array, grid: Grid, mirror: int) -> Array:
    """Return ∇²q. Beyond a wall q is mirrored, times `mirror`: 1 for no flux, −1 for zero there."""
    below, above = np.roll(q, 1, axis=0), np.roll(q, -1, axis=0)
    if grid.walls:
        below[0], above[-1] = mirror * q[0], mirror * q[-1]
    beside = np.roll(q, 1, axis=1) + np.roll(q, -1, axis=1)
    return (beside - 2 * q) / grid.dx**2 + (below + above - 2 * q) / grid.dz**2
