"""Prefect's UI in a real browser, as a user meets it."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from da_cycler import load_config
from da_cycler.progress.rerun import resume
from da_cycler.report.status import status
from experiments import WILD, results, rewritten, stamps, tiny
from servers import wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

pytestmark = [
    pytest.mark.server,
    pytest.mark.xdist_group("serve"),
    pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH"),
]
expect.set_options(timeout=60_000)


@pytest.fixture
def page(serve):
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[offline])
        page = browser.new_page(viewport={"width": 1280, "height": 900}, base_url=serve.url)
        page.set_default_timeout(60_000)
        yield page
        browser.close()


def screenshot(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def test_launch_from_the_form(serve, page):
    page.goto(f"/v2/deployments/deployment/{serve.deployment('vortex')['id']}/run")
    members = page.get_by_role("spinbutton", name="Members")
    expect(members).to_have_value("10")
    expect(page.get_by_role("spinbutton", name="Interval (s)")).to_have_value("25")
    screenshot(page, "form")
    page.get_by_role("textbox", name="Name", exact=True).fill("from the form")
    for label, value in {"Cells in x": 32, "Cells in z": 32, "End (s)": 100, "Members": 1}.items():
        page.get_by_role("spinbutton", name=label).fill(str(value))
    submit = page.get_by_role("button", name="Submit")
    before = {run["id"] for run in serve.find("flow_runs")}

    def launched():
        return [run["id"] for run in serve.find("flow_runs") if run["id"] not in before]

    submit.click()
    assert "greater than or equal to 2" in members.evaluate("input => input.validationMessage")
    members.fill("4")
    cfl, refusal = page.get_by_role("spinbutton", name="CFL"), page.get_by_text("minimum of 0")
    cfl.fill("-1")
    submit.click()
    expect(refusal).to_be_visible()
    cfl.scroll_into_view_if_needed()
    screenshot(page, "refused")
    assert not launched()

    cfl.fill("0.425")
    with page.expect_response(lambda response: "validate" in response.url):
        submit.click()
    page.wait_for_timeout(3000)
    if not launched():  # after a corrected field, Prefect's first click only clears the error
        submit.click()
    (run_id,) = wait_for(launched, 60)
    assert serve.outcome(run_id) == "COMPLETED"
    config = load_config(serve.folder(run_id) / "config.yaml")
    changes = ["name=from the form", "case.nx=32", "case.nz=32", "cycling.end=100", "seed=1"]
    assert config == load_config("vortex", [*changes, "ensemble.size=4", "model.cfl=0.425"])

    page.goto(f"/v2/runs/flow-run/{run_id}?tab=Artifacts")
    expect(page.get_by_text("Completed").first).to_be_visible()
    expect(page.get_by_text("from the form").first).to_be_visible()
    page.wait_for_timeout(3000)
    screenshot(page, "run")
    page.get_by_role("link", name=re.compile("rmse")).first.click()
    plot = page.locator("img[src^='data:image/png']")
    expect(plot).to_be_visible()
    assert plot.evaluate("image => image.naturalWidth") > 500
    screenshot(page, "plot")


def test_retry_continues_a_failed_run(serve, page):
    run_id = serve.launch("bubble", config=tiny(*WILD, "arms=[dab]", case="bubble").model_dump())
    assert serve.outcome(run_id) == "FAILED"
    root = serve.folder(run_id)
    with resume(root, "dab", 1, 1, cfl=0.25, max_dt=75) as job:
        job.begin()  # records the smaller step, and runs nothing
        before = {name: stamp for name, stamp in stamps(root).items() if name in results(root)}

    page.goto(f"/v2/runs/flow-run/{run_id}")
    expect(page.get_by_text("forecast dab cycle 1 member 1 failed").first).to_be_visible()
    screenshot(page, "failed")
    page.locator("main button[aria-haspopup=menu]").first.click()
    page.get_by_role("menuitem", name="Retry").click()
    page.get_by_role("button", name="Retry").click()
    wait_for(lambda: serve.run(run_id)["state_type"] != "FAILED", 60)
    assert serve.outcome(run_id) == "COMPLETED"
    assert status(root)["complete"] and not rewritten(before, root) & set(before)
