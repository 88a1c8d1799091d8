"""One step of the semi-implicit scheme. α is 1 if compressible, and 0 if pseudo-incompressible."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from da_model.atmosphere import CP, GAMMA, THETA0, Atmosphere, R
from da_model.errors import ModelError
from da_model.grid import Array, Grid
from da_model.kernels import advection, forces
from da_model.kernels.elliptic import divide
from da_model.kernels.layout import P, X, Z, top_speeds
from da_model.kernels.power import binomials, power
from da_model.numerics.blocks import Team
from da_model.numerics.solver import Solver
from da_model.numerics.workspace import Workspace
from da_model.state import State

SOUND_SPEED = math.sqrt(GAMMA * R * THETA0)


class Scheme:
    def __init__(self, grid: Grid, atmosphere: Atmosphere, threads: int) -> None:
        self.grid = grid
        self.team = Team(grid, threads)
        self.work = Workspace(grid, atmosphere, self.team)
        self.solver = Solver(grid, self.team)
        physics = (CP, atmosphere.gravity, atmosphere.coriolis, atmosphere.geostrophic_wind)
        self.constants = tuple(map(float, (grid.dx, grid.dz, *physics)))
        # ∂P/∂π = P/((γ−1)Π(P)) is this times P^(2−γ).
        self.compressibility = math.pow(atmosphere.p_ref / R, GAMMA - 1) / (GAMMA - 1)
        self.exponent = binomials(2 - GAMMA)

    def step(self, state: State, dt: float, alpha: float) -> State:
        work, delta = self.work, dt / 2
        with _failing_from(state):
            work.load(state)

            # 1. The predictor gives π_half, and the fluxes at n + ½.
            self._predict(delta, alpha)
            work.mirror(work.ahead)
            self._face_fluxes(work.ahead)

            # 2. An explicit half step from the state at n.
            self._explicit(work.pi if alpha else work.pi_new, delta, alpha)

            # 3. Advection over the whole step, in an order that alternates.
            fields, spare = work.now, work.ahead
            for axis in (X, Z, Z, X) if state.step % 2 else (Z, X, X, Z):
                work.mirror(fields)
                self._sweep(fields, fields, spare, axis, delta, traced=True)
                fields, spare = spare, fields

            # 4. An implicit half step. If α = 1, 2π_half − π′ⁿ is a good guess for its π′.
            if alpha:
                work.pi_new *= 2
                work.pi_new -= work.pi
            self._implicit(fields, fields, work.pi_star, delta, alpha)
            return work.store(fields, state.time + dt, state.step + 1)

    def half_pressure(self, state: State, dt: float) -> Array:
        """π_half of a pseudo-incompressible step from `state`."""
        with _failing_from(state):
            self.work.load(state)
            self._predict(dt / 2, alpha=0.0)
            return self.work.pressure()

    def project(self, state: State) -> State:
        """The state after an implicit step of 1 s with α = 0, which makes div(Pv) zero."""
        work = self.work
        with _failing_from(state):
            work.load(state)
            work.pi_new.fill(0.0)
            self._implicit(work.now, work.now, work.pi, delta=1.0, alpha=0.0)
            return work.store(work.now, state.time, state.step)

    def top_speeds(self, state: State) -> tuple[float, float]:
        """The largest |u| and |w|."""
        blocks = self.team.each_cell_block(top_speeds, state.rho, state.rho_u, state.rho_w)
        u, w = zip(*blocks, strict=True)
        return max(u), max(w)

    def _predict(self, delta: float, alpha: float) -> None:
        """Predict `ahead` and `pi_new` at step n + ½, from the workspace's `now` and `pi`."""
        work = self.work
        self._face_fluxes(work.now)
        self._sweep(work.now, work.now, work.spare, X, delta, traced=False)
        self._sweep(work.now, work.spare, work.ahead, Z, delta, traced=False)
        work.pi_new[...] = work.pi
        self._implicit(work.ahead, work.ahead if alpha else work.now, work.pi, delta, alpha)

    def _face_fluxes(self, fields: Array) -> None:
        self.team.cells(advection.face_fluxes, fields, self.work.flux)
        self.work.wrap(self.work.flux)

    def _sweep(
        self, fields: Array, base: Array, new: Array, axis: int, tau: float, traced: bool
    ) -> None:
        ratio = tau / (self.grid.dx if axis == X else self.grid.dz)
        arguments = (fields, base, new, self.work.flux, axis, ratio, traced * ratio)
        if invalid := self.team.cells(advection.sweep, *arguments):
            raise ModelError(f"advection left rho or P not positive in {invalid} cells")

    def _explicit(self, pi: Array, delta: float, alpha: float) -> None:
        """Advance `now` in place, and set π* = π′ − δ div(Pv)/A(∂P/∂π), which only α = 1 uses."""
        work = self.work
        if alpha:
            self._pressure_source(work.now, pi, delta, alpha)
            self.team.nodes(divide, work.source, work.D, work.pi_star)
        else:
            work.pi_star[...] = pi
        self.team.cells(forces.explicit_forces, work.now, pi, work.chi_bar_z, delta, self.constants)

    def _implicit(
        self, fields: Array, k_from: Array, pi_star: Array, delta: float, alpha: float
    ) -> None:
        """Advance `fields` in place, and solve for `pi_new`, whose present value is the guess."""
        work, run, constants = self.work, self.team.cells, self.constants
        run(forces.stiffness, k_from, work.K, delta, constants)
        run(forces.implicit_forces, fields, work.K, work.chi_bar_z, delta, constants)
        work.wrap(work.K)
        work.mirror(fields)
        self._pressure_source(fields, pi_star, delta, alpha)
        courant = SOUND_SPEED * delta / min(self.grid.dx, self.grid.dz) if alpha else math.inf
        self.solver.solve(work.D, work.K, work.source, work.pi_new, courant)
        work.wrap(work.pi_new[None])
        run(forces.pressure_force, fields, work.K, work.pi_new, delta, constants)

    def _pressure_source(self, fields: Array, pi: Array, delta: float, alpha: float) -> None:
        work = self.work
        if alpha:
            self.team.cells(power, fields[P], self.exponent, work.dP_dpi)
            work.wrap(work.dP_dpi[None])
        arrays = (fields, work.dP_dpi, pi, work.D, work.source)
        scale = alpha * self.compressibility
        self.team.nodes(
            forces.pressure_source, *arrays, scale, self.grid.walls, delta, self.constants
        )


@contextmanager
def _failing_from(state: State) -> Iterator[None]:
    """Add the model time to a failure, or blame the state if it was invalid from the start."""
    try:
        yield
    except ModelError as error:
        state.check()
        raise ModelError(f"{error}, in the step from model time {state.time:g} s") from None
