"""A failed run in Prefect's UI, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from da_cycler.report.status import status
from da_cycler.store.run_directory import RunDirectory
from da_cycler.store.timings import read_timings
from experiments import WILD, results, rewritten, stamps, tiny
from servers import wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("browser")]


def board(serve, run_id):
    found = serve.artifacts(run_id)
    return [each["data"] for each in found if str(each["key"]).startswith("status-")]


def fail(serve):
    run_id = serve.launch("bubble", config=tiny(*WILD, case="bubble").model_dump())
    assert serve.outcome(run_id) == "FAILED"
    return run_id


def test_one_click_on_retry_mends_a_wild_member(serve, page, screenshot):
    run_id = fail(serve)
    root = serve.folder(run_id)
    before = {name: stamp for name, stamp in stamps(root).items() if name in results(root)}

    def log():
        found = serve.find("logs", logs={"flow_run_id": {"any_": [run_id]}})
        return "\n".join(each["message"] for each in found)

    wait_for(lambda: "failed:" in log())
    assert log().count("forecast noda, da, dab cycle 1 member 1 failed:") == 1
    assert log().count("model time") == 1 and "Traceback" not in log()

    (progress,) = (each["data"] for each in serve.artifacts(run_id) if each["key"] == "progress")
    steps = int(re.search(r"(\d+) steps to do", log())[1])
    assert progress == pytest.approx(100 * (len(read_timings(RunDirectory.open(root))) - 1) / steps)

    page.goto(f"/v2/runs/flow-run/{run_id}?tab=Artifacts")
    page.get_by_role("link", name=re.compile("status-")).first.click()
    expect(page.get_by_text("1 #X#").first).to_be_visible()
    expect(page.get_by_text("Retry does the same").first).to_be_visible()
    screenshot(page, "failed-grid")
    page.goto(f"/v2/runs/flow-run/{run_id}")
    expect(page.get_by_text("member 1 failed").first).to_be_visible()
    screenshot(page, "failed")
    page.locator("main button[aria-haspopup=menu]").first.click()
    page.get_by_role("menuitem", name="Retry").click()
    page.get_by_role("button", name="Retry").click()
    wait_for(lambda: serve.run(run_id)["state_type"] != "FAILED")
    assert serve.outcome(run_id) == "COMPLETED"
    assert status(root)["complete"] and not rewritten(before, root) & set(before)
    (text,) = board(serve, run_id)
    assert "dab/1/1 runs with cfl" in text
    page.goto(f"/v2/runs/flow-run/{run_id}?tab=Artifacts")
    for name in "rmse", "scores", "status-", "report", "progress":
        expect(page.get_by_role("link", name=re.compile(rf"^[A-Z]+ {name}"))).to_have_count(1)
    screenshot(page, "retried")


def test_a_run_that_another_mended_says_so(serve):
    run_id = fail(serve)
    assert serve.outcome(serve.launch("rerun", run=serve.folder(run_id).name)) == "COMPLETED"
    assert serve.run(run_id)["state_name"] == "Mended"
    assert "mended later" in board(serve, run_id)[0]
