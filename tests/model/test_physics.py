"""Properties of the solutions, which need no other program's results."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from da_model import CASES, Atmosphere, Grid, Model, State
from model.samples import assert_close, models, regimes, rough_state, seeds
from model.twins import CP, Twin

WAVE, VORTEX, BUBBLE = CASES["gravity_wave"], CASES["vortex"], CASES["bubble"]


@given(models, seeds, regimes)
def test_mass_and_P_are_conserved(model, seed, regime):
    start = rough_state(model, seed)
    end = model.forecast(start, 20.0, regime)
    assert end.rho.sum() == pytest.approx(start.rho.sum(), rel=1e-14)
    assert end.P.sum() == pytest.approx(start.P.sum(), rel=1e-14)


@given(
    st.integers(4, 15),
    st.integers(4, 15),
    st.floats(0, 0.02),
    st.sampled_from(["compressible", "pseudo-incompressible", "blended"]),
)
def test_a_stratified_atmosphere_at_rest_stays_at_rest(nx, nz, frequency, regime):
    grid = Grid(nx, nz, (0, 3e4), (0, 1e4), walls=True)
    model = Model(grid, Atmosphere(9.81, 1e5, frequency), cfl=0.5, max_dt=30.0)
    start = BUBBLE.initial_state(model, [0.0])
    end = model.forecast(start, 300.0, regime)
    assert max(abs(end.rho_u).max(), abs(end.rho_w).max()) < 1e-11
    np.testing.assert_allclose(end.rho, start.rho, rtol=1e-13)


def test_the_background_is_hydrostatic():
    model = WAVE.model(nx=4, nz=400)
    state = WAVE.initial_state(model, [0.0, 0.0])
    weight = 9.81 * (state.rho[1:] + state.rho[:-1]) / 2
    fall = -np.diff(model.pressure(state.P), axis=0) / model.grid.dz
    np.testing.assert_allclose(fall, weight, rtol=1e-5)
    theta = 300 * np.exp(1e-4 * model.grid.z / 9.81)
    np.testing.assert_allclose((state.P / state.rho)[:, 0], theta, rtol=1e-14)


@given(models, seeds)
def test_div_is_minus_the_transpose_of_grad(model, seed):
    state, twin = rough_state(model, seed), Twin(model)
    pi, u, w = state.pi_prime, state.rho_u, state.rho_w
    pi_x, pi_z = twin.grad(pi)
    work = np.sum(u * pi_x + w * pi_z)
    assert np.sum(pi * model.divergence(u, w)) == pytest.approx(-work, rel=1e-9, abs=0)
    assert_close(model.to_cells(pi), twin.to_cells(pi), 1e-14)


@pytest.mark.parametrize("regime", ["compressible", "pseudo-incompressible"])
def test_the_vortex_converges_at_second_order(regime):
    """The exact solution is the start, moved with the wind.

    A pseudo-incompressible P cannot move, so there it must be uniform, as in the imbalanced start.
    """
    uniform = regime == "pseudo-incompressible"
    errors = []
    for nx, nz in ((63, 48), (126, 96)):
        model = VORTEX.model(nx=nx, nz=nz)
        end = model.forecast(VORTEX.initial_state(model, (), uniform), 20.0, regime)
        exact = VORTEX.initial_state(model, [2000.0, 2000.0], uniform)
        names = ("rho", "rho_u", "rho_w")
        errors.append([np.std(end.fields[name] - exact.fields[name]) for name in names])
    assert (np.log2(np.divide(*errors)) > 1.9).all()


def test_the_vortex_starts_as_specified():
    model = VORTEX.model(nx=128, nz=128)
    state = VORTEX.initial_state(model)
    u, w = state.rho_u / state.rho - 100, state.rho_w / state.rho - 100
    assert np.hypot(u, w).max() == pytest.approx(25, rel=2e-3)
    assert w[model.grid.cell_at(2e3, 0)] > 24
    assert state.rho.min() / state.rho.max() == pytest.approx(0.5, rel=2e-3)
    assert abs(model.divergence(state.P * u, state.P * w)).max() < 1e-9
    assert_close(model.to_cells(state.pi_prime), model.exner(state.P) - 1, 3e-3)


def test_the_bubble_rises_and_stays_symmetric():
    model = BUBBLE.model(nx=41, nz=25)
    end = model.forecast(BUBBLE.initial_state(model), 600.0, "blended")
    warmth = np.maximum(end.P / end.rho - 300, 0).sum(axis=1)
    assert 4e3 < np.average(model.grid.z, weights=warmth) < 6e3
    assert_close(end.rho_u, -end.rho_u[:, ::-1], 1e-7)


def test_a_gravity_wave_has_the_frequency_of_linear_theory():
    """In a shallow layer ω = Nk/√(k² + m²), so a standing wave is reversed after π/ω."""
    grid = Grid(48, 24, (0, 1e3), (0, 500.0), walls=True)
    model = Model(grid, Atmosphere(9.81, 1e5, 0.01), cfl=0.5, max_dt=5.0)
    rest = BUBBLE.initial_state(model, [0.0])
    wave = 1e-6 * np.cos(2 * np.pi * grid.x / 1e3) * np.sin(np.pi * grid.z[:, None] / 500)
    state = replace(rest, rho=rest.rho * (1 + wave))
    for quarters, expected in ((1, 0.0), (2, -1.0)):
        state = model.forecast(state, quarters * np.pi / 2 / (0.01 / np.sqrt(2)), "blended")
        amplitude = np.vdot(state.rho / rest.rho - 1, wave) / np.vdot(wave, wave)
        assert amplitude == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("regime", ["compressible", "pseudo-incompressible"])
def test_an_inertial_oscillation_turns_clockwise_about_the_geostrophic_wind(regime):
    model = WAVE.model(nx=5, nz=4, coriolis=1e-4, stretch=20, max_dt=100.0)
    start = WAVE.initial_state(model, [0.0, 0.0])
    end = model.forecast(replace(start, rho_u=23 * start.rho), 1e4, regime)
    np.testing.assert_allclose(end.rho_u / end.rho, 20 + 3 * np.cos(1), atol=1e-4)
    np.testing.assert_allclose(end.rho_v / end.rho, -3 * np.sin(1), atol=1e-4)


def test_a_geostrophic_jet_is_steady_only_with_its_pressure():
    grid = Grid(64, 4, (0, 6e6), (0, 1e4), walls=False)
    model = Model(grid, Atmosphere(coriolis=1e-4), cfl=0.5, max_dt=300.0)
    k, ones = 2 * np.pi / 6e6, np.ones(grid.cell_shape)
    pi = 1e-3 * np.sin(k * grid.x_node) * ones
    v = CP * 300 * 1e-3 * k * np.cos(k * grid.x) / 1e-4 * ones
    P = model.atmosphere.from_exner(1 + model.to_cells(pi))
    jet = State(P / 300, 0 * ones, 0 * ones, P, pi, P / 300 * v)
    assert_close(model.forecast(jet, 2e4).rho_v, jet.rho_v, 1e-3)
    adjusted = model.forecast(replace(jet, pi_prime=0 * pi), 1200.0)
    assert abs(adjusted.rho_u).max() > 0.05 * abs(jet.rho_v).max()


def test_the_rotating_gravity_wave_runs_and_stays_small():
    model = WAVE.model(coriolis=1e-4, stretch=20)
    assert model.probes == ((200e3, 5e3),)
    end = model.forecast(WAVE.initial_state(model), 60000.0, "blended")
    assert end.step == 100
    assert 1e-3 < abs(end.rho_v / end.rho).max() < 0.05
    assert abs(end.rho_u / end.rho - 20).max() < 0.05
