"""Skamarock and Klemp's gravity waves, which spread from a warm ridge in a stratified channel."""

import numpy as np

from da_model.atmosphere import Atmosphere
from da_model.cases.case import Case, on_background
from da_model.model import Model
from da_model.state import State

DEPTH = 10e3
HALF_WIDTH = 5e3
WIND = 20.0


def start(model: Model, stretch: float, amplitude: float, centre: float) -> State:
    """Θ′ = A sin(πz/depth)/(1 + ((x − centre)/half width)²), with x as it is before stretching."""
    x, z = model.grid.x / stretch, model.grid.z[:, None]
    ridge = np.sin(np.pi * z / DEPTH) / (1 + ((x - centre) / HALF_WIDTH) ** 2)
    return on_background(model, amplitude * ridge, WIND)


GRAVITY_WAVE = Case(
    nx=300,
    nz=10,
    x_range=(-150e3, 150e3),
    z_range=(0.0, DEPTH),
    walls=True,
    atmosphere=Atmosphere(gravity=9.81, buoyancy_frequency=0.01, geostrophic_wind=WIND),
    cfl=0.9,
    max_dt=30.0,
    end=3000.0,
    probes=((10e3, 5e3),),
    analyses=(300.0, 300.0, 3000.0),
    smoothing=0.25,
    perturbation_names=("amplitude", "x"),
    perturbation_ranges=((0.005, 0.015), (-55e3, -45e3)),
    unperturbed=(0.01, -50e3),
    start=start,
)
