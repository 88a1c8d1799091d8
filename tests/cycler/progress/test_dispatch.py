from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.run_start import start_run
from experiments import tiny


@pytest.mark.parametrize(("seconds", "waits"), [(0.01, True), (5.0, False)])
def test_scores_wait_for_the_next_forecasts_only_if_those_are_quick(tmp_path, seconds, waits):
    order = []

    def submit(step, after):
        order.append(step.place)
        future = Future()
        future.set_result(seconds)
        return future

    with start_run(tiny("arms=[da]", "ensemble.size=7"), tmp_path / "run") as job:
        list(dispatch(job, SimpleNamespace(size=1), submit))
        assert sorted(order, key=str) == sorted(job.steps.places, key=str)
    score = order.index(Place(Kind.SCORE, "da", 2))
    assert (score > order.index(Place(Kind.FORECAST, "da", 3, 6))) == waits
