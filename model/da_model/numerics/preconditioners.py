"""A cheap approximate inverse of the elliptic operator D − div(K grad)."""

import numpy as np

from da_model.grid import Array, Grid
from da_model.kernels.elliptic import factorise, row_means, substitute, wrap_and_dot
from da_model.kernels.layout import H
from da_model.numerics.blocks import Team


class Spectral:
    """Inverts the operator with averaged coefficients, in which waves along x are independent.

    Between walls the average is along x, and each wave is a tridiagonal system in z. Without
    walls it is over the whole domain, and a second FFT makes the operator diagonal.
    """

    def __init__(self, grid: Grid, team: Team) -> None:
        self.grid, self.team = grid, team
        self.means = np.zeros((3, grid.nz + 2 * H))
        self.spectrum = np.zeros((grid.node_shape[0], grid.nx // 2 + 1), np.complex128)
        # The real and the imaginary part of a wave are two columns with the same coefficients.
        self.parts = self.spectrum.view(np.float64)
        self.lower, self.inverse = np.zeros_like(self.parts), np.zeros_like(self.parts)
        wave = np.arange(self.parts.shape[1]) // 2
        self.along = (np.sin(np.pi * wave / grid.nx) / grid.dx) ** 2
        self.across = (np.cos(np.pi * wave / grid.nx) / grid.dz) ** 2
        self.null_waves = (wave == 0) | (2 * wave == grid.nx)

    def prepare(self, D: Array, K: Array, singular: bool) -> None:
        self.team.nodes(row_means, D, K, self.means)
        self.means *= self.grid.nx  # so that the FFT back from waves has no division to make
        if self.grid.walls:
            # Doubling a pivot ties a wave in the null space down at the lower wall.
            pinned = 1.0 + singular * self.null_waves
            matrices = (self.means, self.along, self.across, pinned)
            self.team.columns(len(pinned), factorise, *matrices, self.lower, self.inverse)
            return
        nz = self.grid.nz
        d, kx, kz = self.means[:, H : H + nz].mean(axis=1)
        angle = np.pi * np.arange(nz)[:, None] / nz
        symbol = d + 4 * kx * np.cos(angle) ** 2 * self.along
        symbol += 4 * kz * np.sin(angle) ** 2 * self.across
        if singular:
            symbol[0, :2] = np.inf
            if nz % 2 == 0 and self.grid.nx % 2 == 0:
                symbol[nz // 2, -2:] = np.inf
        self.inverse = 1 / symbol

    def apply(self, residual: Array, z: Array) -> float:
        """Set z, with its halo, from the residual r. Returns r · z."""
        self.team.nodes(self._to_waves, residual)
        if self.grid.walls:
            self.team.columns(len(self.along), substitute, self.lower, self.inverse, self.parts)
        else:
            np.fft.fft(self.spectrum, axis=0, out=self.spectrum)
            self.parts *= self.inverse
            np.fft.ifft(self.spectrum, axis=0, out=self.spectrum)
        return float(self.team.nodes(self._from_waves, residual, z))

    def _to_waves(self, start: int, stop: int, residual: Array) -> None:
        np.fft.rfft(residual[start:stop, H:-H], out=self.spectrum[start - H : stop - H])

    def _from_waves(self, start: int, stop: int, residual: Array, z: Array) -> float:
        waves = self.spectrum[start - H : stop - H]
        np.fft.irfft(waves, self.grid.nx, norm="forward", out=z[start:stop, H:-H])
        return wrap_and_dot(start, stop, z, self.grid.walls, residual)
