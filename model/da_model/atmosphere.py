"""The gas, its equation of state, and the hydrostatic background. Units are SI."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from da_model.grid import Array

R = 287.4
GAMMA = 1.4
CP = GAMMA * R / (GAMMA - 1)
THETA0 = 300.0


@dataclass(frozen=True)
class Atmosphere:
    """The physical constants of a case, in SI units. Those of the gas are always the same."""

    gas_constant: ClassVar[float] = R
    gamma: ClassVar[float] = GAMMA
    cp: ClassVar[float] = CP

    gravity: float = 0.0
    """The acceleration of gravity g, in m/s²."""
    p_ref: float = 1e5
    """The background's pressure at z = 0, in Pa."""
    buoyancy_frequency: float = 0.0
    """The background's Brunt–Väisälä frequency N, in 1/s."""
    coriolis: float = 0.0
    """The Coriolis parameter f, in 1/s."""
    geostrophic_wind: float = 0.0
    """The wind along x that rotation leaves unchanged, in m/s."""

    def exner(self, P: Array) -> Array:
        """Return the Exner pressure Π(P) = (RP/p_ref)^(γ−1), where P = ρΘ."""
        return np.power(R * P / self.p_ref, GAMMA - 1)

    def from_exner(self, exner: Array) -> Array:
        """Return the P at which Π(P) is `exner`."""
        return self.p_ref / R * np.power(exner, 1 / (GAMMA - 1))

    def pressure(self, exner: Array) -> Array:
        """Return the pressure in Pa, p = p_ref Π^(γ/(γ−1))."""
        return self.p_ref * np.power(exner, GAMMA / (GAMMA - 1))

    def chi_bar(self, z: Array) -> Array:
        """Return the background's χ̄ = 1/Θ̄ at the heights z, where Θ̄ = Θ₀ exp(N²z/g)."""
        return np.exp(-self._stability * z) / THETA0

    def P_bar(self, z: Array) -> Array:
        """Return the background's P̄ = Π⁻¹(π̄), where c_p dπ̄/dz = −g χ̄ and π̄(0) = 1."""
        stability = self._stability
        depth = -np.expm1(-stability * z) / stability if stability else z
        return self.from_exner(1 - self.gravity * depth / (CP * THETA0))

    @property
    def _stability(self) -> float:
        return self.buoyancy_frequency**2 / self.gravity if self.gravity else 0.0
