"""Prefect's UI in a real browser, as a user meets it."""

import re
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from da_cycler import load_config
from da_cycler.report.status import status
from da_cycler.store.origin import Origin
from da_flows.deployments.parameters import config_for
from servers import wait_for

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("browser")]


@contextmanager
def tunnel(port):
    """Another port that leads to this one, as `ssh -L` makes."""

    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def forward(near, *_):
        with socket.create_connection(("127.0.0.1", port)) as far:
            threading.Thread(target=pump, args=(near, far), daemon=True).start()
            pump(far, near)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), forward) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def submit(page):
    """Click Submit, and return the new run's id."""
    with page.expect_response(lambda got: "create_flow_run" in got.url and got.ok) as response:
        page.get_by_role("button", name="Submit").click()
    return response.value.json()["id"]


def cancel(page, run_id):
    page.goto(f"/v2/runs/flow-run/{run_id}")
    page.locator("main button[aria-haspopup=menu]").first.click()
    page.get_by_role("menuitem", name="Cancel").click()
    with page.expect_response(lambda got: got.url.endswith("/set_state") and got.ok):
        page.get_by_role("button", name="Cancel Flow Run").click()
    page.goto("about:blank")  # a run's page keeps a core busy with its graph


def test_six_clicks_lead_from_the_printed_link_to_the_report(serve, page, screenshot):
    page.goto(re.search(r"Open (\S+)", serve.output)[1])
    page.get_by_role("link", name="vortex", exact=True).click()  # 1
    page.get_by_role("button", name="Run", exact=True).click()  # 2
    page.get_by_role("menuitem", name="Custom run").click()  # 3
    expect(page.get_by_role("spinbutton", name="Members")).to_have_value("10")
    screenshot(page, "form")
    button = page.get_by_role("button", name="Submit").bounding_box()
    assert button["y"] + button["height"] <= 2 * 850
    page.get_by_role("spinbutton", name="End (s)").fill("25")
    page.get_by_role("button", name="Submit").scroll_into_view_if_needed()
    screenshot(page, "form_end")
    run_id = submit(page)  # 4
    page.get_by_role("button", name="View run").click()  # 5
    link = page.get_by_role("link", name=f"{serve.url}/reports/")
    expect(link).to_be_visible()
    screenshot(page, "run")
    with page.expect_popup() as popup:
        link.click()  # 6
    report = popup.value
    page.goto("about:blank")
    assert serve.outcome(run_id) == "COMPLETED"
    report.reload()
    expect(report.get_by_role("heading", name="vortex").first).to_be_visible()
    screenshot(report, "report")
    root = serve.folder(run_id)
    assert f'href="/v2/runs/flow-run/{run_id}"' in serve.client.get(report.url).text
    assert load_config(root / "config.yaml") == load_config("vortex", ["cycling.end=25", "seed=1"])
    assert Origin.read(root).changes == ("cycling.end=25",)

    with tunnel(serve.port) as origin:
        page.goto(f"{origin}/v2/runs/flow-run/{run_id}?tab=Artifacts")
        page.get_by_role("link", name="IMAGE rmse").click()
        plot = page.locator("img[src^='data:image/png']")
        expect(plot).to_be_visible()
        assert plot.evaluate("image => image.naturalWidth") > 500
        page.go_back()
        card = page.get_by_role("link", name="A link to the full report")
        card.scroll_into_view_if_needed()
        screenshot(page, "artifacts")
        card.click()
        page.get_by_role("link", name="Open the report").click()
        expect(page).to_have_url(f"{origin}/reports/{root.name}/")
        assert page.title() == report.title()


def test_any_key_can_be_changed_and_a_typed_name_is_kept(serve, page, screenshot):
    page.goto(f"/v2/deployments/deployment/{serve.deployment('small')['id']}/run")
    expect(page.get_by_role("spinbutton", name="Radius")).to_have_value("900")
    page.get_by_role("textbox").first.fill("Small-Test")
    page.get_by_role("tab", name="As a form").click()
    cfl = page.get_by_role("spinbutton", name="CFL")
    expect(cfl).to_have_value("0.45")
    cfl.fill("0.425")
    page.get_by_role("spinbutton", name="Interval (s)").fill("5")
    screenshot(page, "all_keys")
    members = page.get_by_role("spinbutton", name="Members").first
    members.fill("1")
    page.get_by_role("button", name="Submit").click()
    assert "greater than or equal to 2" in members.evaluate("input => input.validationMessage")
    members.fill("4")
    run_id = submit(page)
    page.goto("about:blank")
    assert serve.outcome(run_id) == "COMPLETED"
    changes = ["ensemble.size=4", "model.cfl=0.425", "cycling.interval=5", "seed=1"]
    expected = load_config(serve.runs.parent / "configs/small.yaml", changes)
    assert load_config(serve.folder(run_id) / "config.yaml") == expected
    assert serve.run(run_id)["name"] == Origin.read(serve.folder(run_id)).name == "Small-Test"
    assert Origin.read(serve.folder(run_id)).deployment == "small"


def test_a_schedule_from_the_dialog_fires_tuned_and_can_be_cancelled(serve, page, screenshot):
    tuned = serve.deployment("vortex_tuned")["id"]

    def save():
        with page.expect_response(lambda got: got.url.endswith("/schedules")) as response:
            page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("dialog")).to_be_hidden()
        return response.value.json()[0]["id"]

    def next_run(schedule):
        found = serve.runs_of("vortex_tuned", created_by={"id_": [schedule]})
        return found and found[0]

    page.goto(f"/v2/deployments/deployment/{tuned}")
    add = page.get_by_role("button", name="Schedule").last
    try:
        add.click()
        page.get_by_role("tab", name="Cron").click()  # which starts at "every minute"
        expect(page.get_by_role("spinbutton", name="Members")).to_be_visible()
        screenshot(page, "dialog")
        untouched = save()

        add.click()
        page.get_by_role("tab", name="As a form").click()
        page.get_by_role("spinbutton", name="CFL").fill("0.4")
        screenshot(page, "dialog_all_keys")
        hourly = save()
        changed = wait_for(lambda: next_run(hourly), 60, pause=1)
        screenshot(page, "schedules")
        assert config_for(**changed["parameters"]).changes == ["model.cfl=0.4"]
        cancel(page, changed["id"])  # one that has not begun
        assert serve.outcome(changed["id"]) == "CANCELLED"

        fired = wait_for(lambda: next_run(untouched), 60, pause=1)
        root = wait_for(lambda: serve.folder(fired["id"]))
        wait_for((root / "config.yaml").exists)
    finally:
        serve.remove_schedules()
    cancel(page, fired["id"])
    config = load_config(root / "config.yaml")
    assert config == load_config("vortex_tuned", [f"seed={config.seed}"]) and config.seed > 1e9
    assert serve.outcome(fired["id"]) == "CANCELLED"
    wait_for(lambda: status(root)["state"] == "incomplete", 60)
    assert "Traceback" not in serve.output


def test_compare_takes_each_schedule_by_itself_or_the_chosen_one(serve, page, screenshot):
    def fire(**changes):
        """A schedule that makes one run now, and the next in an hour."""
        soon = (datetime.now(UTC) + timedelta(seconds=12)).isoformat()
        hourly = {"interval": 3600, "anchor_date": soon}
        return serve.add_schedule("small", schedule=hourly, parameters=changes)

    def its_folder(schedule):
        runs = wait_for(lambda: serve.runs_of("small", created_by={"id_": [schedule]}), pause=1)
        assert serve.outcome(runs[0]["id"]) == "COMPLETED"
        return serve.folder(runs[0]["id"])

    def compared(run_id):
        assert serve.outcome(run_id) == "COMPLETED"
        tables = {
            out: (out / "sweep.csv").read_text() for out in serve.runs.glob(f"*{run_id[-8:]}")
        }
        assert all(f"(/reports/{out.name}/)" in serve.report_link(run_id) for out in tables)
        return {
            Origin.read(out).schedule_id: [s for s in folders if folders[s].name in table]
            for out, table in tables.items()
        }

    try:
        first, second, deleted = fire(members=4), fire(end=20), fire()
        folders = {each: its_folder(each) for each in (first, second, deleted)}
        serve.request(
            "DELETE", f"/deployments/{serve.deployment('small')['id']}/schedules/{deleted}"
        )
        assert compared(serve.launch("compare")) == {first: [first], second: [second]}

        page.goto(f"/v2/deployments/deployment/{serve.deployment('compare')['id']}/run")
        page.get_by_label("Select Schedule").click()
        expect(page.get_by_role("option", name="small")).to_have_count(2)
        screenshot(page, "compare")
        page.get_by_role("option", name="small (cycling.end=20)").click()
        run_id = submit(page)
        page.goto("about:blank")
        assert compared(run_id) == {second: [second]}
    finally:
        serve.remove_schedules()
