"""Sweeps as real processes, against a real server."""

from datetime import UTC, datetime

import pandas as pd
import pytest

from da_cycler.report.status import status
from da_cycler.sweep.grid import SweepGrid
from experiments import TINY, options, results, rewritten, run_here, stamps
from servers import Family, wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("browser")]

# Observations this poor leave the inflation unchecked, and 100 then makes the density negative.
SETTINGS = [*TINY, "arms=[noda, dab]", "observations.noise=1000"]


def test_a_sweep_survives_divergence_ctrl_c_and_a_dead_worker_and_then_grows(serve, tmp_path):
    out, begun = tmp_path / "sweep", datetime.now(UTC).isoformat()

    def start(values):
        grid = ["--vary", f"analysis.inflation={values}", "--workers", 1]
        arguments = ["sweep", "vortex", *options(*SETTINGS), *grid, "--out", out]
        return Family(arguments, serve.env, tmp_path / "log")

    with start("100,1") as sweep:
        sweep.until(lambda: list(out.glob("*/*/failures.json")), pause=0.005)
        sweep.ctrl_c()
        assert sweep.ends() != 0
        assert "2 settings × 1 seed = 2 points" in sweep.output
        assert "The same command continues" in sweep.output
    assert not (out / "sweep.csv").exists()
    made = {name: stamp for name, stamp in stamps(out).items() if name.endswith(".nc")}

    with start("100,1,1.2") as sweep:
        sweep.until(lambda: list(out.glob("inflation_1.2*/*/dab/cycle_001")), pause=0.005)
        (worker,) = sweep.members("LokyProcess")
        worker.kill()
        assert sweep.ends() == 0
        assert (
            "dab diverged" in sweep.output and "Best for dab: analysis.inflation=1" in sweep.output
        )
        assert "Best for noda" not in sweep.output
    assert not made.keys() & rewritten(made, out)

    def tasks():
        return serve.find("task_runs", flow_runs={"start_time": {"after_": begun}})

    assert wait_for(lambda: any(task["run_count"] == 2 for task in tasks()), 60)
    points = {f"analysis.inflation={value}, seed=1" for value in (100, 1, 1.2)}
    steps = {task["name"]: task["run_count"] for task in tasks() if task["name"] not in points}
    assert points <= {task["name"] for task in tasks()}
    assert steps.pop("analysis.inflation=100, seed=1: analyse dab cycle 1") == 1
    assert list(steps.values()) == [2], "only the killed step has a task, and a second try"

    table = pd.read_csv(out / "sweep.csv")
    lost = (table["analysis.inflation"] == 100) & (table["arm"] == "dab")
    assert len(table) == 3 * 2 * 5
    assert table["status"].eq("diverged").equals(lost) and table["rmse"].isna().equals(lost)
    (point,) = SweepGrid("vortex", SETTINGS, ["analysis.inflation=1.2"]).points
    assert status(out / point.folder)["complete"]
    assert results(out / point.folder) == results(run_here(point.config, tmp_path / "one").run.root)

    before = stamps(out)
    with start("100,1,1.2") as sweep:
        assert sweep.ends() == 0 and "0 to do" in sweep.output
    assert rewritten(before, out) == {"sweep.csv", "report.html"}


def test_a_sweep_on_dask_loses_a_worker_and_gives_the_same_bits(serve, cluster, tmp_path):
    address, worker = cluster
    doomed, _ = worker("first"), worker("second")
    out, vary = tmp_path / "sweep", "analysis.inflation=1,1.2"
    arguments = ["sweep", "vortex", *options(*TINY), "--vary", vary, "--seeds", 2, "--out", out]
    with Family([*arguments, "--dask", address], serve.env, tmp_path / "log") as sweep:
        sweep.until(lambda: list(out.glob("*/*/dab/cycle_001")), pause=0.005)
        assert not sweep.members("LokyProcess")
        doomed.process.kill()
        assert sweep.ends() == 0
    for n, point in enumerate(SweepGrid("vortex", TINY, [vary], seeds=2).points):
        alone = run_here(point.config, tmp_path / str(n)).run.root
        assert results(out / point.folder) == results(alone)


def test_the_deployment_runs_a_sweep_as_one_flow_run_and_retry_continues_it(serve):
    vary = ["analysis.localisation.size=3,7"]
    run = serve.launch("sweep", vary=vary, settings=[*TINY, "arms=[noda, da]", "cycling.end=200"])
    root = wait_for(lambda: serve.folder(run))
    wait_for(lambda: list(root.glob("*/*/da/cycle_002")), pause=0.005)
    serve.members("prefect.engine")[0].kill()  # the flow run's own process
    assert serve.outcome(run) == "CRASHED" and not (root / "sweep.csv").exists()
    made = {name: stamp for name, stamp in stamps(root).items() if name.endswith(".nc")}

    retry = {"type": "SCHEDULED", "name": "AwaitingRetry"}
    serve.request("POST", f"/flow_runs/{run}/set_state", state=retry)
    assert serve.outcome(run) == "COMPLETED" and not made.keys() & rewritten(made, root)
    table = pd.read_csv(root / "sweep.csv")
    assert table.groupby("analysis.localisation.size")["rmse"].count().to_dict() == {3: 10, 7: 10}
    (best,) = serve.find(
        "artifacts", artifacts={"key": {"any_": ["best"]}}, flow_runs={"id": {"any_": [run]}}
    )
    assert "analysis.localisation.size=" in best["data"] and "noda" not in best["data"]
