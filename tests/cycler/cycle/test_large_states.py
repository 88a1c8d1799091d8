"""A run whose ensemble is beyond `analysis.memory`."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.run_start import start_run
from da_flows.workers.run_step import run_step
from experiments import results, run_here, tiny
from own_models import ring

CONFIGS = {
    "blended": lambda folder, *more: tiny("cycling.end=20", *more),
    "own": lambda folder, *more: ring(folder, "function", "cycling.end=4", *more),
}


@pytest.mark.parametrize("model", CONFIGS)
def test_its_analyses_are_shared_and_give_the_same_bits(tmp_path, model):
    whole = run_here(CONFIGS[model](tmp_path), tmp_path / "whole")
    assert not whole.plan.model.is_large

    calls = []

    def call(function, watch):
        calls.append(function)
        return function()

    def submit(step, after):
        future = Future()
        future.set_result(run_step(job, workers, step))
        return future

    workers = SimpleNamespace(size=2, call=call)
    limited = CONFIGS[model](tmp_path, "analysis.memory=1kB")
    with start_run(limited, tmp_path / "pieces") as job:
        ended = list(dispatch(job, workers, submit))
    assert job.plan.model.is_large and not job.failures
    assert len(calls) > len(ended)
    assert results(tmp_path / "pieces") == results(tmp_path / "whole")


def test_the_limit_may_change_on_a_finished_run(tmp_path):
    run_here(tiny("cycling.end=10"), tmp_path)
    before = results(tmp_path)
    job = run_here(tiny("cycling.end=20", "analysis.memory=1kB"), tmp_path, report=True)
    assert before.items() < results(tmp_path).items()
    assert job.scores["cycle"].max() == 2
