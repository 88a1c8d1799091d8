"""A user's program under real flows and workers: the same bits, and no process left behind."""

import pytest

from da_cycler.report.status import status
from experiments import options, results, run_here
from own_models import CHILDREN, alive, noted, ring
from servers import Steered, wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("disturbances")]

HANG = CHILDREN + "print('stuck here', flush=True); time.sleep(600)"


@pytest.fixture
def hanging(tmp_path):
    """The bits that the run has if its program never hangs."""
    expected = results(
        run_here(ring(tmp_path, "command", "arms=[da]"), tmp_path / "clean").run.root
    )
    (tmp_path / "fault").write_text(HANG)
    return expected


@pytest.fixture
def start(serve, tmp_path):
    def start(*more, **changes):
        arguments = [
            "run",
            tmp_path / "ring.yaml",
            *options("arms=[da]"),
            "--out",
            tmp_path / "run",
        ]
        arguments += more or ["--workers", 1]
        return Steered(arguments, serve.env, tmp_path / "log", changes=changes)

    return start


def hangs(run, folder, times):
    run.until(lambda: len(noted(folder)) == 3 * times)


def all_gone(folder):
    return wait_for(lambda: not alive(noted(folder)), 20)


def test_a_killed_worker_a_killed_flow_and_ctrl_c_on_dask(hanging, cluster, start, tmp_path):
    with start() as run:
        hangs(run, tmp_path, 1)
        run.members("LokyProcess")[0].kill()
        hangs(run, tmp_path, 2)
        assert not alive(noted(tmp_path)[:3])
        run.process.kill()
        assert run.ends() == -9 and all_gone(tmp_path)
    address, worker = cluster
    worker("first")
    with start("--dask", address) as run:
        hangs(run, tmp_path, 3)
        run.ctrl_c()
        assert run.ends() == 130 and all_gone(tmp_path)
    (tmp_path / "fault").unlink()
    with start("--dask", address) as run:
        assert run.ends() == 0
    assert results(tmp_path / "run") == hanging


def test_a_member_that_always_reaches_the_time_limit_is_lost(start, tmp_path):
    ring(tmp_path, "command")
    stuck = str(tmp_path / "stuck")
    (tmp_path / "fault").write_text(HANG.replace("time.sleep", f"open({stuck!r}, 'w'); time.sleep"))
    limits = options("recovery={timeout: 0.5, min_members: 2}")
    with start("--workers", 1, *limits, time_out_on=stuck) as run:
        assert run.ends() == 0 and "da lost member 1 in cycle 2" in run.output
    (lost,) = status(tmp_path / "run")["lost"]
    assert "time limit of 0.5 s" in lost["reason"] and "stuck here" in lost["reason"]
    assert len(noted(tmp_path)) == 12 and all_gone(tmp_path)
    assert len(list(tmp_path.glob("run/failed/*/input.nc"))) == 4


def test_a_served_program_is_cancelled_and_retried(hanging, serve, tmp_path):
    run_id = serve.launch("from-file", path=str(tmp_path / "ring.yaml"), settings=["arms=[da]"])
    wait_for(lambda: len(noted(tmp_path)) == 3)
    serve.request("POST", f"/flow_runs/{run_id}/set_state", state={"type": "CANCELLING"})
    assert serve.outcome(run_id) == "CANCELLED" and all_gone(tmp_path)
    (tmp_path / "fault").unlink()
    retry = {"type": "SCHEDULED", "name": "AwaitingRetry"}
    serve.request("POST", f"/flow_runs/{run_id}/set_state", state=retry, force=True)
    assert serve.outcome(run_id) == "COMPLETED" and results(serve.folder(run_id)) == hanging
