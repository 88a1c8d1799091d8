"""The list and the pages of sweeps and of earlier runs folders, made without a Prefect server."""

import asyncio
import json
import re
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx

from da_cycler.pages.addresses import label_of
from da_cycler.pages.folder_page import folder_page
from da_cycler.pages.listing import list_page
from da_cycler.store.origin import Origin
from da_cycler.sweep import folder
from da_cycler.sweep.any_runs import compare_runs
from da_cycler.sweep.grid import SweepGrid
from da_cycler.sweep.outcome import read_outcome
from da_cycler.sweep.ranking import Ranking
from da_cycler.sweep.writing import write_comparison
from da_flows.server.reports import Reports
from experiments import TINY, work_off

FLOW_RUN = str(uuid.UUID(int=1))


def words(page):
    return " ".join(re.sub(r"<style>.*?</style>|<[^>]*>", "", page.decode(), flags=re.S).split())


def grid(values):
    return SweepGrid(
        "vortex", [*TINY, "arms=[da]", "cycling.end=20"], [f"analysis.inflation={values}"]
    )


def test_a_sweep_has_a_winner_only_once_its_whole_grid_has_ended(tmp_path):
    root, served = tmp_path / "sweep", [tmp_path]
    Origin(name="Tuning", flow_run_id=FLOW_RUN).write(root)

    def undecided(state):
        page = folder_page(root, served)
        assert state in words(page) and b'id="best"' not in page and b'class="best"' not in page
        row = words(list_page(tmp_path, served))
        assert "Varies analysis.inflation" in row and "Best for" not in row
        return words(page)

    with folder.start_sweep(grid("1,1.5"), root) as sweep:
        first, second = sweep.grid.points
        work_off(folder.start_point(first.config, root / first.folder), report=True)
        with folder.start_point(second.config, root / second.folder):
            text = undecided("still running. 1 of its 2 points has ended")
            assert not re.search("unfinished|stopped|did not finish", text)
    undecided("is not running. 1 of its 2 points has ended")

    with folder.start_sweep(grid("1,1.5"), root) as sweep:
        write_comparison(sweep.comparison())  # as after a point that failed
    undecided("is not running. 1 of its 2 points has ended")

    with folder.start_sweep(grid("1,1.5"), root) as sweep:
        work_off(folder.start_point(second.config, root / second.folder), report=True)
        sweep.outcomes[second.folder] = read_outcome(root / second.folder)
        write_comparison(sweep.comparison())
    winner = Ranking(sweep.comparison()).winners["da"]
    assert f"Best for da: {winner} " in words(list_page(tmp_path, served))
    assert f"da: {winner}." in words(folder_page(root, served))
    point = folder_page(root / second.folder, served).decode()
    assert "<title>Tuning · vortex · analysis.inflation=1.5, seed=1</title>" in point
    assert f'href="/v2/runs/flow-run/{FLOW_RUN}"' in point and 'href="/reports/sweep/"' in point

    with folder.start_sweep(grid("1,1.5,2"), root):
        pass  # the sweep grows, and is interrupted before its new point begins
    undecided("2 of its 3 points have ended")

    marker = folder.read_marker(root)
    del marker["points"]  # as the releases wrote it
    (root / folder.MARKER).write_text(json.dumps(marker))
    (root / "sweep.csv").unlink()
    undecided("is not running. 2 points have ended")


def test_old_links_keep_their_runs_when_another_folder_is_served(pristine, tmp_path):
    old, new = served = [tmp_path / "old", tmp_path / "new"]
    for run in old / "same", new / "same", new / "other":
        Origin(name=f"{run.parent.name}-{run.name}").write(shutil.copytree(pristine, run))
    compare_runs([old / "same", new / "same", pristine], new / "compared")
    transport, prefix = httpx.ASGITransport(Reports(new, served)), f"{label_of(new)}/"

    async def get(*paths):
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return [(await client.get(f"/reports/{path}")).text for path in paths]

    paths = "", f"{prefix}compared/", "same/", f"{prefix}same/", "other/", f"{label_of(old)}/other/"
    with ThreadPoolExecutor(1) as thread:  # Playwright may hold this thread's event loop
        listing, compared, *reports, absent = thread.submit(asyncio.run, get(*paths)).result()
    names = [re.search(r"<title>(\S+)", page)[1] for page in reports]
    assert names == ["old-same", "new-same", "new-other"] and "no such report" in absent
    here, earlier = listing.split("From an earlier runs folder")
    assert f'href="./{prefix}same/"' in here and 'href="./same/"' in earlier
    links = {"/reports/", "sweep.csv", "/reports/same/", f"/reports/{prefix}same/"}
    assert set(re.findall('<a href="(.*?)"', compared)) == links  # `pristine` is not served
