"""Each kernel, and then the whole step, against its NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from da_model import ModelError
from da_model.kernels import elliptic
from da_model.kernels.layout import H, X, Z, inside, planes
from da_model.kernels.power import NEAR, binomials, power
from da_model.numerics import solver
from da_model.numerics.scheme import Scheme
from model.samples import assert_close, models, regimes, rough_state, seeds, small_model
from model.twins import Twin


@pytest.fixture(autouse=True, scope="module")
def exact_solves():
    """The twin solves directly, so the solver's own tolerance would hide smaller differences."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "TOLERANCE", 1e-13)
        yield


def loaded(model, seed):
    scheme, twin = Scheme(model.grid, model.atmosphere, threads=1), Twin(model)
    state = rough_state(model, seed)
    scheme.work.load(state)
    return scheme, twin, state


def assert_holds(stack, expected, grid, tolerance=1e-11):
    P, chi, *carried = (inside(plane, grid.cell_shape) for plane in stack)
    assert_close(P, expected["P"], tolerance)
    assert_close(P * chi, expected["rho"], tolerance)
    for name, values in zip(("u", "w", "chi_prime", "v"), carried, strict=False):
        assert_close(P * chi * values, expected[name], tolerance)


def random_problem(model, singular):
    """A scheme whose D and K are rough, and those coefficients without their margins."""
    grid, random = model.grid, np.random.default_rng(1)
    scheme = Scheme(grid, model.atmosphere, threads=1)
    work = scheme.work
    D, Kx, Kz = inside(work.D, grid.node_shape), *(inside(K, grid.cell_shape) for K in work.K)
    D[...] = 0 if singular else random.uniform(1, 2, D.shape)
    Kx[...], Kz[...] = random.uniform(1e5, 2e5, (2, *Kx.shape))
    work.wrap(work.K)
    return scheme, (D, Kx, Kz)


@given(models, seeds)
def test_load_store_and_top_speeds(model, seed):
    scheme, twin, state = loaded(model, seed)
    assert_holds(scheme.work.now, twin.fields(state), model.grid)
    scheme.work.pi_new[...] = scheme.work.pi
    for name, values in scheme.work.store(scheme.work.now, 0.0, 0).fields.items():
        np.testing.assert_allclose(values, state.fields[name], rtol=1e-15)
    speeds = [abs(momentum / state.rho).max() for momentum in (state.rho_u, state.rho_w)]
    assert list(scheme.top_speeds(state)) == speeds


@given(models, seeds, st.booleans())
def test_face_fluxes_and_sweeps(model, seed, traced):
    scheme, twin, state = loaded(model, seed)
    work, q = scheme.work, twin.fields(state)
    flux = twin.face_fluxes(q)
    scheme._face_fluxes(work.now)
    for axis, name in ((X, "x"), (Z, "z")):
        assert_close(inside(work.flux[axis], model.grid.cell_shape), flux[name][0], 1e-14)
        scheme._sweep(work.now, work.now, work.ahead, axis, 3.0, traced)
        change = twin.change(q, flux, name, 3.0, traced)
        assert_holds(work.ahead, {key: q[key] + change[key] for key in q}, model.grid)


@given(models, seeds)
def test_explicit_forces_and_pressure_source(model, seed):
    scheme, twin, state = loaded(model, seed)
    q, theta = twin.fields(state), state.P / state.rho
    scheme._explicit(scheme.work.pi, delta=2.0, alpha=1.0)
    assert_holds(scheme.work.now, twin.explicit(q, state.pi_prime, 2.0), model.grid)
    rise = -2.0 * twin.div(theta * q["u"], theta * q["w"]) / twin.capacity(state.P)
    assert_close(inside(scheme.work.pi_star, model.grid.node_shape), state.pi_prime + rise, 1e-13)


@given(models, seeds, st.sampled_from([0.0, 1.0]), st.sampled_from([0.05, 3.0]))
def test_implicit_step(model, seed, alpha, delta):
    scheme, twin, state = loaded(model, seed)
    work, q = scheme.work, twin.fields(state)
    scheme._implicit(work.now, work.now, work.pi, delta, alpha)
    expected, pi = twin.implicit(q, state.pi_prime, delta, alpha, q)
    assert_holds(work.now, expected, model.grid)
    assert_close(work.pressure(), pi, 1e-10)


@given(models, st.sampled_from([0.0, 0.7]))
def test_a_new_direction_and_its_image_under_the_operator(model, beta):
    grid, shape = model.grid, model.grid.node_shape
    scheme, coefficients = random_problem(model, singular=False)
    matrix, work = Twin(model).matrix(*coefficients), scheme.work
    stack = z, direction, image = planes(grid, 3)
    new, old = np.random.default_rng(2).normal(size=(2, len(matrix)))
    for plane, values in zip(stack, (new, old, matrix @ old), strict=True):
        inside(plane, shape)[...] = values.reshape(shape)
    work.wrap(z[None])
    arguments = (work.D, work.K, z, beta, direction, image, grid.dx, grid.dz)
    product = scheme.team.nodes(elliptic.redirect, *arguments)
    expected = new + beta * old
    assert_close(inside(direction, shape).ravel(), expected, 1e-14)
    assert_close(inside(image, shape).ravel(), matrix @ expected, 1e-14)
    assert product == pytest.approx(expected @ matrix @ expected, rel=1e-13)


@given(models, st.booleans())
def test_vector_updates(model, diagonal):
    run, shape = Scheme(model.grid, model.atmosphere, 1).team.nodes, model.grid.node_shape
    stack = planes(model.grid, 6)
    stack[...] = np.random.default_rng(3).uniform(1, 2, stack.shape)
    x, r, direction, image, D, _ = (inside(plane, shape).copy() for plane in stack)
    assert run(elliptic.dot, *stack[:2]) == pytest.approx(np.vdot(x, r))
    arguments = (0.5, *stack[:2], 0.3, *stack[2:4], diagonal, *stack[4:], model.grid.walls)
    r -= 0.3 * image
    sums = np.sum(r * r), diagonal * np.sum(r * r / D)
    assert run(elliptic.descend, *arguments) == pytest.approx(sums)
    assert_close(inside(stack[0], shape), 0.5 * x + 0.3 * direction, 1e-14)
    assert_close(inside(stack[1], shape), r, 1e-14)
    if diagonal:
        assert_close(inside(stack[5], shape), r / D, 1e-14)


@pytest.mark.parametrize("spread", [0.0, 1e-3, 0.999 * NEAR, 1.001 * NEAR, 0.1, 0.9])
def test_the_power_is_exact_to_rounding_however_much_a_row_varies(spread):
    grid = small_model(nx=41).grid
    base, result = planes(grid, 2)
    P = inside(base, grid.cell_shape)
    P[...] = np.geomspace(1e-3, 400, grid.nz)[:, None] * (1 + spread * np.sin(np.arange(grid.nx)))
    power(H, H + grid.nz, base, binomials(0.6), result)
    np.testing.assert_allclose(inside(result, grid.cell_shape), P**0.6, rtol=1e-15)


@given(models, st.booleans())
def test_spectral_preconditioner_inverts_the_averaged_operator(model, singular):
    grid = model.grid
    scheme, coefficients = random_problem(model, singular)
    axis = 1 if grid.walls else None
    matrix = Twin(model).matrix(*(0 * c + c.mean(axis, keepdims=True) for c in coefficients))
    residual, z = planes(grid, 2)
    source = matrix @ np.random.default_rng(4).normal(size=len(matrix))
    inside(residual, grid.node_shape)[...] = source.reshape(grid.node_shape)
    scheme.solver.spectral.prepare(scheme.work.D, scheme.work.K, singular)
    product = scheme.solver.spectral.apply(residual, z)
    solution = inside(z, grid.node_shape).ravel()
    assert_close(matrix @ solution, source, 1e-11)
    assert product == pytest.approx(source @ solution)


@given(models, seeds, regimes, st.sampled_from([0.1, 2.0]), st.integers(0, 1))
def test_step(model, seed, regime, dt, count):
    state = rough_state(model, seed, step=count)
    expected = Twin(model).step(state, dt, alpha=regime == "compressible")
    for name, values in model.step(state, dt, regime).fields.items():
        assert_close(values, expected.fields[name], 1e-9)


@given(models, seeds, st.sampled_from(["half", "full"]))
def test_blending_step(model, seed, pressure):
    state = rough_state(model, seed)
    expected = Twin(model).blend(state, 1.5, pressure)
    for name, values in model.blend(state, 1.5, pressure).fields.items():
        assert_close(values, expected.fields[name], 1e-9)


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    model = small_model()
    with pytest.raises(ModelError, match=r"did not converge.* 1 iterations.*model time 0 s"):
        model.step(rough_state(model), 2.0)
