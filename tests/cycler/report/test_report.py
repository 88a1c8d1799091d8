import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from da_cycler import open_run
from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.plan import plan_of
from da_cycler.models import model_of
from da_cycler.progress.failures import Failure, write_failures
from da_cycler.progress.run_start import start_run
from da_cycler.report import curves, maps, run_page, style, tables
from da_cycler.results.score_table import score_table
from da_cycler.store.run_directory import RunDirectory
from experiments import run_here, tiny

HOSTILE = "</title><script>alert(1)</script>{{ 7 * 7 }}"


def page_of(root):
    plan = plan_of(RunDirectory.open(root))
    return run_page.render(plan, score_table(plan))


def sections(page):
    return re.findall(r'<h2 id="(\w+)"', page)


def test_the_answer_worked_by_hand():
    errors = {"noda": [9, 9, 2, 6], "da": [9, 9, 1, 1], "dab": [9, 3]}  # dab stopped early
    rows = [(arm, c, "P", e) for arm, own in errors.items() for c, e in enumerate(own, 1)]
    table = pd.DataFrame(rows, columns=["arm", "cycle", "variable", "rmse"])
    found = tables.answers(tiny("cycling.end=40"), table, "rmse")
    assert [(row.cycles, row.values, row.relative) for row in found] == [
        ([3, 4], {"P": 4}, {}),
        ([3, 4], {"P": 1}, {"P": 1 / 4}),
        ([2], {"P": 3}, {"P": 3 / 9}),
    ]


def test_the_imbalance_removed_worked_by_hand():
    rows = [(1, "forecast", 7, None), (1, "analysis", 110, 10), (2, "forecast", 35, None)]
    rows += [(2, "analysis", 999, 1)]  # no forecast follows it
    table = pd.DataFrame(rows, columns=["cycle", "stage", "imbalance", "imbalance_before"])
    (row,) = tables.imbalance_budget(curves.imbalances(table.assign(arm="dab", time=0.0)))
    assert (row["before"], row["after"], row["next"], row["removed"]) == (10, 110, 35, 0.75)


def test_a_reliable_ensemble_has_a_ratio_of_one():
    truth, *members = np.random.default_rng(0).normal(size=(4, 200_000))
    spread = np.sqrt(np.var(members, axis=0, ddof=1).mean())
    error = np.sqrt(np.mean((np.mean(members, axis=0) - truth) ** 2))
    table = pd.DataFrame({"spread": [spread], "error_of_mean": [error]})
    assert curves.spread_to_error(table, members=3).item() == pytest.approx(1, abs=0.01)


def test_pooled_ranks_of_a_large_ensemble_stay_flat():
    (chart,) = curves.rank_histograms({model_of(tiny()).fields["P"]: {"da": np.full(201, 7.0)}})
    level, outline = chart.lines
    assert len(outline.y) == 2 * 21 and set(outline.y) == set(level.y)


def test_the_page_opens_with_the_answer_and_needs_no_state(finished):
    page = page_of(finished)
    assert sections(page) == [
        *("answer", "errors", "imbalance", "maps", "reliability", "crps", "ranks", "innovations"),
        *("time", "config"),
    ]
    late = pd.read_csv(finished / "scores.csv").query("stage == 'forecast' and cycle > 1")
    rmse = late.pivot_table("rmse", "arm", "variable", sort=False)
    shown = [float(ratio) for ratio in re.findall(r"<b>×([\d.]+)</b>", page)]
    assert shown == pytest.approx((rmse / rmse.loc["noda"])[1:].to_numpy().ravel(), rel=0.05)
    assert 'id="state"' not in page
    for state in finished.rglob("member_*.nc"):
        state.unlink()
    assert page_of(finished) == page


def test_the_maps_are_the_states_on_one_scale(pristine):
    run = open_run(pristine)
    viewer = maps.viewer(plan_of(RunDirectory.open(pristine)), {"da": [1, 2, 3], "dab": [1, 2]})
    layer = next(layer for layer in viewer["layers"] if layer["name"].endswith("in P"))
    error = run.forecast["P"].mean("member") - run.truth["P"]
    for arm in "da", "dab":
        values = error.sel(arm=arm, cycle=2).to_numpy().astype("f4").astype(float)
        assert layer["maps"][arm][1][0] == maps.picture(values, float(layer["ticks"][-1]))
    assert layer["maps"]["dab"][2] is None


def test_maps_are_thinned_to_a_bounded_size(pristine, monkeypatch):
    cycles = maps.evenly(range(1, 10_001), 24)
    assert (len(cycles), cycles[0], cycles[-1]) == (24, 1, 10_000)
    monkeypatch.setattr(maps, "MOST_POINTS_A_MAP", 50)
    monkeypatch.setattr(maps, "MOST_PIXELS", 800)
    viewer = maps.viewer(plan_of(RunDirectory.open(pristine)), {"da": [1, 2, 3]})
    truth = xr.load_dataset(pristine / "da/cycle_003/scores.nc")["p_prime_truth"][::2, ::2]
    layer = viewer["layers"][0]
    assert viewer["thinned"] and viewer["cycles"] == ["cycle 1, 10 s", "cycle 3, 30 s"]
    expected = maps.picture(truth.to_numpy().astype(float), float(layer["ticks"][-1]))
    assert layer["maps"]["truth"][1][0] == expected


def test_a_failed_run_shows_what_there_is_and_the_remedy(finished):
    shutil.rmtree(finished / "dab/cycle_003")
    assert "This run is unfinished" in (page := page_of(finished))
    assert f"cycler rerun &#39;{finished}&#39;" in page
    failure = Failure(Place(Kind.FORECAST, "dab", 3, 1), "", HOSTILE, blew_up=True)
    write_failures(RunDirectory.open(finished), [failure])
    page = page_of(finished)
    assert "This run failed" in page and "noda 3, da 3, dab 2." in page
    assert "forecast dab cycle 3 member 1 failed" in page and "cycler rerun" in page
    assert "maps" in sections(page) and "<script>alert" not in page


def test_a_run_with_nothing_yet_keeps_its_name_as_text(tmp_path):
    config = tiny().model_copy(update={"name": HOSTILE})
    with start_run(config, tmp_path) as job:
        page = page_of(tmp_path)
        assert Image.open(
            io.BytesIO(run_page.rmse_png(model_of(config), score_table(job.plan)))
        ).width
    assert "No cycle has been scored" in page and sections(page) == ["config"]
    assert "<script>" not in page and page.count("alert(1)&lt;/script&gt;{{ 7 * 7 }}") == 3


def test_without_a_truth_the_innovations_lead(pristine, tmp_path):
    table = open_run(pristine).observations.query("cycle != 2").drop(columns="cycle")
    table.to_csv(tmp_path / "mine.csv", index=False)
    config = tiny("truth=null", f"observations={{file: {tmp_path}/mine.csv}}", "arms=[dab]")
    page = run_here(config, tmp_path / "run", report=True).run.report.read_text()
    assert sections(page)[:5] == ["answer", "innovations", "errors", "imbalance", "maps"]
    assert "RMS innovation in the second half of the run</h2>" in page
    assert "no usable observation in cycle 2" in page


def test_rotation_adds_its_field_and_one_cycle_is_enough(tmp_path):
    settings = ["case.coriolis=1e-4", "cycling.end=10", "arms=[da]"]
    job = run_here(tiny(*settings, case="gravity_wave"), tmp_path, report=True)
    page = job.run.report.read_text()
    assert "ρv, momentum across the slice" in page and "not to scale" in page
    assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"]*", "", page))


def test_the_picture_for_the_ui_has_each_arm_s_curve(pristine):
    run = open_run(pristine)
    image = Image.open(io.BytesIO(run_page.rmse_png(model_of(run.config), run.scores))).convert(
        "RGB"
    )
    below_the_key = np.array(image, int)[100:]
    for arm in "da", "dab":
        colour = list(bytes.fromhex(style.arm_colour(arm)[1:]))
        assert (np.abs(below_the_key - colour).max(axis=2) < 12).sum() > 2000


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser_no_label_is_clipped_and_the_maps_move(pristine, visit, width):
    page = visit(pristine / "report.html", width)
    clipped = """texts => texts.filter(text => {
        const a = text.getBoundingClientRect(), b = text.closest("svg").getBoundingClientRect();
        return a.left < b.left || a.right > b.right || a.top < b.top || a.bottom > b.bottom;
    }).map(text => text.textContent)"""
    assert page.locator("svg").count() == 26
    assert page.eval_on_selector_all("svg text", clipped) == []

    image, caption = page.locator("[data-owner=dab] img"), page.locator("output")
    last = image.get_attribute("src")
    assert (caption.inner_text(), image.evaluate("i => i.naturalWidth")) == ("cycle 3, 30 s", 16)
    page.get_by_label("cycle", exact=True).fill("0")
    assert caption.inner_text() == "cycle 1, 10 s" and image.get_attribute("src") != last
    page.get_by_label("quantity").select_option("ensemble mean − truth, in P")
    assert page.locator(".unit").inner_text().endswith("(kg K m⁻³)")
    assert page.locator("[data-owner=truth]").is_hidden()
    page.get_by_text("Play").click()
    page.wait_for_function("document.querySelector('output').textContent != 'cycle 1, 10 s'")


def test_the_page_says_what_was_run_and_lists_its_contents(pristine, tmp_path):
    page = page_of(pristine)
    assert "rho_u, rho_w, at 10 % of the points" in page and "A cycle used 40 on" in page
    assert "11 cells (gaussian taper) and no inflation" in page and "<dd>1</dd>" in page
    assert re.findall(r'<a href="#(\w+)"', page) == sections(page)
    assert page.count("log scale<") + page.count("linear scale<") == page.count("<svg")
    assert "unstable" not in page

    settings = ["analysis={inflation: 1.2, relaxation: {rtps: 0.5}}", "seed=7", "model.cfl=3"]
    with start_run(tiny(*settings), tmp_path):
        page = page_of(tmp_path)
    assert "inflation 1.2 and relaxation.rtps 0.5" in page and "<dd>7</dd>" in page
    assert "model.cfl = 3 is above 1" in page
