"""`cycler serve` and its deployments, on a real server."""

import os
import re
import shutil
import signal
import socket
from datetime import UTC, datetime, timedelta

import pytest

from da_cycler import load_config
from da_cycler.report.status import status
from da_cycler.store.lock import is_live
from da_cycler.store.origin import Origin
from experiments import TINY, WILD, options, results, rewritten, stamps, tiny
from servers import Family, Serve, call, environment, free_port, wait_for

on_the_shared_server = pytest.mark.xdist_group("serve")
SMALL = ["arms=[dab]", "cycling.end=10"]
HOUR = timedelta(hours=1)
IMPATIENT = {"PREFECT_CLIENT_MAX_RETRIES": "2"}  # or a lost server takes a minute to notice


@pytest.mark.server
@on_the_shared_server
class TestServe:
    def test_it_offers_the_deployments_on_loopback(self, serve):
        names = {deployment["name"] for deployment in serve.find("deployments")}
        assert names >= {"vortex", "bubble", "small", "from-file", "rerun", "sweep", "compare"}
        assert serve.deployment("bubble")["parameters"]["config"]["case"]["nx"] == 160
        assert f"{serve.url}/v2/deployments" in serve.output
        assert f"{serve.url}/reports/\n" in serve.output
        listening = [
            c for p in serve.members() for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    def test_a_run_from_a_terminal_shows_up_and_can_be_mended(self, serve, pristine, tmp_path):
        out, name = serve.runs / "by hand" / "run (1)", "{x} from a terminal"
        arguments = ["run", "vortex", *options(*TINY, f"name='{name}'"), "--out", out]
        arguments += ["--workers", 1]
        code, printed = call(serve.env, tmp_path, *arguments)
        assert code == 0 and serve.url in printed
        (run,) = serve.find("flow_runs", flow_runs={"name": {"any_": [name]}})
        of_run = {"flow_run_id": {"any_": [run["id"]]}}

        def done():
            found = serve.find("task_runs", task_runs=of_run)
            return {task["name"]: task for task in found if task["state_type"] == "COMPLETED"}

        wait_for(lambda: len(done()) == 2 + 3 * (2 + 2 + 3 + 4) + 1, 60, pause=1)
        tasks = done()
        waits = {up["id"] for up in tasks["analyse dab cycle 2"]["task_inputs"]["wait_for"]}
        assert waits == {tasks[each]["id"] for each in ("observe cycle 2", "forecast dab cycle 2")}
        assert "blend dab cycle 3" in tasks
        logs = serve.find("logs", logs=of_run | {"task_run_id": {"is_null_": True}})
        text = "\n".join(log["message"] for log in logs)
        assert f"Run directory: {out}" in text and "dab cycle 3, 30 s: forecast rmse rho" in text
        artifacts = {
            each["type"]: each["data"] for each in serve.find("artifacts", artifacts=of_run)
        }
        assert artifacts["progress"] == 100 and "rho_u" in artifacts["table"]
        assert artifacts["image"].startswith("data:image/png")
        route = "(/reports/by%20hand/run%20%281%29/)"
        assert route in serve.report_link(run["id"])

        (out / "da/cycle_002/analysis/member_001.nc").unlink()
        assert serve.outcome(again := serve.launch("rerun", run=str(out))) == "COMPLETED"
        assert results(out) == results(pristine)
        assert route in serve.report_link(again)
        origin = Origin.read(out)
        assert (origin.name, origin.flow_run_id) == (name, again) and TINY[0] in origin.changes

    def test_a_terminals_failure_shows_once(self, serve, tmp_path):
        out, wild = tmp_path / "run", options(*TINY, *WILD, "arms=[noda]", "name=wild one")
        code, printed = call(
            serve.env, tmp_path, "run", "bubble", *wild, "--out", out, "--workers", 1
        )
        (run,) = serve.find("flow_runs", flow_runs={"name": {"any_": ["wild one"]}})
        message, log = run["state"]["message"], serve.log_of(run["id"])
        assert (code, run["state_type"]) == (1, "FAILED") and f"Error: {message}\n" in printed
        assert log.count("member 1 failed") == 1 and "Traceback" not in log
        link = serve.report_link(run["id"])
        assert str(out / "report.html") in link and "/reports/" not in link

        assert call(serve.env, tmp_path, "rerun", out, "--workers", 1)[0] == 0
        assert serve.find("flow_runs", flow_runs={"name": {"any_": ["rerun of run"]}})

    def test_runs_queue_and_stay_in_the_runs_folder(self, serve, tmp_path):
        (tmp_path / "c.yaml").write_text("case: {kind: vortex}\nname: /tmp/from a file")
        config = tiny(*SMALL, "name=../../up").model_dump()
        ids = [
            serve.launch("vortex", config=config),
            serve.launch("from-file", path=str(tmp_path / "c.yaml"), settings=[*TINY, *SMALL]),
            serve.launch("rerun", run="../elsewhere"),
        ]
        wait_for(lambda: serve.run(ids[0])["state_type"] != "SCHEDULED")
        assert serve.run(ids[2])["state_type"] == "SCHEDULED"
        assert [serve.outcome(each) for each in ids] == ["COMPLETED", "COMPLETED", "FAILED"]
        first, second, third = map(serve.run, ids)
        assert first["end_time"] < second["start_time"]
        assert "not a run directory" in third["state"]["message"]
        log = serve.log_of(ids[2])
        assert log.count(third["state"]["message"]) == log.count("not a run directory") == 1
        assert "Traceback" not in log + serve.output and "capacity" not in serve.output
        assert not re.search(rf"{serve.url}/(?!v2/|reports/)", serve.output)
        assert all(status(serve.folder(each))["complete"] for each in ids[:2])
        ran = load_config(serve.folder(ids[0]) / "config.yaml")
        assert ran.model_dump() == config | {"seed": 1}
        assert not (serve.runs.parent / "elsewhere").exists()

        # Retry needs only the folder, and never begins again from nothing.
        (tmp_path / "c.yaml").unlink()
        (lost := serve.folder(ids[1]) / "dab/cycle_001/scores.nc").unlink()
        assert serve.retry(ids[1]) == "COMPLETED" and lost.exists()
        shutil.rmtree(root := serve.folder(ids[0]))
        assert serve.retry(ids[0]) == "FAILED" and not root.exists()
        assert f"{root}: this run's folder is gone" in serve.run(ids[0])["state"]["message"]

    def test_a_pause_ends_by_itself_and_a_late_cancel_changes_nothing(self, serve):
        config = tiny("cycling.end=300", "arms=[dab]").model_dump()
        run_id = serve.launch("vortex", config=config)
        serve.until(lambda: (root := serve.folder(run_id)) and (root / "dab/cycle_001").exists())
        until = (datetime.now(UTC) + timedelta(seconds=20)).isoformat()
        as_in_the_ui = {"pause_timeout": until, "pause_reschedule": True}
        serve.set_state(run_id, "PAUSED", name="Suspended", state_details=as_in_the_ui)
        wait_for(lambda: not is_live(serve.folder(run_id)))
        assert not (serve.folder(run_id) / "failures.json").exists()
        assert serve.outcome(run_id) == "COMPLETED" and status(serve.folder(run_id))["complete"]
        keys = [artifact["key"] for artifact in serve.artifacts(run_id)]
        assert len(keys) == len(set(keys)) == 5

        serve.set_state(run_id, "CANCELLING")
        assert serve.outcome(run_id) == "COMPLETED" and "Traceback" not in serve.output

    def test_a_killed_terminals_run_and_its_tasks_stop_showing_as_running(self, serve, tmp_path):
        out = tmp_path / os.fsdecode("Läufe".encode("latin-1"))
        long = options(*TINY, "cycling.end=9000", "name=killed")
        arguments = ["run", "vortex", *long, "--out", out, "--workers", 1]
        with Family(arguments, serve.env, tmp_path / "log") as terminal:
            terminal.until((out / "dab/cycle_004").exists)
            run_id = Origin.read(out).flow_run_id
            wait_for(lambda: serve.open_tasks(run_id))
            assert serve.run(run_id)["state_type"] == "RUNNING"
        assert serve.outcome(run_id) == "CRASHED" and "Traceback" not in terminal.output
        wait_for(lambda: not serve.open_tasks(run_id), 120, pause=1)

    def test_a_sweep_may_name_a_served_config(self, serve):
        run_id = serve.launch("sweep", config="small", vary=["analysis.inflation=1.1"])
        assert serve.outcome(run_id) == "COMPLETED"
        (point,) = serve.folder(run_id).glob("*/*/config.yaml")
        assert load_config(point).analysis.localisation.radius == 900


@pytest.mark.server
def test_a_restart_keeps_the_schedules_and_frees_the_queue(tmp_path):
    config = tiny("cycling.end=150", "arms=[dab]").model_dump()
    password = {"PREFECT_SERVER_API_AUTH_STRING": "me:secret"}
    with Serve(tmp_path) as serve:
        cron = ["--cron", "0 6 1 1 *", "--timezone", "Europe/Berlin"]
        assert call(serve.env, tmp_path, "schedule", "add", "bubble", *cron)[0] == 0
        daily = {"interval": 86400, "anchor_date": (datetime.now(UTC) - HOUR).isoformat()}
        serve.add_schedule("gravity_wave", schedule=daily)
        missed = wait_for(lambda: serve.runs_of("gravity_wave"), pause=1)[-1]["id"]
        dead = serve.launch("vortex", config=config)
        serve.until(lambda: list(serve.runs.glob("*/dab/cycle_002")))
        due = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2020-01-01T00:00:00Z"}}
        serve.request("POST", f"/flow_runs/{missed}/set_state", state=due, force=True)
        serve.process.kill()
        serve.process.wait()
        wait_for(lambda: not serve.members(), seconds=20)
    root = serve.folder(dead)
    before = {name: stamp for name, stamp in stamps(root).items() if name.endswith(".nc")}

    (elsewhere := tmp_path / "elsewhere").mkdir()
    with Serve(elsewhere, auth=("me", "secret"), home=tmp_path / "home", **password) as serve:
        assert serve.client.post("/flows/filter", auth=("me", "wrong")).status_code == 401
        assert serve.outcome(dead) == "CRASHED"
        assert missed not in [run["id"] for run in serve.runs_of("gravity_wave")]
        assert serve.retry(dead) == "COMPLETED" and not serve.folder(dead)
        wait_for(lambda: not serve.open_tasks(dead), 60)
        link = re.search(r"\((/reports/.*)\)", serve.report_link(dead))[1]
        assert link == f"/reports/{root.name}/" and serve.client.get(serve.url + link).is_success
        assert status(root)["complete"] and not rewritten(before, root) & set(before)

        serve.launch("vortex", config=config | {"name": "second"})
        serve.until(lambda: list(serve.runs.glob("second*/dab/cycle_002")))
        serve.ctrl_c()
        assert serve.ends() == 0

    with Serve(tmp_path, **IMPATIENT) as serve:
        _, printed = call(serve.env, tmp_path, "schedule", "list")
        assert "0 6 1 1 * (Europe/Berlin)" in printed and "active" in printed

        # With a server of the user's own, given by a profile, none is started.
        home = tmp_path / "other"
        home.mkdir()
        profile = f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{serve.url}/api"\n'
        (home / "profiles.toml").write_text(profile)
        env = environment(home, **IMPATIENT)
        with Family(["serve"], env, tmp_path / "other.log", cwd=home) as other:
            other.until(lambda: f"Open {serve.url}" in other.output)
            assert not other.members("da_flows.server.process")

            # The owner of a server that dies starts it again, and the other waits for that.
            serve.process.send_signal(signal.SIGSTOP)
            serve.members("da_flows.server.process")[0].kill()
            other.until(lambda: "Lost the Prefect server" in other.output, pause=0.2)
            serve.process.send_signal(signal.SIGCONT)
            other.until(lambda: "The Prefect server is back" in other.output, pause=0.2)
            serve.until(lambda: serve.output.count("Open http") == 2, pause=0.2)
            assert other.output.count("Lost the Prefect server") == 1
            assert "Traceback" not in serve.output

            other.process.terminate()
            assert other.ends() == 0
        assert not any(deployment["paused"] for deployment in serve.find("deployments"))
        assert (home / "profiles.toml").read_text() == profile


@pytest.mark.server
def test_refusals(tmp_path):
    env = environment(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert call(env, tmp_path, "serve", "--port", port) == (
            2,
            f"Error: Port {port} is in use. Choose another with --port.\n",
        )
        # The port is taken, so even without the guard nothing could listen beyond loopback.
        code, printed = call(env, tmp_path, "serve", "--port", port, "--host", "0.0.0.0")
        assert code == 2 and "PREFECT_SERVER_API_AUTH_STRING" in printed
    code, printed = call(env, tmp_path, "schedule", "list")
    assert code == 2 and "cycler serve" in printed
    env["PREFECT_API_URL"] = f"http://127.0.0.1:{free_port()}/api"
    code, printed = call(env, tmp_path, "run", "vortex", *options(*TINY), "--out", tmp_path / "run")
    assert code == 2 and "does not answer" in printed
