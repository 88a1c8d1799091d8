"""Whatever happens to a run, it ends with the same bits and leaves no process behind."""

import shlex
import shutil
import signal
import subprocess
from contextlib import closing

import psutil
import pytest

from da_cycler.progress.failures import TimedOut
from da_cycler.progress.slow_steps import read_slow_steps
from da_cycler.report.status import status
from da_cycler.store.run_directory import RunDirectory
from da_flows.workers.cluster import DaskWorkers
from da_flows.workers.interface import Watch
from experiments import TINY, WILD, options, results, run_here, tiny
from servers import Family, Steered, environment, wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("disturbances")]

LONGER = ["cycling.end=60", "case.nx=24", "case.nz=20", "scores.every=15", "arms=[da, dab]"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    root = run_here(tiny(*LONGER), tmp_path_factory.mktemp("undisturbed"), report=True).run.root
    return results(root), (root / "scores.csv").read_text()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def start(serve, out, tmp_path):
    def start(*more, env=serve.env, hold="forecast dab cycle 5", **others):
        arguments = ["run", "vortex", *options(*TINY, *LONGER), "--out", out]
        arguments += more or ["--workers", 1]  # each worker's start takes seconds
        return Steered(arguments, env, tmp_path / "log", hold, **others)

    return start


@pytest.fixture
def finishes(out, undisturbed):
    def finishes(run):
        assert run.ends() == 0 and "INFO" not in run.output
        assert (results(out), (out / "scores.csv").read_text()) == undisturbed
        assert status(out)["complete"] and not list(out.rglob("*.partial"))
        return True

    return finishes


def reached(out, cycle):
    return lambda: (out / f"dab/cycle_{cycle:03d}/forecast").exists()


def test_one_of_four_workers_is_killed_and_prefect_retries_its_step(serve, start, out, finishes):
    with start("--workers", 4) as run:
        run.until(reached(out, 2))
        workers = run.members("LokyProcess")
        assert len(workers) == 4
        workers[0].kill()
        assert finishes(run)
    flow_run = next(r for r in serve.find("flow_runs") if str(out) in str(r["parameters"]))
    tasks = {"flow_runs": {"id": {"any_": [flow_run["id"]]}}}
    assert wait_for(lambda: any(t["run_count"] == 2 for t in serve.find("task_runs", **tasks)), 60)


def test_one_run_outlasts_failed_writes_kills_and_ctrl_c(start, out, finishes, tmp_path):
    """They share one run, since a start costs more than all of its steps."""

    def kill_at(moment, *more, **where):
        with start(*more, **where) as run:
            run.until(moment, pause=0.005)
            run.process.kill()
            assert run.ends() == -9

    kill_at((out / "run.json").exists, hold="initialise")
    with start(file_size=15_000) as run:  # a state takes some 20 kB
        assert run.ends() == 1 and "File too large" in run.output
    assert not results(out) and status(out)["state"] == "failed"

    temporary_server = environment(tmp_path / "home")
    kill_at(reached(out, 1), env=temporary_server, hold="forecast dab cycle 2")
    with start() as run:
        run.until(reached(out, 3))
        run.ctrl_c()
        assert run.ends() == 130 and "cycler rerun" in run.output
    assert status(out)["state"] == "incomplete"

    (out / "scores.csv").unlink(missing_ok=True)  # the failed attempt's
    kill_at((out / "scores.csv").exists, "--workers", 2, hold="exit")
    with start() as run:
        assert finishes(run)


def test_a_blow_up_is_not_retried_and_its_command_mends_it(serve, out, tmp_path):
    arguments = ["run", "bubble", *options(*TINY, *WILD, "arms=[dab]", "name=wild"), "--out", out]
    with Family([*arguments, "--workers", 1], serve.env, tmp_path / "log") as run:
        assert run.ends() == 1
    assert "forecast dab cycle 1 member 1 failed" in run.output and "model time" in run.output
    (flow_run,) = serve.find("flow_runs", flow_runs={"name": {"any_": ["wild"]}})
    assert flow_run["state_type"] == "FAILED"
    failed = {"state": {"type": {"any_": ["FAILED"]}}, "flow_run_id": {"any_": [flow_run["id"]]}}
    (task,) = wait_for(lambda: serve.find("task_runs", task_runs=failed))
    assert task["run_count"] == 1

    remedy = next(line for line in run.output.splitlines() if "cycler rerun" in line)
    with Family([*shlex.split(remedy)[1:], "--workers", 1], serve.env, tmp_path / "log") as run:
        assert run.ends() == 0
    assert status(out)["complete"]


def test_dask_loses_a_worker_and_then_its_scheduler(cluster, start, out, finishes):
    address, worker = cluster
    (scheduler,) = (
        p for p in psutil.Process().children() if {address, "scheduler"} <= {*p.cmdline()}
    )
    doomed, _ = worker("first"), worker("second")
    with start("--dask", address) as run:
        run.until(reached(out, 2))
        assert not run.members("LokyProcess")
        doomed.process.kill()
        assert finishes(run)

    shutil.rmtree(out)
    with start("--dask", address) as run:
        run.until(reached(out, 2))
        scheduler.kill()
        assert run.ends() == 1
    assert f"Lost the Dask scheduler at {address}" in run.output
    assert len(run.output.splitlines()) < 15 and status(out)["state"] == "incomplete"


def test_a_dask_worker_with_another_version_is_refused(cluster, start, out, tmp_path):
    address, worker = cluster
    older = tmp_path / "older/da_cycler-0.0.1.dist-info"
    older.mkdir(parents=True)
    (older / "METADATA").write_text("Metadata-Version: 2.1\nName: da-cycler\nVersion: 0.0.1\n")
    worker("older.log", PYTHONPATH=str(older.parent))
    with start("--dask", address) as run:
        assert run.ends() == 2 and "version 0.0.1" in run.output
    assert not results(out)


def test_a_dask_worker_that_cannot_see_the_run_is_refused(cluster, start, out):
    address, worker = cluster
    out.mkdir()
    hide = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', out]
    if not shutil.which("unshare") or subprocess.run([*hide, "true"]).returncode:
        pytest.skip("needs a mount namespace, to hide the test's folder from one worker")
    worker("blind", prefix=hide)
    with start("--dask", address) as run:
        assert run.ends() == 2 and f"cannot see {out}" in run.output
    assert not results(out)


def test_a_stopped_worker_is_reported_and_then_killed_by_the_time_limit(start, out, finishes):
    reported = out.with_name("reported")
    changes = {"report_stalls_after": 1, "time_out_on": str(reported)}
    with start("--workers", 1, *options("recovery.timeout=0.5"), changes=changes) as run:
        run.until(reached(out, 2))
        (worker,) = run.members("LokyProcess")
        worker.suspend()
        folder = RunDirectory.open(out)
        run.until(lambda: "recovery.timeout" in "".join(read_slow_steps(folder)), pause=0.1)
        run.until(lambda: "has been running for more than" in run.output, pause=0.1)
        reported.touch()
        assert finishes(run) and not worker.is_running()


def test_a_stopped_dask_worker_is_left_behind(cluster, start, out, finishes):
    address, worker = cluster
    stuck, _ = worker("first"), worker("second")
    with start("--dask", address, *options("recovery.timeout=10")) as run:
        run.until(reached(out, 2))
        stuck.process.send_signal(signal.SIGSTOP)
        assert finishes(run)


def test_a_dask_worker_that_stops_with_a_result_in_hand_is_left_behind(cluster, tmp_path):
    address, worker = cluster
    stuck = worker("first")

    class StopsOnce(DaskWorkers):
        def _wait(self, future, watch):
            super()._wait(future, watch)
            stuck.process.send_signal(signal.SIGSTOP)

    with closing(StopsOnce(address, tmp_path, kernels=())) as workers:
        with pytest.raises(TimedOut):
            workers.call(int, Watch(seconds=60))
        worker("second")
        wait_for(lambda: workers.size == 6)
        assert workers.call(float, Watch(seconds=60)) == 0
