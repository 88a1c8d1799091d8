"""Small models and rough states, in which every term of the scheme matters."""

import numpy as np
from hypothesis import strategies as st

from da_model import Atmosphere, Grid, Model, State


def small_model(nx=7, nz=6, walls=True, coriolis=0.0, dx=200.0, dz=130.0, threads=1):
    grid = Grid(nx, nz, (-300.0, nx * dx - 300), (0.0, nz * dz), walls)
    air = Atmosphere(9.81 * walls, 9e4, 0.02 * walls, coriolis, geostrophic_wind=4.0)
    return Model(grid, air, cfl=0.4, threads=threads)


def rough_state(model, seed=0, step=0):
    grid, air, random = model.grid, model.atmosphere, np.random.default_rng(seed)

    def noise():
        return random.uniform(-1, 1, grid.cell_shape)

    P = air.P_bar(grid.z[:, None]) * (1 + 1e-3 * noise())
    rho = P * air.chi_bar(grid.z[:, None]) * (1 + 0.02 * noise())
    pi_prime = 1e-4 * random.uniform(-1, 2, grid.node_shape)
    rho_v = 5 * noise() if air.coriolis else None
    return State(rho, 2 + 9 * noise(), 6 * noise(), P, pi_prime, rho_v, step=step)


models = st.builds(
    small_model,
    nx=st.integers(4, 13),
    nz=st.integers(4, 9),
    walls=st.booleans(),
    coriolis=st.sampled_from([0.0, 0.05]),
    dx=st.floats(100, 400),
    dz=st.floats(100, 400),
)
seeds = st.integers(0, 2**16)
regimes = st.sampled_from(["compressible", "pseudo-incompressible"])


def assert_close(ours, expected, tolerance):
    """Within a fraction of the expected field's range."""
    np.testing.assert_allclose(ours, expected, rtol=0, atol=tolerance * np.ptp(expected))


def assert_identical(ours, expected):
    assert (ours.time, ours.step) == (expected.time, expected.step)
    assert ours.fields.keys() == expected.fields.keys()
    for name, values in expected.fields.items():
        assert ours.fields[name].tobytes() == values.tobytes(), name
