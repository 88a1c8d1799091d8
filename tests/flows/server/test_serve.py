"""`cycler serve`, its deployments and its schedules, on a real server."""

import socket
from datetime import datetime, timedelta

import pytest

from da_cycler import InputError, load_config
from da_cycler.report.status import status
from experiments import TINY, options, results, rewritten, stamps, tiny
from servers import Family, Serve, environment, free_port, wait_for

on_the_shared_server = pytest.mark.xdist_group("serve")
SMALL = ["arms=[dab]", "cycling.end=10"]


def call(env, folder, *arguments):
    with Family(arguments, env, folder / "call.log") as family:
        return family.ends(), family.output


@pytest.mark.server
@on_the_shared_server
class TestServe:
    def test_it_offers_the_deployments_on_loopback(self, serve):
        names = {deployment["name"] for deployment in serve.find("deployments")}
        assert names >= {"vortex", "bubble", "gravity_wave", "from-file", "rerun", "sweep"}
        assert serve.deployment("bubble")["parameters"]["config"]["case"]["nx"] == 160
        assert f"{serve.url}/v2/deployments" in serve.output
        listening = [
            c for p in serve.members() for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    def test_a_run_from_a_terminal_shows_up_and_can_be_mended(self, serve, pristine, tmp_path):
        out, name = tmp_path / "run", "{x} from a terminal"
        arguments = ["run", "vortex", *options(*TINY, f"name='{name}'"), "--out", out]
        code, printed = call(serve.env, tmp_path, *arguments)
        assert code == 0 and serve.url in printed
        (run,) = serve.find("flow_runs", flow_runs={"name": {"any_": [name]}})
        of_run = {"flow_run_id": {"any_": [run["id"]]}}

        def done():
            found = serve.find("task_runs", task_runs=of_run)
            return {task["name"]: task for task in found if task["state_type"] == "COMPLETED"}

        wait_for(lambda: len(done()) == sum(status(out)["steps"].values()) + 1, 60, pause=1)
        tasks = done()
        waits = {up["id"] for up in tasks["analyse dab cycle 2"]["task_inputs"]["wait_for"]}
        inputs = ["observe cycle 2", *(f"forecast dab cycle 2 member {m}" for m in range(3))]
        assert waits == {tasks[each]["id"] for each in inputs}
        assert "blend dab cycle 3 member 2" in tasks
        logs = serve.find("logs", logs=of_run | {"task_run_id": {"is_null_": True}})
        text = "\n".join(log["message"] for log in logs)
        assert f"Run directory: {out}" in text and "dab cycle 3, 30 s: forecast rmse rho" in text
        artifacts = {
            each["type"]: each["data"] for each in serve.find("artifacts", artifacts=of_run)
        }
        assert artifacts["progress"] == 100 and "rho_u" in artifacts["table"]
        assert artifacts["image"].startswith("data:image/png")

        (out / "da/cycle_002/analysis/member_001.nc").unlink()
        assert serve.outcome(serve.launch("rerun", run=str(out))) == "COMPLETED"
        assert results(out) == results(pristine)

    def test_runs_queue_and_stay_in_the_runs_folder(self, serve, tmp_path):
        (tmp_path / "c.yaml").write_text("case: {kind: vortex}\nname: /tmp/from a file")
        config = tiny(*SMALL, "name=../../up").model_dump()
        ids = [
            serve.launch("vortex", config=config),
            serve.launch("from-file", path=str(tmp_path / "c.yaml"), settings=[*TINY, *SMALL]),
            serve.launch("rerun", run="../elsewhere"),
        ]
        assert [serve.outcome(each) for each in ids] == ["COMPLETED", "COMPLETED", "FAILED"]
        first, second, third = map(serve.run, ids)
        assert (first["name"], second["name"]) == ("../../up", "/tmp/from a file")
        assert first["end_time"] < second["start_time"]
        assert "not a run directory" in third["state"]["message"]
        assert all(status(serve.folder(each))["complete"] for each in ids[:2])
        assert load_config(serve.folder(ids[0]) / "config.yaml").seed == 1
        assert not (serve.runs.parent / "elsewhere").exists()

    def test_a_schedule_fires_twice_with_different_seeds(self, serve, tmp_path):
        settings = options(*TINY, *SMALL, "name=timed")
        code, printed = call(
            serve.env, tmp_path, "schedule", "add", "vortex", "--every", "12s", *settings
        )
        assert code == 0
        label = printed.split()[2].rstrip(":")
        try:
            assert label in call(serve.env, tmp_path, "schedule", "list")[1]
            timed = {"name": {"any_": ["timed"]}, "state": {"type": {"any_": ["COMPLETED"]}}}
            wait_for(lambda: len(serve.find("flow_runs", flow_runs=timed)) >= 2, 240, pause=1)
        finally:
            assert call(serve.env, tmp_path, "schedule", "remove", label)[0] == 0
        assert not serve.deployment("vortex")["schedules"]
        runs = serve.find("flow_runs", flow_runs=timed)[:2]
        folders = [serve.folder(run["id"]) for run in runs]
        seeds = [load_config(folder / "config.yaml").seed for folder in folders]
        slots = [datetime.fromisoformat(run["expected_start_time"]) for run in runs]
        assert seeds == [int(slot.timestamp()) for slot in slots] and seeds[0] != seeds[1]
        assert (
            results(folders[0])["truth/cycle_000.nc"] != results(folders[1])["truth/cycle_000.nc"]
        )


@pytest.mark.server
def test_a_restart_keeps_the_schedules_and_frees_the_queue(tmp_path):
    config = tiny("cycling.end=150", "arms=[dab]").model_dump()
    password = {"PREFECT_SERVER_API_AUTH_STRING": "me:secret"}
    with Serve(tmp_path) as serve:
        cron = ["--cron", "0 6 1 1 *", "--timezone", "Europe/Berlin"]
        assert call(serve.env, tmp_path, "schedule", "add", "bubble", *cron)[0] == 0
        dead = serve.launch("vortex", config=config)
        serve.until(lambda: list(serve.runs.glob("*/dab/cycle_002")))
        serve.process.kill()
        serve.process.wait()
        wait_for(lambda: not serve.members(), seconds=20)
    root = serve.folder(dead)
    before = {name: stamp for name, stamp in stamps(root).items() if name.endswith(".nc")}

    with Serve(tmp_path, auth=("me", "secret"), **password) as serve:
        assert serve.client.post("/flows/filter", auth=("me", "wrong")).status_code == 401
        assert serve.outcome(dead) == "CRASHED"
        retry = {"state": {"type": "SCHEDULED", "name": "AwaitingRetry"}}
        serve.request("POST", f"/flow_runs/{dead}/set_state", **retry)
        assert serve.outcome(dead) == "COMPLETED"
        assert status(root)["complete"] and not rewritten(before, root) & set(before)

        serve.launch("vortex", config=config | {"name": "second"})
        serve.until(lambda: list(serve.runs.glob("second*/dab/cycle_002")))
        serve.ctrl_c()
        assert serve.ends() == 0

    with Serve(tmp_path) as serve:
        _, printed = call(serve.env, tmp_path, "schedule", "list")
        assert "0 6 1 1 * (Europe/Berlin)" in printed and "active" in printed

        # With a server of the user's own, given by a profile, none is started.
        home = tmp_path / "other"
        home.mkdir()
        profile = f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{serve.url}/api"\n'
        (home / "profiles.toml").write_text(profile)
        with Family(["serve"], environment(home), tmp_path / "other.log") as other:
            other.until(lambda: f"Open {serve.url}" in other.output)
            assert not other.members("da_flows.server.process")
            other.process.terminate()
            assert other.ends() == 0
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


def test_a_schedules_timing():
    from da_flows.commands.schedule import timing

    assert timing(None, "1h30m", "UTC").interval == timedelta(minutes=90)
    assert timing("0 6 * * *", None, "Europe/Berlin").timezone == "Europe/Berlin"
    for cron, every, zone, word in [
        (None, "30", "UTC", "--every 30"),
        (None, "-5m", "UTC", "--every -5m"),
        (None, "0s", "UTC", "--every 0s"),
        ("daily at six", None, "UTC", "--cron daily"),
        ("0 6 * * *", None, "Mars/Olympus", "--timezone Mars"),
        ("0 6 * * *", "1d", "UTC", "one of"),
        (None, None, "UTC", "one of"),
    ]:
        with pytest.raises(InputError, match=word):
            timing(cron, every, zone)
