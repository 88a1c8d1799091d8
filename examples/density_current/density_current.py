"""A cold blob that falls and spreads along the ground (Straka and others, 1993)."""

import numpy as np

from da_model import Atmosphere, Case, Model, State, on_background


def start(model: Model, stretch: float, cooling: float, x: float) -> State:
    grid, atmosphere = model.grid, model.atmosphere
    z = grid.z[:, None]
    s = np.hypot((grid.x / stretch - x) / 4e3, (z - 3e3) / 2e3)
    colder = np.where(s < 1, cooling * (1 + np.cos(np.pi * s)) / 2, 0)
    # It is the temperature that is lowered, and T = ΘΠ.
    return on_background(model, -colder / atmosphere.exner(atmosphere.P_bar(z)), wind=0)


CASE = Case(
    nx=512,
    nz=64,
    x_range=(-25.6e3, 25.6e3),
    z_range=(0.0, 6.4e3),
    walls=True,
    atmosphere=Atmosphere(gravity=9.81),
    viscosity=75.0,
    cfl=0.9,
    max_dt=2.0,
    end=900.0,
    probes=((10e3, 50.0),),
    analyses=(300.0, 100.0, 900.0),
    smoothing=0.25,
    perturbation_names=("cooling", "x"),
    perturbation_ranges=((12.0, 18.0), (-1e3, 1e3)),
    unperturbed=(15.0, 0.0),
    start=start,
)
