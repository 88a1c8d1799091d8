"""What `cycler serve` answers under /reports/."""

import http.client
import re
import shutil
import uuid
from urllib.parse import quote, urljoin

import pytest

from da_cycler.store.lock import claim
from da_cycler.store.origin import ORIGIN, Origin
from da_cycler.sweep import folder
from da_cycler.sweep.any_runs import compare_runs
from experiments import stamps

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("serve")]
ODD = '<img src=x onerror=alert(1)> "é" #?%41'


def get(serve, path):
    """The path goes out as it is written, with its dots."""
    connection = http.client.HTTPConnection("127.0.0.1", serve.port, timeout=120)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def without_links(page):
    return re.sub(rb'\s*<nav aria-label="Elsewhere".*?</nav>', b"", page, flags=re.DOTALL)


def listed(serve, name):
    rows = get(serve, "/reports/")[1].decode().split("<tr>")
    return next((row for row in rows if f'href="./{quote(name)}/"' in row), None)


@pytest.fixture
def shelf(serve):
    """A folder of this test's own, in the shared server's runs folder."""
    (serve.runs / "shelf").mkdir(parents=True)
    yield serve.runs / "shelf"
    shutil.rmtree(serve.runs / "shelf")


def test_a_runs_report_is_listed_and_served_in_any_state(serve, shelf, pristine):
    run = shutil.copytree(pristine, shelf / ODD)
    name, stored = f"shelf/{ODD}", (run / "report.html").read_bytes()
    row = listed(serve, name)
    assert ">complete<" in row and "RMSE of rho_u" in row and "<img" not in row
    assert without_links(get(serve, f"/reports/{quote(name)}/")[1]) == stored
    assert get(serve, f"/reports/{quote(name)}")[0] == get(serve, "/reports")[0] == 307

    shutil.rmtree(run / "dab/cycle_003")
    (run / "scores.csv").unlink()
    with claim(run):
        before = stamps(run)
        assert ">running<" in listed(serve, name)
        status, page = get(serve, f"/reports/{quote(name)}/")
    assert status == 200 and b'id="maps"' in page and without_links(page) != stored
    assert stamps(run) == before
    assert ">incomplete<" in listed(serve, name)


def test_nothing_else_is_served(serve, shelf, pristine, tmp_path):
    outside = shutil.copytree(pristine, serve.runs.parent / "outside", dirs_exist_ok=True)
    (tmp_path / "secret").write_text("a secret")
    shutil.copytree(pristine, shelf / "run")
    (shelf / "link").symlink_to(outside)
    (shelf / "plain").mkdir()
    (shelf / "plain/report.html").write_text("not of a run")
    for name in "report.html", "sweep.csv":
        folder.mark(shelf / f"linked {name}")
        (shelf / f"linked {name}" / name).symlink_to(tmp_path / "secret")
    for path in [
        *("shelf/run/config.yaml", "shelf/run/da/", "shelf/run/sweep.csv", "shelf/", "shelf/%00/"),
        *("../outside/", "%2e%2e/outside/", "..%2Foutside/", "shelf%2Frun/", "shelf/run/../run/"),
        *(f"{outside}/", f"{quote(str(outside), safe='')}/", "shelf/link/", "x" * 300 + "/"),
        *("shelf/plain/", "shelf/plain/report.html"),
        *("shelf/linked%20report.html/", "shelf/linked%20sweep.csv/sweep.csv"),
    ]:
        assert get(serve, f"/reports/{path}")[0] == 404, path
    assert listed(serve, "shelf/run") and not listed(serve, "shelf/link")


def test_the_links_of_comparisons_and_of_unfinished_sweeps_work(serve, shelf, pristine):
    folder.mark(shelf / "sweep", sample={}, config={"name": "begun"})
    assert b"No run has begun" in get(serve, "/reports/shelf/sweep/")[1]
    run = shutil.copytree(pristine, shelf / "sweep/base/seed_1")
    compare_runs([run], shelf / "compared")
    assert ">comparison<" in listed(serve, "shelf/compared")
    assert ">incomplete<" in listed(serve, "shelf/sweep")
    for address in "/reports/shelf/compared/", "/reports/shelf/sweep/":
        links = set(re.findall(r'<a href="([^"#]+)"', get(serve, address)[1].decode()))
        assert links == {"/reports/", "sweep.csv", "/reports/shelf/sweep/base/seed_1/"}
        table = get(serve, urljoin(address, "sweep.csv"))
        assert table[1].startswith(b"seed,arm") and table[0] == 200
    assert b'<a href="/reports/shelf/sweep/">' in get(serve, "/reports/shelf/sweep/base/seed_1/")[1]
    (server,) = serve.members("da_flows.server.process")
    assert sum("LokyProcess" in " ".join(child.cmdline()) for child in server.children()) == 1


def test_an_origin_stays_text_and_is_not_read_through_a_link(serve, shelf, pristine, tmp_path):
    run = shutil.copytree(pristine, shelf / "run")
    odd = f"</title></h1>{ODD}\\1"
    Origin(name=odd, changes=(odd,), schedule=odd, flow_run_id="../../api").write(run)
    for page in listed(serve, "shelf/run"), get(serve, "/reports/shelf/run/")[1].decode():
        assert "&lt;img src=x" in page and "<img src=x" not in page and "flow-run" not in page
    Origin(name="a secret").write(tmp_path)
    (run / ORIGIN).unlink()
    (run / ORIGIN).symlink_to(tmp_path / ORIGIN)
    assert "a secret" not in listed(serve, "shelf/run")
    assert b"a secret" not in get(serve, "/reports/shelf/run/")[1]


@pytest.mark.parametrize("width", [1280, 390])
def test_the_filter_finds_a_named_run_among_ten(serve, shelf, pristine, page, screenshot, width):
    from playwright.sync_api import expect

    ids = [str(uuid.UUID(int=n)) for n in range(10)]
    for n, flow_run in enumerate(ids):
        origin = Origin(
            name="Small-Test" if n == 6 else f"brave-otter-{n}",
            changes=(f"analysis.inflation=1.{n}", "analysis.localisation.radius=900"),
            schedule="every 0:30:00" if n < 3 else "",
            flow_run_id=flow_run,
        )
        origin.write(shutil.copytree(pristine, shelf / f"vortex_20260101-1200_{n:08}"))
    page.set_viewport_size({"width": width, "height": 850})
    page.goto("/reports/")
    rows, box = page.locator("tbody tr:visible"), page.get_by_role("searchbox", name="Filter")
    for words, count in ("shelf/", 10), ("shelf/ 0:30", 3), ("otter inflation=1.4", 1), ("?!", 0):
        box.fill(words)
        expect(rows).to_have_count(count)
    box.fill("shelf/")
    screenshot(page, f"list_{width}")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert rows.first.get_by_text("shelf/vortex_").bounding_box()["height"] < 30  # one line

    box.fill("SMALL-test shelf/")
    rows.get_by_role("link", name="Small-Test · vortex").click()
    expect(page).to_have_title(re.compile(r"^Small-Test · vortex · analysis.inflation=1\.6, "))
    expect(page.get_by_role("heading", level=1)).to_contain_text("analysis.inflation=1.6")
    screenshot(page, f"named_report_{width}")
    page.go_back()
    expect(rows).to_have_count(1)
    page.go_forward()
    page.get_by_role("link", name="Flow run").click()
    expect(page).to_have_url(re.compile(f"^{serve.url}/v2/runs/flow-run/{ids[6]}"))
    assert page.evaluate("window.origin") == serve.url  # the UI is not in the report's sandbox
    page.goto(f"/reports/shelf/vortex_20260101-1200_{6:08}/report.html")
    page.get_by_role("link", name="All reports").click()
    expect(page).to_have_url(f"{serve.url}/reports/")


def test_a_reports_scripts_run_but_cannot_use_the_api(serve, shelf, pristine, browser):
    shutil.copytree(pristine, shelf / "run")
    folder.mark(shelf / "foreign")
    (shelf / "foreign/report.html").write_text(
        """<a href="../run/">run</a><script>
        fetch("/api/flows/", {method: "POST", body: new Blob(['{"name": "foreign"}'])})
            .then(() => "let in", () => "refused").then(word => document.title = word)
        </script>"""
    )
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{serve.url}/reports/")
        page.get_by_role("link", name="shelf/foreign").click()
        page.wait_for_function("() => ['let in', 'refused'].includes(document.title)")
        assert page.title() == "refused" and page.evaluate("window.origin") == "null"
        page.get_by_role("link", name="run").click()
        page.wait_for_function("() => document.querySelector('#viewer img')?.naturalWidth > 0")
    assert not serve.find("flows", flows={"name": {"any_": ["foreign"]}})
