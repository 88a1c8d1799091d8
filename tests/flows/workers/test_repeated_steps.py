"""A step that a cluster repeats, or that a lost worker finishes late, leaves the run alone."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import pytest

from da_cycler.progress.dispatch import dispatch
from da_cycler.progress.run_start import start_run
from da_cycler.store import atomic, permits
from da_flows.workers.cluster import DaskWorkers
from da_flows.workers.run_step import run_step
from experiments import results, run_here, stamps, tiny
from own_models import ring
from repeating import Repeating

CONFIGS = {
    "blended": lambda folder, *more: tiny("arms=[da, dab]", *more),
    "large": lambda folder, *more: tiny("arms=[da]", "analysis.memory=1kB", *more),
    "own": lambda folder, *more: ring(folder, "function", "arms=[da]", *more),
}


class Unreliable(DaskWorkers):
    """What would go to Dask goes to a `Repeating`, one call at a time."""

    size = 1

    def __init__(self, folder, cluster):
        self._permits, self.cluster, self.lock = folder, cluster, threading.Lock()

    def _call(self, key, function, watch):
        with self.lock:
            return self.cluster.submit(function).result()


def run_on(workers, config, root):
    def submit(step, after):
        future = Future()
        future.set_result(run_step(job, workers, step))
        return future

    with start_run(config, root) as job:
        list(dispatch(job, workers, submit))
    assert not job.failures


@pytest.mark.parametrize(("seed", "model"), list(enumerate(CONFIGS)))
def test_repeated_steps_bring_back_nothing_that_was_pruned(tmp_path, model, seed):
    config, root = CONFIGS[model](tmp_path, "storage.keep_cycles=1"), tmp_path / "run"
    run_on(Unreliable(root, cluster := Repeating(seed)), config, root)
    before = stamps(root)
    cluster.repeat()
    assert stamps(root) == before and not list(root.rglob("*.partial"))
    assert results(root) == results(run_here(config, tmp_path / "plain").run.root)


def test_repeated_steps_leave_what_was_made_anew_with_other_settings(tmp_path):
    root, short = tmp_path / "run", ["arms=[da]", "cycling.end=10"]
    run_on(Unreliable(root, cluster := Repeating(0)), tiny(*short), root)
    root.rename(tmp_path / "old")
    run_here(tiny(*short, "seed=5"), root)
    before = stamps(root)
    cluster.repeat()
    assert stamps(root) == before


@pytest.mark.parametrize("repeated", [True, False])
def test_an_attempt_that_stalls_cannot_write_once_it_is_replaced_or_given_up(tmp_path, repeated):
    begun, go_on, path = threading.Event(), threading.Event(), tmp_path / "state.nc"

    def stall():
        begun.set()
        go_on.wait(60)
        atomic.write_bytes(path, b"late")

    with ThreadPoolExecutor(1) as pool:
        with permits.granted(permit := tmp_path / "permit"):
            stalled = pool.submit(permits.attempt, permit, stall)
            assert begun.wait(60)
            if repeated:
                permits.attempt(permit, partial(atomic.write_bytes, path, b"wanted"))
                go_on.set()
                stalled.exception()
        go_on.set()
    assert isinstance(stalled.exception(), OSError)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"wanted"] * repeated


@pytest.mark.server
def test_a_real_dask_worker_writes_nothing_for_a_step_that_has_ended(cluster, tmp_path):
    address, worker = cluster
    worker("only")
    path, sent = tmp_path / "state.nc", []

    class Noting(DaskWorkers):
        def _call(self, key, function, watch):
            sent.append(function)
            return super()._call(key, function, watch)

    with closing(Noting(address, tmp_path, kernels=())) as workers:
        workers.call(partial(atomic.write_bytes, path, b"old"))
        assert path.read_bytes() == b"old"
        workers.call(partial(atomic.write_bytes, path, b"new"))
        with suppress(OSError):
            workers._client.submit(sent[0], pure=False).result()
    assert path.read_bytes() == b"new"
