import math
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import chebwin
from scipy.special import comb

from da_cycler import InputError, load_config
from da_cycler.balancing.dfi import DigitalFilter, dolph_chebyshev
from da_cycler.balancing.iau import IncrementalUpdate
from da_cycler.balancing.method import Member
from da_cycler.models.blended import state_in
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.store.records import read_record
from da_model import Model, State
from experiments import results, run_here, tiny, work_off

BOTH = ["arms=[iau, dfi]", "iau.window=8", "dfi.span=8", "ensemble.size=2"]


class Oscillator:
    """A model with a known answer: P stays, and rho_u + i rho_w turns once in `period`."""

    forecast, steps = Model.forecast, Model.steps

    def __init__(self, dt, period=math.inf):
        self.dt, self.period = dt, period

    def step_size(self, state, until):
        left = until - state.time
        return left if left <= self.dt * (1 + 1e-6) else self.dt

    def step(self, state, dt, regime=None):
        wave = (state.rho_u + 1j * state.rho_w) * np.exp(2j * np.pi * dt / self.period)
        time, step = state.time + dt, state.step + 1
        return replace(state, rho_u=wave.real, rho_w=wave.imag, time=time, step=step)


def uniform(value, time):
    return State(*(np.full((1, 1), value * k) for k in (1, 1, 0, 1, 1)), time=time, step=7)


def update(model, window, until=math.inf):
    """An increment of 1 at 100 s, on a state of 0."""
    member = Member(uniform(1, 100), uniform(0, 100), uniform(0, 100 - window / 2))
    return IncrementalUpdate(window=window).balance(model, member, until)


@given(st.integers(1, 60), st.floats(0.02, 3))
def test_the_filter_sums_to_one_and_meets_its_design(M, stop):
    weights = dolph_chebyshev(M, stop)
    assert weights.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(weights, weights[::-1], atol=1e-14)
    ripple = 1 / math.cosh(2 * M * math.acosh(1 / math.cos(stop / 2)))
    response = np.cos(np.outer(np.linspace(stop, np.pi, 500), np.arange(-M, M + 1))) @ weights
    assert np.abs(response).max() == pytest.approx(ripple, abs=1e-10)
    with warnings.catch_warnings(action="ignore"):  # a shallow window is "not for spectra"
        theirs = chebwin(2 * M + 1, -20 * math.log10(ripple))
    np.testing.assert_allclose(weights, theirs / theirs.sum(), atol=1e-9)


@pytest.mark.parametrize("stop", [math.pi, 40.0])
def test_a_stop_band_beyond_the_shortest_wave_gives_the_binomial_filter(stop):
    np.testing.assert_allclose(dolph_chebyshev(4, stop), comb(8, range(9)) / 256, atol=1e-13)
    assert dolph_chebyshev(5000, stop).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("period", "low", "high"), [(20, 0.08, 0.087), (7, 0, 0.087), (400, 0.99, 1)]
)
def test_dfi_removes_short_waves_and_keeps_long_ones_in_phase(period, low, high):
    start = uniform(1, 100)
    method = DigitalFilter(span=20, stop_period=20)
    balanced = method.balance(Oscillator(0.7, period), Member(start, start, start), 125)
    state = balanced.state
    gain = (state.rho_u + 1j * state.rho_w).item() / np.exp(2j * np.pi * 10 / period)
    assert low <= abs(gain) <= high
    assert gain.imag == pytest.approx(0, abs=1e-12)
    assert state.P.item() == pytest.approx(1)
    assert (state.time, state.step - start.step) == (110, balanced.cost / 2)


@given(st.floats(0.5, 30), st.floats(0.1, 40))
def test_the_parts_of_iau_sum_to_the_increment(window, dt):
    whole = update(Oscillator(dt), window)
    assert whole.state.time == 100 + window / 2
    assert whole.cost == math.ceil(window / dt - 1e-6)
    for name, values in uniform(1, 0).fields.items():
        np.testing.assert_allclose(whole.state.fields[name], values, atol=1e-12)
    assert update(Oscillator(dt), window, until=100).state.P.item() == pytest.approx(0.5)


@pytest.mark.parametrize("period", [5, 10, 30, 200])
def test_iau_has_the_response_of_a_centred_box(period):
    state = update(Oscillator(0.1, period), window=10).state
    gain = (state.rho_u + 1j * state.rho_w).item() / np.exp(2j * np.pi * 5 / period)
    assert gain == pytest.approx(np.sinc(10 / period), abs=1e-4)


def test_iau_with_a_zero_increment_is_noda(tmp_path):
    far = tmp_path / "obs.csv"  # so far off that each is rejected
    far.write_text("time,variable,x,z,value,error_std\n10,rho_u,0,0,1e9,1\n")
    settings = [f"observations.file={far}", "analysis.outlier_threshold=3", "model.max_dt=1"]
    run = run_here(tiny("arms=[noda, iau]", "iau.window=10", *settings), tmp_path / "run").run
    iau, noda = (read_record(run.member(arm, 3, "forecast", 1)) for arm in ("iau", "noda"))
    for name, values in state_in(noda).fields.items():
        np.testing.assert_allclose(iau.arrays[name], values, rtol=1e-13)
    # Each of the two windows so far took its first five steps twice.
    assert (noda.attributes["model_steps"], iau.attributes["model_steps"]) == (30, 40)


def test_defaults_follow_the_case_the_interval_and_the_span():
    def times(*arguments):
        config = load_config(arguments[0], arguments[1:])
        return config.iau.window, config.dfi.span, config.dfi.stop_period

    assert times("vortex") == (6.25, 6.25, 6.25)
    assert times("bubble") == (50, 50, 50)
    assert times("vortex", "cycling.interval=10") == (2.5, 2.5, 2.5)
    assert times("bubble", "dfi.span=30") == (50, 30, 30)
    assert times("bubble", "dfi.stop_period=30") == (50, 50, 30)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["iau.window=10.1"], "iau.window = 10.1: the windows would overlap"),
        (["iau.window=8", "cycling.first=4"], "iau.window = 8: .* time 0"),
        (["iau.window=1e-30"], "iau.window = 1e-30: should be at least"),
        (["dfi.span=20"], "dfi.span = 20: its middle would reach the next analysis"),
        (["dfi.span=-1"], r"^[^\n]*dfi.span = -1[^\n]*$"),
        (["cycling.interval=soon"], r"^[^\n]*cycling.interval[^\n]*$"),
    ],
)
def test_settings_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        tiny("arms=[iau, dfi]", *settings)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_here(tiny(*BOTH, "scores.every=2.5"), tmp_path_factory.mktemp("both") / "run")


def test_both_are_scored_at_the_analysis_times_and_between_where_they_can(whole):
    times = whole.scores.groupby(["arm", "stage"])["time"].unique().map(list)
    assert times["iau", "forecast"] == times["dfi", "forecast"] == [10, 20, 30]
    assert set(times["iau", "between"]) - set(times["dfi", "between"]) == {12.5, 22.5}
    assert load_config(whole.run.root / "config.yaml") == whole.run.config


def test_both_resume_and_rerun_to_the_bit(whole, tmp_path):
    root = shutil.copytree(whole.run.root, tmp_path / "run")
    for arm in "iau", "dfi":
        shutil.rmtree(root / arm / "cycle_003")
        shutil.rmtree(root / arm / "cycle_002" / "balanced")
    whole_earlier = root / "iau/cycle_002/earlier/member_001.nc"
    whole_earlier.write_bytes(whole_earlier.read_bytes()[:-9])
    work_off(start_run(whole.run.config, root))
    assert results(root) == results(whole.run.root)
    for arm in "iau", "dfi":
        assert work_off(resume(root, arm, 3, 0, None, None)).steps
    assert results(root) == results(whole.run.root)


def test_both_prune_to_the_bit(whole, tmp_path):
    root = run_here(tiny(*BOTH, "scores.every=2.5", "storage.keep_cycles=1"), tmp_path).run.root
    assert not list(root.glob("*/cycle_00[12]/*/*.nc"))
    for arm in "iau", "dfi":
        assert work_off(resume(root, arm, 2, 1, None, None)).steps
    assert results(root).items() < results(whole.run.root).items()
    assert "iau/cycle_003/balanced/member_001.nc" in results(root)
