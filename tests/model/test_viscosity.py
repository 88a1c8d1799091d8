import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from da_model import CASES, on_background
from da_model.numerics.diffusion import diffuse

EXAMPLE = Path(__file__).parents[2] / "examples/density_current/density_current.py"


def test_a_shear_wave_decays_at_the_rate_of_theory():
    model = CASES["turbulence"].model(nx=4, nz=64, viscosity=500, coriolis=1e-12)
    k = 2 * np.pi / 10e3
    wave = np.sin(k * model.grid.z)[:, None] + np.zeros(4)
    rest = on_background(model, 0.01 * wave, wind=0)
    first = replace(rest, rho_u=rest.rho * wave, rho_v=2 * rest.rho * wave)
    last = model.forecast(first, 2000)
    expected = np.exp(-500 * k**2 * 2000) * wave
    np.testing.assert_allclose(last.rho_u / last.rho, expected, atol=2e-3)
    np.testing.assert_allclose(last.rho_v / last.rho, 2 * expected, atol=4e-3)
    np.testing.assert_allclose(last.P / last.rho - 300, 0.01 * expected, atol=2e-5)


def test_walls_let_no_heat_through_and_hold_only_w():
    model = CASES["bubble"].model(nx=8, nz=8)
    rest = on_background(model, np.random.default_rng(0).normal(size=(8, 8)), wind=3)
    after = diffuse(replace(rest, rho_w=rest.rho), model.grid, viscosity=1000, dt=100)
    assert np.sum(after.P / after.rho) == pytest.approx(np.sum(rest.P / rest.rho), rel=1e-14)
    np.testing.assert_array_equal(after.P, rest.P)
    np.testing.assert_allclose(after.rho_u / after.rho, 3)
    slowed = 1 - 2 * 1000 * 100 / model.grid.dz**2
    np.testing.assert_allclose((after.rho_w / after.rho)[:, 0], [slowed, *[1] * 6, slowed])


def test_a_large_viscosity_shortens_the_step_and_stays_stable():
    case = CASES["turbulence"]
    model = case.model(nx=16, nz=16, viscosity=1e6, first_steps=[5])
    first, limit = case.initial_state(model), 625**2 / 4e6
    assert 0.8 * limit < model.step_size(first, 100) < limit
    assert np.std(model.forecast(first, 5).rho_u) < 0.1 * np.std(first.rho_u)
    with pytest.raises(ValueError, match="dt must be below"):
        model.step(first, limit * 1.01)
    with pytest.raises(ValueError, match="viscosity"):
        case.model(viscosity=-1)


def density_current(dx):
    """The front and the least Θ′ at 900 s."""
    case = runpy.run_path(str(EXAMPLE))["CASE"]
    model = case.model(nx=51200 // dx, nz=6400 // dx, max_dt=dx / 50)
    last = model.forecast(case.initial_state(model), case.end, "blended")
    theta = last.P / last.rho - 300
    behind = np.flatnonzero(theta[0] < -1)[-1]
    both = slice(behind, behind + 2)
    return np.interp(-1, theta[0, both], model.grid.x[both]), theta.min()


def test_the_density_current_approaches_that_of_straka_and_others():
    coarse, fine = density_current(200), density_current(100)
    assert fine[0] == pytest.approx(15211, rel=0.01)
    assert fine[1] == pytest.approx(-9.53, abs=0.1)
    assert np.all(
        np.abs(np.subtract(fine, (15537, -9.77)))
        < 0.6 * np.abs(np.subtract(coarse, (15537, -9.77)))
    )
