"""The elliptic problem D π′ − div(K grad π′) = source, by preconditioned conjugate gradients."""

import math
from functools import cached_property

import numpy as np

from da_model.errors import ModelError
from da_model.grid import Array, Grid
from da_model.kernels.elliptic import descend, dot, iterate, redirect
from da_model.kernels.layout import inside, planes
from da_model.numerics.blocks import Team
from da_model.numerics.preconditioners import Spectral

TOLERANCE = 1e-8
MAX_ITERATIONS = 300

# The acoustic Courant numbers of a half step below which D alone is the faster preconditioner.
DIAGONAL_BETWEEN_WALLS = 0.5
DIAGONAL_WITHOUT_WALLS = 2.0


class Solver:
    def __init__(self, grid: Grid, team: Team) -> None:
        self.grid, self.team = grid, team
        self.z, self.direction, self.image = planes(grid, 3)
        self.spectral = Spectral(grid, team)

    def solve(self, D: Array, K: Array, source: Array, pi: Array, acoustic_courant: float) -> int:
        """Turn the first guess `pi` into the solution, and return the number of iterations.

        K and `pi` need their halos. `source` is overwritten with the residual.
        An infinite Courant number stands for D = 0, which makes the operator singular.
        """
        run, grid = self.team.nodes, self.grid
        dx, dz, walls = grid.dx, grid.dz, grid.walls
        residual, z, direction, image = source, self.z, self.direction, self.image
        if not math.isfinite(size := run(dot, source, source)):
            raise ModelError("the source of the elliptic solve is not finite")
        singular = math.isinf(acoustic_courant)
        if singular:
            # Rounding leaves a trace of the null space, which no iteration could remove.
            self._remove_null_space(source, by_volume=False)
        diagonal = acoustic_courant < (DIAGONAL_BETWEEN_WALLS if walls else DIAGONAL_WITHOUT_WALLS)
        if not diagonal:
            self.spectral.prepare(D, K, singular)
        the_rest = (direction, image, diagonal, D, z, walls)

        # Start from the guess's best multiple, which is never worse than starting from zero.
        direction.fill(0.0)  # A failed solve may have left NaN, which β = 0 would keep.
        image.fill(0.0)
        curvature = run(redirect, D, K, pi, 0.0, direction, image, dx, dz)
        length = run(dot, direction, residual) / curvature if curvature > 0 else 0.0
        error, current = run(descend, 0.0, pi, residual, length, *the_rest)

        goal = TOLERANCE**2 * size
        if diagonal and self.team.one_block:
            # These iterations are so short that coming back to Python would add half again.
            arrays = (D, K, pi, residual, direction, image, z)
            progress = (error, current, goal, MAX_ITERATIONS)
            error, iterations = run(iterate, *arrays, dx, dz, walls, *progress)
        else:
            error, iterations = self._iterate(D, K, pi, residual, diagonal, error, current, goal)
        if not error <= goal:
            raise ModelError(
                f"the elliptic solve did not converge: its relative residual is "
                f"{math.sqrt(error / size):.2g} after {iterations} iterations"
            )
        if singular:
            self._remove_null_space(pi, by_volume=True)
        return int(iterations)

    def _iterate(
        self,
        D: Array,
        K: Array,
        pi: Array,
        residual: Array,
        diagonal: bool,
        error: float,
        current: float,
        goal: float,
    ) -> tuple[float, int]:
        """Bring `error` = r · r down to `goal`, if it can be done. `current` is r · z."""
        run, z, direction, image = self.team.nodes, self.z, self.direction, self.image
        dx, dz = self.grid.dx, self.grid.dz
        the_rest = (direction, image, diagonal, D, z, self.grid.walls)
        iterations, previous = 0, math.inf
        while not error <= goal and iterations < MAX_ITERATIONS:
            if not diagonal:
                current = self.spectral.apply(residual, z)
            curvature = run(redirect, D, K, z, current / previous, direction, image, dx, dz)
            if not (current > 0 and curvature > 0):
                break
            iterations, previous = iterations + 1, current
            error, current = run(descend, 1.0, pi, residual, current / curvature, *the_rest)
        return error, iterations

    def _remove_null_space(self, plane: Array, by_volume: bool) -> None:
        """Take off the constant, and the checkerboard where the periodic axes have even length."""
        grid = self.grid
        nodes = inside(plane, grid.node_shape)
        mean = grid.node_mean if by_volume else np.mean
        nodes -= mean(nodes)
        if grid.nx % 2 == 0 and (grid.walls or grid.nz % 2 == 0):
            nodes -= mean(self._checkerboard * nodes) * self._checkerboard

    @cached_property
    def _checkerboard(self) -> Array:
        signs = np.ones(self.grid.node_shape)
        signs[1::2, ::2] = signs[::2, 1::2] = -1
        return signs
