"""A server on PostgreSQL, whose lists have short pages, and a work pool on it."""

import json
from pathlib import Path

import pytest

from da_cycler.report.status import status
from da_flows.deployments.site import SITE
from experiments import CYCLER
from servers import Family, Serve, call, postgresql, wait_for

MODEL = """
def forecast(state, start, end, record, **parameters):
    with open(record, "w") as file:
        file.write(repr(parameters))
    return state
"""
PARAMETERS = {"nu": 1e23, "drag": 2.0, "steps": 2, "layers": {"surface": 1, "mid": 2, "deep": 3}}


@pytest.mark.server
def test_postgresql_and_a_work_pool_run_what_a_terminal_would(tmp_path):
    start, record = Path(__file__).parents[3] / "examples/lorenz96/start.nc", tmp_path / "record"
    config = {
        "model": {"function": "m.py:forecast", "parameters": PARAMETERS | {"record": str(record)}},
        "ensemble": {"files": str(start), "size": 2, "perturb": {"u": 1}},
        "truth": {"file": str(start)},
        "cycling": {"interval": 1, "end": 1},
    }
    (tmp_path / "m.py").write_text(MODEL)
    (tmp_path / "zonal.yaml").write_text(json.dumps(config))
    with postgresql() as database:
        settings = {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": database,
            "PREFECT_SERVER_API_DEFAULT_LIMIT": "3",
        }
        with Serve(tmp_path, "--configs", ".", **settings) as serve:
            zonal = serve.deployment("zonal")
            assert list(zonal["parameters"]["config"]["model"]["parameters"]) != list(PARAMETERS)
            assert serve.outcome(serve.launch("zonal")) == "COMPLETED"
            assert record.read_text() == repr(PARAMETERS)

            serve.add_schedule("zonal", schedule={"interval": 3600}, parameters={"end": 0.5})
            wait_for(lambda: "Paused the schedule" in serve.output, 60)
            assert "zonal, every 1:00:00" in call(serve.env, tmp_path, "schedule", "list")[1]

            # The UI's Duplicate copies these, and leaves the entrypoint out.
            copy = {key: zonal[key] for key in ("flow_id", "parameters", "tags")}
            serve.request("POST", "/work_pools/", name="pool", type="process")
            serve.request("POST", "/deployments/", **copy, name="copy", work_pool_name="pool")
            wait_for(lambda: serve.deployment("copy")["entrypoint"], 60)
            run_id = serve.launch("copy", settings={"model": {"parameters": {"nu": 3e20}}})
            env = serve.env | {"PREFECT_API_URL": f"{serve.url}/api"}
            assert SITE not in env
            words = ["worker", "start", "--pool", "pool", "--run-once", "--install-policy", "never"]
            prefect = Path(CYCLER).with_name("prefect")
            with Family(words, env, tmp_path / "worker.log", prefect, cwd=tmp_path):
                assert serve.outcome(run_id) == "COMPLETED"
            assert status(serve.folder(run_id))["complete"]
            assert record.read_text() == repr(PARAMETERS | {"nu": 3e20})
