"""Quick steps share a task, and slow ones do not."""

from collections import Counter

import pytest

from da_cycler.progress.grouping import Grouping
from da_cycler.progress.run_start import start_run
from da_cycler.report.status import status
from experiments import TINY, options, results, run_here, tiny
from servers import Steered, wait_for


def names(root, seconds, *settings):
    """The tasks with their numbers of steps, if each step takes that long."""
    with start_run(tiny("arms=[dab]", *settings), root) as job:
        for step in job.steps:
            job.slow_steps.ended(step, seconds)
        grouping = Grouping(job)
        groups = {place: grouping.of(place) for place in job.steps.places}
    found = Counter(group.name if group else str(place) for place, group in groups.items())
    assert all(found[group.name] == group.size for group in groups.values() if group)
    return found


def test_slow_members_keep_a_task_each(tmp_path):
    found = names(tmp_path, 5.0, "cycling.end=100")
    assert set(found.values()) == {1} and "forecast dab cycle 9 member 2" in found


def test_quick_members_share_one(tmp_path):
    found = names(tmp_path, 0.3, "cycling.end=100")
    assert found["forecast dab cycle 9"] == found["blend dab cycle 9"] == 3
    assert found["analyse dab cycle 9"] == 1


def test_quick_cycles_share_one(tmp_path):
    found = names(tmp_path, 1 / 64, "cycling.end=1000")
    assert found["forecast dab cycle 3"] == 3
    assert found["dab cycles 4 to 83"] == 80 * 8 and found["dab cycles 84 to 100"] == 17 * 8
    assert found["truth cycles 4 to 100"] == 97 * 2


@pytest.mark.server
@pytest.mark.xdist_group("serve")
def test_a_step_that_is_killed_among_many_is_named_and_retried_alone(serve, tmp_path):
    settings, out = ["arms=[da]", "cycling.end=300", "name=stretch"], tmp_path / "run"
    arguments = ["run", "vortex", *options(*TINY, *settings), "--out", out, "--workers", 1]
    quick = {"take_steps_to_last": 1 / 64}
    with Steered(arguments, serve.env, tmp_path / "log", "forecast da cycle 25", quick) as run:
        run.until((out / "da/cycle_012").exists, pause=0.005)
        run.members("LokyProcess")[0].kill()
        assert run.ends() == 0
    assert status(out)["complete"]
    assert results(out) == results(run_here(tiny(*settings), tmp_path / "plain").run.root)

    (flow_run,) = serve.find("flow_runs", flow_runs={"name": {"any_": ["stretch"]}})

    def tasks():
        found = serve.find("task_runs", task_runs={"flow_run_id": {"any_": [flow_run["id"]]}})
        ended = all(task["state_type"] == "COMPLETED" for task in found)
        return ended and any(task["name"] == "report" for task in found) and found

    found = wait_for(tasks, 60, pause=1)
    assert any(task["name"].startswith("da cycles ") for task in found)
    (again,) = (task["name"] for task in found if task["run_count"] > 1)
    assert " cycle " in again and ("member" in again or not again.startswith("forecast da"))
