"""Tapers: the weight on an observation's R⁻¹, as a function of its distance.

A taper takes squared distances and the full width of the region, in the same unit. To add one,
write such a function and list it in `TAPERS`.
"""

from collections.abc import Callable

import numpy as np

from da_letkf.arrays import Floats

# A point on the rim must get exactly zero however its distance was rounded, since any weight at
# all exposes it to inflation.
_INSIDE = 1 - 1e-9


def gaussian(distance2: Floats, width: float) -> Floats:
    """The paper's taper, max(0, (exp(−10 r²/(N − 1)²) − e⁻⁵)/(1 − e⁻⁵)), with r and N in cells."""
    exponent = distance2 * (-10 / (width - 1) ** 2)
    weight: Floats = (np.exp(exponent) - np.exp(-5)) * (1 / (1 - np.exp(-5)))
    weight[exponent <= -5 * _INSIDE] = 0.0
    return weight


def gaspari_cohn(distance2: Floats, width: float) -> Floats:
    """Gaspari and Cohn's fifth-order function, which reaches zero at half the width."""
    z = np.sqrt(distance2) * (4 / width)
    near = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    # Factored, because the usual polynomial cancels to noise of either sign towards z = 2.
    far = np.square(np.square(2 - z)) * (z * (2 * z + 4) - 1) / (24 * np.maximum(z, 1))
    return np.where(z < 1, near, np.where(z < 2 * _INSIDE, far, 0.0))


TAPERS: dict[str, Callable[[Floats, float], Floats]] = {
    "gaussian": gaussian,
    "gaspari_cohn": gaspari_cohn,
}
