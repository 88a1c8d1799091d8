"""The arrays that a step works in, with their boundary conditions."""

import numpy as np

from da_model.atmosphere import Atmosphere
from da_model.errors import ModelError
from da_model.grid import Array, Grid
from da_model.kernels.layout import CHI, H, V, W, fill_halos, inside, load, planes, store
from da_model.numerics.blocks import Team
from da_model.state import State


class Workspace:
    """A step's work arrays. Nothing in them outlasts a step, so a state is all a restart needs."""

    def __init__(self, grid: Grid, atmosphere: Atmosphere, team: Team) -> None:
        self.grid, self.team = grid, team
        count = V + 1 if atmosphere.coriolis else V
        self.now, self.ahead, self.spare = (planes(grid, count) for _ in range(3))
        self.flux, self.K = planes(grid, 2), planes(grid, 2)
        self.pi, self.pi_star, self.pi_new, self.dP_dpi, self.D, self.source = planes(grid, 6)

        z = grid.z_range[0] + grid.dz * (np.arange(-H, grid.nz + H) + 0.5)
        chi_bar = atmosphere.chi_bar
        self.chi_bar = chi_bar(z)
        self.chi_bar_z = (chi_bar(z + grid.dz / 2) - chi_bar(z - grid.dz / 2)) / grid.dz

        # Beyond a wall w changes sign, and it is χ − χ̄ that is mirrored.
        self._parity = np.where(np.arange(count) == W, -1.0, 1.0)
        self._shift = np.zeros((count, len(z)))
        self._shift[CHI] = self.chi_bar - np.pad(self.chi_bar[H:-H], H, "symmetric")
        self._no_parity = np.zeros(0)

    def mirror(self, fields: Array) -> None:
        """Fill the halos of a stack of fields."""
        fill_halos(fields, self.grid.walls, self._parity, self._shift)

    def wrap(self, stack: Array) -> None:
        """Fill halos along periodic axes. Whatever lies beyond a wall stays zero."""
        fill_halos(stack, self.grid.walls, self._no_parity, self._shift)

    def load(self, state: State) -> None:
        """Put a state into `now` and `pi`."""
        rho_v = state.rho_u if state.rho_v is None else state.rho_v  # Read only with rotation.
        fields = (state.rho, state.rho_u, state.rho_w, rho_v, state.P)
        if self.team.cells(load, self.now, *fields, self.chi_bar):
            raise ModelError("a field is not finite, or rho or P is not positive")
        inside(self.pi, self.grid.node_shape)[...] = state.pi_prime
        self.mirror(self.now)
        self.wrap(self.pi[None])

    def store(self, fields: Array, time: float, step: int) -> State:
        """A state in fresh arrays, from a stack of fields and `pi_new`."""
        cells = np.empty((len(fields) - 1, *self.grid.cell_shape))
        if self.team.cells(store, fields, cells):
            raise ModelError("the momentum is not finite")
        rho_v = cells[4] if len(cells) > 4 else None
        return State(cells[1], cells[2], cells[3], cells[0], self.pressure(), rho_v, time, step)

    def pressure(self) -> Array:
        """A copy of `pi_new`."""
        return inside(self.pi_new, self.grid.node_shape).copy()
