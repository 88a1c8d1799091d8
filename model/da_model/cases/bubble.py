"""A warm bubble that rises through a neutral atmosphere at rest."""

import numpy as np

from da_model.atmosphere import Atmosphere
from da_model.cases.case import Case, on_background
from da_model.model import Model
from da_model.state import State

HEIGHT = 2e3
RADIUS = 2e3


def start(model: Model, stretch: float, amplitude: float) -> State:
    """Θ′ = A cos²(πs/2) for s < 1, where s is the distance from the centre in radii."""
    s = np.hypot(model.grid.x / stretch, model.grid.z[:, None] - HEIGHT) / RADIUS
    return on_background(model, np.where(s < 1, amplitude * np.cos(np.pi * s / 2) ** 2, 0), wind=0)


BUBBLE = Case(
    nx=160,
    nz=80,
    x_range=(-10e3, 10e3),
    z_range=(0.0, 10e3),
    walls=True,
    atmosphere=Atmosphere(gravity=10.0, p_ref=86100.0),
    cfl=0.5,
    max_dt=21.69,
    end=1000.0,
    probes=((-7.5e3, 5e3), (0.0, 5e3)),
    analyses=(500.0, 50.0, 1000.0),
    smoothing=1.0,
    perturbation_names=("amplitude",),
    perturbation_ranges=((2.0, 12.0),),
    unperturbed=(2.0,),
    start=start,
)
