"""Prefect's UI in a real browser, as a user meets it."""

import re

import pytest
from playwright.sync_api import expect

from da_cycler import load_config
from servers import wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("serve")]


def test_launch_from_the_form(serve, page, screenshot):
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
    expect(refusal.first).to_be_visible()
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
