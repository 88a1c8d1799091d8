"""`cycler schedule`, and what its schedules do on a real server."""

import json
import signal
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from da_cycler import InputError, load_config
from da_cycler.config.loading import apply_settings
from da_cycler.store.origin import Origin
from da_flows.commands.schedule import timing
from experiments import TINY, options, results
from servers import wait_for

SMALL = [*TINY, "arms=[dab]", "cycling.end=10"]
RELEASE = Path(__file__).parents[2] / "released/interfaces/12c019d.json"


@pytest.fixture
def schedule(serve, command):
    """Runs `cycler schedule`, and leaves no schedule behind."""

    def run(*arguments):
        with temporary_settings({PREFECT_API_URL: f"{serve.url}/api"}):
            code, printed = command("schedule", *arguments)
        assert code == 0
        return printed

    yield run
    serve.remove_schedules()


@pytest.mark.server
@pytest.mark.xdist_group("serve")
class TestOnTheServer:
    def test_it_fires_with_new_seeds_and_its_runs_can_be_compared(self, serve, schedule):
        printed = schedule("add", "vortex", "--every", "12s", *options(*SMALL, "name=timed"))
        label = printed.split()[2].rstrip(":")
        (added,) = serve.deployment("vortex")["schedules"]
        timed = {"created_by": {"id_": [added["id"]]}, "state": {"type": {"any_": ["COMPLETED"]}}}
        wait_for(lambda: len(serve.runs_of("vortex", **timed)) >= 2, 240, pause=1)
        listed = schedule("list")
        assert listed.startswith(f"{label}  timed ({TINY[0]}, ") and "none yet" not in listed
        schedule("remove", label)
        assert not serve.deployment("vortex")["schedules"]

        runs = serve.runs_of("vortex", **timed)[:2]
        folders = [serve.folder(run["id"]) for run in runs]
        seeds = [load_config(folder / "config.yaml").seed for folder in folders]
        slots = [datetime.fromisoformat(run["expected_start_time"]) for run in runs]
        assert seeds == [int(slot.timestamp()) for slot in slots]
        assert f"{slots[1]:%H:%M:%S} UTC" in printed
        first, second = (results(folder)["truth/cycle_000.nc"] for folder in folders)
        assert first != second

        comparison = serve.launch("compare", experiment="timed")
        assert serve.outcome(comparison) == "COMPLETED"
        out = serve.folder(comparison)
        assert f"(/reports/{out.name}/)" in serve.report_link(comparison)
        assert all(str(seed) in (out / "sweep.csv").read_text() for seed in seeds)

    def test_a_released_schedule_runs_its_config_and_outlives_its_neighbours(self, serve, schedule):
        """The release stored the whole config, with the keys that it knew."""
        keys = json.loads(RELEASE.read_text())["config bubble_tuned"]
        changes, stored = [*SMALL, "ensemble.size=4", "analysis.inflation=1.25", "seed=7"], {}
        apply_settings(stored, [*(f"{key}={value}" for key, _, value in keys), *changes])
        hopeless = serve.add_schedule("bubble", schedule={"cron": "0 6 31 4 *"})
        assert "cannot fire" in schedule("list")
        wait_for(lambda: "no coming date fits 0 6 31 4 *" in serve.output, 90)

        soon = datetime.now(UTC) + timedelta(seconds=20)
        hourly = {"interval": 3600, "anchor_date": soon.isoformat()}
        kept = serve.add_schedule("bubble", schedule=hourly, parameters={"config": stored})

        def its_runs():
            return serve.runs_of("bubble", created_by={"id_": [kept]})

        before = wait_for(its_runs, 60, pause=1)
        schedule("remove", hopeless[-8:])
        after = its_runs()[: len(before)]
        assert [run["id"] for run in after] == [run["id"] for run in before]
        assert after[-1]["state_name"] == "Scheduled"
        assert after[-1]["next_scheduled_start_time"] == before[-1]["next_scheduled_start_time"]

        assert serve.outcome(before[0]["id"]) == "COMPLETED"
        ran = load_config(serve.folder(before[0]["id"]) / "config.yaml")
        windows = [f"{key}={value}" for key, _, value in keys if key.startswith(("iau", "dfi"))]
        assert ran == load_config("bubble_tuned", [*changes, *windows])
        listed = schedule("list")
        due = [datetime.fromisoformat(run["expected_start_time"]) for run in before]
        assert f"last: Completed, {due[0]:%a %Y-%m-%d %H:%M:%S} UTC" in listed
        assert f"next: {due[1]:%a %Y-%m-%d %H:%M:%S} UTC" in listed

    def test_one_that_can_only_fail_is_paused_with_the_reason(self, serve, schedule):
        bad = serve.add_schedule("vortex", schedule={"interval": 3600}, parameters={"end": 10})
        wait_for(lambda: not serve.deployment("vortex")["schedules"][0]["active"], 60)
        reason = "cycling.end = 10: should be at least cycling.first"
        assert reason in schedule("list") and "paused" in schedule("list")
        notice = {"name": {"any_": [f"schedule {bad[-8:]} was paused"]}}
        (run,) = wait_for(lambda: serve.runs_of("vortex", **notice), 60)
        assert run["state_type"] == "FAILED" and reason in run["state"]["message"]
        wait_for(
            lambda: reason in str(serve.find("logs", logs={"flow_run_id": {"any_": [run["id"]]}})),
            60,
        )

    def test_only_a_paused_or_deleted_schedule_loses_its_overdue_runs(self, serve, schedule):
        every = kept, paused, deleted = [
            serve.add_schedule("small", schedule={"interval": 86400 + n}) for n in range(3)
        ]
        waiting = [
            wait_for(lambda each=each: serve.runs_of("small", created_by={"id_": [each]}), pause=1)
            for each in every
        ]
        overdue = [runs[0]["id"] for runs in waiting]
        serve.process.send_signal(signal.SIGSTOP)  # so that they stay in the queue
        try:
            past = {"scheduled_time": "2020-01-01T00:00:00Z"}
            for run_id in overdue:
                serve.set_state(run_id, "SCHEDULED", state_details=past)
            path = f"/deployments/{serve.deployment('small')['id']}/schedules"
            serve.client.patch(f"{path}/{paused}", json={"active": False}).raise_for_status()
            serve.request("DELETE", f"{path}/{deleted}")
        finally:
            serve.process.send_signal(signal.SIGCONT)
        assert serve.outcome(overdue[0]) == "COMPLETED"
        assert Origin.read(serve.folder(overdue[0])).schedule_id == kept
        assert [run["id"] for run in serve.runs_of("small", id={"any_": overdue})] == overdue[:1]


def test_a_schedules_timing():
    assert timing(None, "1h30m", "UTC").interval == timedelta(minutes=90)
    for line in "0 6 * * *", "0 6 29 2 *", "@daily":
        assert timing(line, None, "Europe/Berlin").timezone == "Europe/Berlin"
    for cron, every, zone, word in [
        (None, "30", "UTC", "--every 30"),
        (None, "-5m", "UTC", "--every -5m"),
        (None, "0s", "UTC", "--every 0s"),
        ("daily at six", None, "UTC", "--cron daily"),
        ("0 0 6 * * *", None, "UTC", "five fields"),
        ("0 6 31 4 *", None, "UTC", "never fires"),
        ("0 6 30,31 feb *", None, "UTC", "never fires"),
        ("0 6 * * *", None, "Mars/Olympus", "--timezone Mars"),
        ("0 6 * * *", "1d", "UTC", "one of"),
        (None, None, "UTC", "one of"),
    ]:
        with pytest.raises(InputError, match=word):
            timing(cron, every, zone)
