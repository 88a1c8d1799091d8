"""Step sizes, probes, failures, and results that are the same to the bit."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from da_model import CASES, ModelError, StateError
from da_model.kernels import elliptic
from da_model.kernels.compiler import summing_kernel
from da_model.numerics import blocks, preconditioners, scheme, solver
from model.samples import assert_close, assert_identical, models, rough_state, seeds, small_model

BUBBLE, VORTEX = CASES["bubble"], CASES["vortex"]


def test_step_size_is_the_least_of_its_limits():
    model = small_model()
    state = rough_state(model)
    rates = abs(state.rho_u / state.rho) / 200, abs(state.rho_w / state.rho) / 130
    assert model.step_size(state, 1e3) == pytest.approx(0.4 / np.max(rates))
    assert model.step_size(state, 0.25) == 0.25
    assert replace(model, max_dt=0.5).step_size(state, 1e3) == 0.5
    scripted = replace(model, max_dt=0.5, first_steps=(0.7, 0.2))
    times = [later.time for later in scripted.steps(state, 1.6)]
    assert times == pytest.approx([0.7, 0.9, 1.4, 1.6])


@given(st.floats(0.01, 30), st.integers(1, 30), st.floats(0, 1e5), st.booleans())
def test_a_run_lands_exactly_and_takes_no_sliver(dt, count, start, blended):
    model = BUBBLE.model(nx=4, nz=4, max_dt=dt)
    state = replace(BUBBLE.initial_state(model, [0.0]), time=start)
    until = start + count * dt
    end = model.forecast(state, until, "blended" if blended else "compressible")
    assert (end.time, end.step) == (until, count)
    assert list(model.steps(end, until, "blended")) == []


@given(models, seeds)
def test_states_are_never_changed(model, seed):
    states = [rough_state(model, seed)]
    copies = copy.deepcopy(states)
    for state in model.steps(states[0], 15.0, "blended"):
        states.append(state)
        copies.append(copy.deepcopy(state))
    for state, saved in zip(states, copies, strict=True):
        assert_identical(state, saved)


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("coriolis", [0.0, 1e-3])
def test_threads_change_no_bit(monkeypatch, kind, coriolis):
    case = CASES[kind]

    def forecast(threads):
        model = case.model(nx=37, nz=19, coriolis=coriolis, threads=threads)
        return model.forecast(case.initial_state(model), case.end / 10, "blended")

    whole = forecast(1)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 80)
    in_blocks = forecast(1)
    assert_close(in_blocks.rho_w, whole.rho_w, 1e-7)
    assert_identical(forecast(2), in_blocks)
    assert_identical(forecast(3), in_blocks)


def test_models_run_side_by_side_in_threads():
    def forecast(centre):
        model = VORTEX.model(nx=32, nz=32)
        return model.forecast(VORTEX.initial_state(model, [centre, 0.0]), 30.0, "blended")

    centres = [0.0, 300.0, 600.0, 900.0]
    with ThreadPoolExecutor(4) as pool:
        for centre, state in zip(centres, pool.map(forecast, centres), strict=True):
            assert_identical(state, forecast(centre))


def test_a_used_model_can_be_pickled():
    model = small_model(threads=2)
    state = model.step(rough_state(model), 1.0)
    assert_identical(pickle.loads(pickle.dumps(model)).step(state, 1.0), model.step(state, 1.0))


SCRIPT = """
import sys
from da_model import CASES, compile_kernels
assert not {"numba", "xarray", "netCDF4", "scipy"} & set(sys.modules)
compile_kernels()
from numba.core import event
from numba.np.ufunc import parallel
with event.install_recorder("numba:compile") as compilations:
    for case in CASES.values():
        for settings in ({"coriolis": 1}, {"nx": 67, "nz": 33, "stretch": 2, "max_dt": 1}):
            model = case.model(**settings)
            model.forecast(case.initial_state(model), 3, "blended")
    model = CASES["bubble"].model(nx=400, nz=200, threads=2)
    model.step(CASES["bubble"].initial_state(model), 0.1)
assert not compilations.buffer, "compile_kernels left a kernel out"
assert not parallel._is_initialized, "a threading layer started"
"""


def test_start_up_is_light_and_compile_kernels_leaves_nothing_out():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


def test_fresh_kernels_give_the_bits_of_cached_ones(monkeypatch, tmp_path):
    """Only the summing kernels leave the compiler any freedom in their arithmetic."""

    def forecasts():
        for case in (VORTEX, BUBBLE):
            model = case.model(nx=75, nz=33)
            yield model.forecast(case.initial_state(model), case.end / 20, "blended")

    cached = list(forecasts())
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for name, kernel in vars(elliptic).items():
        if getattr(kernel, "targetoptions", {}).get("fastmath"):
            fresh = summing_kernel(kernel.py_func)
            for module in (solver, preconditioners, scheme):
                monkeypatch.setattr(module, name, fresh, raising=False)
    for ours, expected in zip(forecasts(), cached, strict=True):
        assert_identical(ours, expected)
    assert list(tmp_path.rglob("*redirect*.nbc"))


@given(models, seeds, st.data())
def test_a_probe_reads_its_cell(model, seed, data):
    grid, state = model.grid, rough_state(model, seed)
    j, i = data.draw(st.integers(0, grid.nz - 1)), data.draw(st.integers(0, grid.nx - 1))
    centre, corner = (grid.x[i], grid.z[j]), (grid.x_node[i], grid.z_node[j])
    wrapped = (grid.x[i] + grid.nx * grid.dx, grid.z[j])
    expected = model.pressure_perturbation(state)[j, i]
    np.testing.assert_allclose(model.probe(state, [centre, corner, wrapped]), expected, atol=1e-9)


def test_pressure_perturbation_is_the_linear_one_for_small_pi():
    model = small_model()
    state = rough_state(model)
    pi_c = model.to_cells(state.pi_prime)
    linear = model.atmosphere.cp * state.P * (pi_c - pi_c.mean())
    assert_close(model.pressure_perturbation(state), linear, 1e-3)


@pytest.mark.parametrize("regime", ["compressible", "pseudo-incompressible", "blended"])
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        *(
            (name, np.nan, f"{name} is not finite")
            for name in ("rho", "rho_w", "rho_v", "pi_prime")
        ),
        ("P", np.inf, "P is not finite"),
        ("pi_prime", np.inf, "pi_prime is not finite"),
        ("rho", 0.0, "rho is not positive"),
        ("P", -1.0, "P is not positive"),
        ("rho_u", 1e30, "blown up"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_bad_state_fails_with_its_cause_and_time(regime, name, value, cause):
    model = small_model(coriolis=0.01)
    good = replace(rough_state(model), time=12.5)
    bad = copy.deepcopy(good)
    bad.fields[name][2, 3] = value
    with pytest.raises(ModelError, match=rf"{cause}.* model time 12\.5 s") as caught:
        model.forecast(bad, 20.0, regime)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert_identical(
        model.forecast(good, 20.0, regime), replace(model).forecast(good, 20.0, regime)
    )


@pytest.mark.parametrize("regime", ["compressible", "pseudo-incompressible", "blended"])
@pytest.mark.parametrize("cfl", [3.0, 50.0])
@pytest.mark.filterwarnings("error")
def test_an_unstable_run_fails_and_yields_no_bad_state(regime, cfl):
    model = VORTEX.model(nx=32, nz=32, cfl=cfl)
    with pytest.raises(ModelError, match="model time"):
        for state in model.steps(VORTEX.initial_state(model), 3000.0, regime):
            assert all(np.isfinite(values).all() for values in state.fields.values())
            assert min(state.rho.min(), state.P.min()) > 0


def test_a_step_refuses_a_state_of_another_model():
    state = rough_state(small_model())
    with pytest.raises(StateError, match="rho has 7 × 6 points, but the model has 9 × 6"):
        small_model(nx=9).step(state, 1.0)
    with pytest.raises(StateError, match="no rho_v"):
        small_model(coriolis=1e-4).forecast(state, 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, state: model.forecast(state, 1.0, "anelastic"), "one of blended, compr"),
        (lambda model, state: model.blend(state, 1.0, "third"), "one of half, full"),
        (lambda model, state: model.forecast(state, -1.0), "the state is at 0 s"),
        (lambda model, state: model.forecast(state, np.nan), "until must be finite"),
        (lambda model, state: model.step(state, 0.0), "dt must be positive"),
        (lambda model, state: model.probe(state, [(0, -1)]), "beyond the walls"),
        (lambda model, state: BUBBLE.model(nx=3), "at least 4 cells"),
        (lambda model, state: BUBBLE.model(cfl=0), "cfl must be positive"),
        (lambda model, state: BUBBLE.initial_state(model, [1, 2]), r"\[amplitude\]"),
        (lambda model, state: BUBBLE.initial_state(model, imbalanced=True), "no imbalanced"),
    ],
)
def test_bad_arguments_are_named(call, message):
    model = small_model()
    with pytest.raises(ValueError, match=message):
        call(model, rough_state(model))
