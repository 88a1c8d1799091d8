"""Decaying turbulence in a doubly periodic square: chaotic, with errors in many directions."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from da_model.atmosphere import Atmosphere
from da_model.cases.case import Case, on_background
from da_model.model import Model
from da_model.state import State

SIDE = 10e3
SPEED = 20.0  # root mean square, m/s
WARMTH = 5.0  # K
PEAK, LARGEST = 3, 12  # wavenumbers

Modes = NDArray[np.complex128]
WAVENUMBERS = np.arange(-LARGEST, LARGEST + 1)
KX, KZ = np.meshgrid(WAVENUMBERS, WAVENUMBERS)


def draw(random: np.random.Generator) -> Modes:
    """The Fourier coefficients of a real random field of unit variance, the same for any grid."""
    k = np.hypot(KX, KZ)
    size = np.where(k <= LARGEST, k**2 * np.exp(-((k / PEAK) ** 2)), 0)
    modes = size * (random.standard_normal(k.shape) + 1j * random.standard_normal(k.shape))
    real: Modes = modes + modes[::-1, ::-1].conj()
    return real / np.linalg.norm(real)


def start(
    model: Model,
    stretch: float,
    share: float,
    *,
    shared: np.random.Generator,
    own: np.random.Generator,
) -> State:
    """The stream function and Θ′ are a field that all members share, plus `share` of their own."""
    psi, theta = (draw(shared) + share * draw(own) for _ in range(2))
    u, w = -1j * KZ * psi, 1j * KX * psi
    scale = SPEED / np.linalg.norm([u, w])

    along_x, along_z = (
        np.exp(2j * np.pi / SIDE * np.outer(WAVENUMBERS, positions))
        for positions in (model.grid.x / stretch, model.grid.z)
    )
    # Not by BLAS, whose last bits depend on its number of threads.
    rows = np.einsum("fnm,mi->fni", np.array([scale * u, scale * w, WARMTH * theta]), along_x)
    u, w, theta_prime = np.einsum("fni,nj->fji", rows, along_z).real

    rest = on_background(model, theta_prime, wind=0)
    projected = model.project(replace(rest, rho_u=rest.rho * u, rho_w=rest.rho * w))
    return replace(rest, rho_u=projected.rho_u, rho_w=projected.rho_w)


TURBULENCE = Case(
    nx=64,
    nz=64,
    x_range=(-SIDE / 2, SIDE / 2),
    z_range=(-SIDE / 2, SIDE / 2),
    walls=False,
    atmosphere=Atmosphere(),
    cfl=0.45,
    max_dt=None,
    end=500.0,
    probes=((0.0, 0.0),),
    analyses=(25.0, 25.0, 500.0),
    smoothing=0.25,
    perturbation_names=("share",),
    perturbation_ranges=((0.5, 0.5),),
    unperturbed=(0.0,),
    start=start,
    random=True,
    inflation=1.2,
    region=21,
)
