"""Every kind of model delivers states at a list of times. Only its stops change a forecast."""

from dataclasses import replace

import numpy as np
import pytest

from da_cycler.cycle import forecasting
from da_cycler.cycle.step_builder import forecast_spec
from da_cycler.store.records import Output
from experiments import run_here, tiny
from own_models import ring

SEEDED = """
def forecast(state, start, end, damping, seed):
    with open(__file__ + ".calls", "a") as calls:
        print(start, end, seed, file=calls)
    return state.assign(u=damping * state.u.roll(x=1))
"""


@pytest.fixture(params=["blended", "function", "command"])
def job(request, tmp_path):
    settings = ["arms=[noda]", "cycling={first: 8, interval: 8, end: 8}"]
    is_own = request.param != "blended"
    config = ring(tmp_path, request.param, *settings) if is_own else tiny(*settings)
    return run_here(config, tmp_path / "run")


def states(job, times, stops=()):
    spec = replace(forecast_spec(job.run, "noda", 1, 0), stops=stops)
    found = job.plan.model.forecast(spec, job.run.initial(0), times, {})
    return {state.time: np.hstack([q.ravel() for q in state.fields.values()]) for state in found}


def test_looking_changes_nothing(job):
    looked = states(job, [1.5, 3, 7, 8])
    stored = job.plan.model.read(job.run.member("noda", 1, "forecast", 0)).fields
    assert list(looked) == [1.5, 3, 7, 8] and len({q.tobytes() for q in looked.values()}) >= 3
    assert (looked[8] == np.hstack([q.ravel() for q in stored.values()])).all()
    assert not list(job.run.root.rglob(".*.partial"))


def test_stopping_changes_the_forecast_whether_or_not_one_looks(job):
    stopped = states(job, [1.5, 3, 7, 8], stops=[3])
    assert (stopped[8] == states(job, [8], stops=[3])[8]).all()
    assert (stopped[3] == states(job, [3])[3]).all()
    assert (stopped[8] != states(job, [8])[8]).any()


def test_a_users_model_goes_on_from_its_last_stop_with_another_seed(tmp_path):
    config = ring(tmp_path, "function", "arms=[noda]", "cycling={interval: 8, end: 8}")
    (tmp_path / "ring.py").write_text(SEEDED)
    job = run_here(config, tmp_path / "run")
    (tmp_path / "ring.py.calls").unlink()
    states(job, [5, 6, 8], stops=[2, 4])
    starts, ends, seeds = np.loadtxt(tmp_path / "ring.py.calls").T
    assert list(zip(starts, ends, strict=True)) == [(0, 2), (2, 4), (4, 5), (5, 6), (4, 8)]
    assert len(set(seeds)) == len(set(starts))


def test_a_time_is_a_stop_but_for_rounding(job):
    rounded = states(job, [0.1 * 3, 8 + 1e-15], stops=[0.3])
    exact = states(job, [0.3, 8], stops=[0.3])
    assert list(rounded) == [0.3, 8] and (rounded[8] == exact[8]).all()
    with pytest.raises(ValueError, match="should rise"):
        states(job, [8], stops=[4, 2])


def test_stored_looks_change_no_byte_and_a_stop_can_be_gone_on_from(job):
    model, root = job.plan.model, job.run.root
    spec = replace(forecast_spec(job.run, "noda", 1, 0), stops=[4])

    def end(name, spec, start, times):
        outputs = [Output(root / name / f"at_{int(time)}.nc", "") for time in times]
        forecasting.forecast(model, spec, start, times, *outputs)
        return outputs[-1].path.read_bytes()

    plain = end("plain", spec, job.run.initial(0), [8])
    assert end("looked", spec, job.run.initial(0), [1.5, 4, 7, 8]) == plain
    end("resumed", replace(spec, stops=()), root / "looked/at_4.nc", [8])
    first, second = (model.read(root / name / "at_8.nc").fields for name in ("plain", "resumed"))
    assert all((first[name] == second[name]).all() for name in first)
