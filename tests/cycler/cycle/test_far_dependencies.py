"""A step may read a file of any earlier cycle, though plans come in blocks and runs are pruned."""

from concurrent.futures import Future
from functools import partial
from types import SimpleNamespace

import pytest

from da_cycler.cycle import plan
from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.step_builder import StepBuilder
from da_cycler.models.interface import ModelFailed
from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.run_start import start_run
from da_cycler.store.records import write_record
from experiments import run_here
from own_models import ring

FAR = Place(Kind.BETWEEN, "noda", 9)


def note_the_time(model, source, out):
    write_record(out, {}, {"time": model.read(source).time})


@pytest.fixture
def config(tmp_path, monkeypatch):
    """In its last cycle, the free run looks at the assimilating arm's analysis of cycle 2."""

    def look_back(add, arm, cycle, starts):
        if (arm, cycle) == FAR[1:3]:
            source = add.run.member("da", 2, "analysis", 0)
            work = partial(note_the_time, add.model, source)
            add.graph.add(FAR, [], [source], [add.run.root / "far.nc"], work)

    monkeypatch.setattr(StepBuilder, "score_between", look_back)
    monkeypatch.setattr(plan, "BLOCK", 2)
    monkeypatch.setattr("experiments.RunSummary", lambda plan: SimpleNamespace(scores=None))
    return ring(tmp_path, "function", "cycling={interval: 1, end: 9}", "storage.keep_cycles=1")


def test_its_input_is_pruned_only_after_it(config, tmp_path):
    job = run_here(config, tmp_path / "run")
    assert job.plan.steps[FAR].outputs[0].read().attributes["time"] == 2
    assert not job.run.member("da", 2, "analysis", 0).exists()


def test_it_never_runs_if_its_input_failed(config, tmp_path):
    submitted = []

    def submit(step, after):
        submitted.append(step.place)
        future = Future()
        if step.place == Place(Kind.ANALYSE, "da", 2):
            future.set_exception(ModelFailed("no analysis"))
        else:
            future.set_result(0.0)
        return future

    with start_run(config, tmp_path / "run") as job:
        list(dispatch(job, SimpleNamespace(size=1), submit))
    assert Place(Kind.SCORE, "noda", 9) in submitted and FAR not in submitted
