"""The reproduction's formulas and bookkeeping, and then the whole command on small grids."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from da_cycler import load_config
from da_cycler.paper import comparison
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import ITEMS, increments, members, scale_analysis
from da_cycler.paper.runs import EXPERIMENTS, FORECASTS
from da_cycler.progress.failures import RunFailed
from da_flows.commands.reproduce import reproduce
from da_flows.flows import launch
from da_model import CASES, State
from experiments import results, rewritten, run_here, stamps

SHRUNK = {
    "vortex": ["case.nx=16", "case.nz=16", "ensemble.size=2", "cycling.end=50"],
    "bubble": ["case.nx=20", "case.nz=10", "ensemble.size=2", "cycling.end=550", "scores.every=25"],
}


def test_the_runs_have_the_paper_s_sizes(tmp_path):
    assert {run for item in ITEMS.values() for run in item.runs} == {*EXPERIMENTS, *FORECASTS}
    for name, run in EXPERIMENTS.items():
        config, default = Folder(tmp_path).config(name), load_config(run.case)
        for section in "seed", "case", "model", "cycling":
            assert getattr(config, section) == getattr(default, section)
        assert config.ensemble.size == default.ensemble.size
        assert (config.analysis.update == "all") == (name == "vortex-update-all")


@pytest.mark.parametrize(("name", "case"), [("vortex-momenta", "vortex"), ("bubble", "bubble")])
def test_the_members_and_truths_are_the_authors(tmp_path, shared, name, case):
    theirs = load_config(shared / f"reference/replay_{case}/config.yaml")
    ours = Folder(tmp_path).config(name)
    assert (ours.ensemble, ours.truth) == (theirs.ensemble, theirs.truth)


def test_a_folder_with_our_own_draw_goes_on_with_it(tmp_path):
    settings = [*EXPERIMENTS["bubble"].settings, *SHRUNK["bubble"], "name=bubble"]
    begun = run_here(load_config("bubble", settings), tmp_path / "runs/bubble").run.root
    before, folder = results(begun), Folder(tmp_path, SHRUNK)
    run_here(folder.config("bubble"), begun)
    assert results(begun) == before
    assert not folder.config("vortex-momenta").ensemble.perturbations


def test_claims_that_miss_are_tried_with_other_seeds(tmp_path, monkeypatch):
    def compute(folder, names, *_):
        for name in set(names):
            run_here(folder.config(name), folder.path(name))
        return {}

    monkeypatch.setattr("da_flows.commands.reproduce.compute", compute)
    folder = Folder(tmp_path, SHRUNK)
    reproduce(folder, ["rmse", "story"], 1, None, seeds=2)
    assert comparison.items_to_retry(folder) == [
        "rmse"
    ]  # so short a run cannot show all its claims
    truths = [each.run("bubble").truth["rho"].values for each in (folder, *folder.other_seeds())]
    assert len({truth.tobytes() for truth in truths}) == 3
    assert not folder.with_seed(2).findings("story").exists()
    page = folder.index.read_text()
    assert page.count("of 2 other seeds") >= page.count("✗ does not") > 0


def test_the_error_e_worked_by_hand(tmp_path):
    folder = Folder(tmp_path)
    for name, p_prime in (
        ("vortex-blended", [0, 50, 53, 58, 99]),
        ("vortex-balanced", [0, 9, 12, 16, 7]),
    ):
        folder.path(name).mkdir(parents=True)
        table = pd.DataFrame({"time": range(5), "x": 0, "z": 0, "p_prime": p_prime})
        table.to_csv(folder.path(name) / "probes.csv", index=False)
    times, run = increments.increments(folder, "vortex-blended", (0, 0))
    _, reference = increments.increments(folder, "vortex-balanced", (0, 0))
    assert (times.tolist(), run.tolist(), reference.tolist()) == ([2, 3], [3, 5], [3, 4])
    assert increments.relative_error(run, reference) == pytest.approx(1 / 5)


def test_the_scale_analysis_of_a_sine_wave():
    model = CASES["vortex"].model(nx=128, nz=4)
    ones, k = np.ones(model.grid.cell_shape), 2 * np.pi / 10e3
    P, rho, wind = 1e5 / 287.4, 1.4e5 / 350**2, np.sin(k * model.grid.x)  # sound is 350 m/s
    rest = State(rho * ones, 0 * ones, 0 * ones, P * ones, 0 * ones)
    found = scale_analysis.estimate(model, rest, replace(rest, rho_u=rho * wind * ones), region=11)
    t_ac = 5.5 * (10e3 / 128) / 350
    expected = P * 2 * t_ac / np.pi * k * np.cos(k * model.grid.x)
    np.testing.assert_allclose(found, expected * ones, rtol=1e-3)


def test_a_vortex_s_centre_is_found_where_it_was_put():
    model = CASES["vortex"].model(nx=32, nz=32)
    state = CASES["vortex"].initial_state(model, (-770, 250))
    grid = {"z": model.grid.z, "x": model.grid.x}
    p_prime = xr.DataArray(model.pressure_perturbation(state), grid)
    assert members.centre(p_prime) == pytest.approx([-770, 250], abs=10)


def test_what_counts_as_agreement():
    number, contour = {"paper": -2.0}, {"paper": 0, "interval": 40}
    assert [comparison.agrees(number, ours) for ours in (-2.19, -1.79, None)] == [
        True,
        False,
        False,
    ]
    assert [comparison.agrees(contour, ours) for ours in (39, -41)] == [True, False]
    assert comparison.agrees({}, 1.0) is None


def test_the_table_of_errors_is_the_paper_s(shared):
    text = (shared / "paper.tex").read_text()
    table = text[text.index("probe location  ") : text.index(r"\label{tab:error}")]
    ours = [row["paper"] for row in comparison.published()["error-table"]["numbers"].values()]
    assert ours == [float(value) for value in re.findall(r"& (\d+\.\d+)", table)]


def test_bad_input_is_refused_and_nothing_is_lost(command, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    before = stamps(tmp_path)
    for arguments, words in [
        ([tmp_path], "holds other files"),
        ([tmp_path / "index.html"], "is a file"),
        ([tmp_path / "new", "--only", "rsme"], "rmse, regions"),
    ]:
        status, printed = command("reproduce", "--out", *arguments)
        assert (status, words in printed) == (2, True), printed
    assert stamps(tmp_path) == before and not (tmp_path / "new").exists()
    with Folder(tmp_path / "busy").claimed():
        status, printed = command("reproduce", "--out", tmp_path / "busy")
    assert (status, "another process" in printed) == (2, True)


def test_one_item_needs_no_server_once_its_run_is_there(command, tmp_path, monkeypatch):
    folder = Folder(tmp_path)
    with folder.claimed():
        folder.make_forecast("vortex-balanced")
    monkeypatch.setattr(launch, "ready", None)
    assert command("reproduce", "--out", tmp_path, "--only", "vortex-start")[0] == 0
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["vortex-start.png"]
    table = pd.read_csv(folder.results, index_col="quantity")
    assert list(table) == ["paper", "ours"]
    paper, ours = table.loc["vortex at 0 s: fastest swirl (m s⁻¹)"]
    assert ours != paper == 25 == pytest.approx(ours, rel=0.005)
    assert "Not made: story, vortex-increments" in folder.index.read_text()

    assert not replace(folder, settings=SHRUNK).has_forecast("vortex-balanced")
    (folder.path("vortex-balanced") / "probes.csv").write_text("time,x,z,p_prime\n")
    assert not folder.has_forecast("vortex-balanced")


@pytest.mark.server
def test_every_item_on_small_grids(tmp_path, monkeypatch, request):
    """One test, because each start of a server costs as much as all the runs."""
    folder = Folder(tmp_path / "paper", SHRUNK)
    # As an interruption leaves it: one run in part, and one single run without its seal.
    with folder.claimed():
        for name in EXPERIMENTS:
            run_here(folder.config(name), folder.path(name))
        for name in FORECASTS:
            folder.make_forecast(name)
    unbroken = results(folder.root)
    shutil.rmtree(folder.path("bubble") / "dab/cycle_002")
    shutil.rmtree(folder.path("vortex-region-5") / "da")
    (folder.path("vortex-blended") / "checksum").unlink()
    before = stamps(folder.root)

    reproduce(folder, [], 1, None)

    assert results(folder.root) == unbroken
    remade = {Path(name).parts[1] for name in rewritten(before, folder.root) if ".nc" in name}
    assert remade == {"bubble", "vortex-region-5", "vortex-blended"}
    published = comparison.published()
    figures = [name for item in published.values() for name in item["figures"]]
    assert sorted(path.stem for path in (folder.root / "figures").iterdir()) == sorted(figures)
    for name in figures:
        assert np.std(Image.open(folder.figure(name)).convert("L")) > 10, name
    table = pd.read_csv(folder.results, index_col="quantity")
    assert len(table) == sum(len(item["numbers"]) for item in published.values())
    assert table.index.is_unique and table["ours"].isna().sum() <= 1  # da may never pass noda
    scores = [
        pd.read_csv(folder.path(f"vortex-{n}") / "scores.csv") for n in ("update-all", "all-fields")
    ]
    last = "cycle == 2 and stage == 'forecast' and variable == 'P' and arm == "
    ratio = (
        scores[0].query(last + "'dab'")["rmse"].item()
        / scores[1].query(last + "'noda'")["rmse"].item()
    )
    quantity = "vortex, update all: second half's RMSE of P, dab over noda"
    assert table.loc[quantity, "ours"] == pytest.approx(ratio, rel=1e-6)

    page, before = folder.index.read_text(), stamps(folder.root)
    monkeypatch.setattr(launch, "ready", None)
    reproduce(folder, ["error-table"], 1, None)
    assert rewritten(before, folder.root) == {"figures/error-table.png"}
    assert "Not made" not in page

    for width in 1280, 360:
        images = request.getfixturevalue("visit")(folder.index, width).locator("img")
        assert images.evaluate_all("all => all.filter(i => i.naturalWidth).length") == len(figures)


@pytest.mark.server
def test_a_failed_run_costs_only_its_own_items(tmp_path):
    folder = Folder(tmp_path, SHRUNK | {"vortex": [*SHRUNK["vortex"], "model.cfl=8"]})
    with pytest.raises(RunFailed, match=r"vortex-balanced: .*model time"):
        reproduce(folder, ["vortex-start", "bubble-theta"], 1, None)
    assert [path.stem for path in (tmp_path / "figures").iterdir()] == ["bubble-theta"]
    assert "The run vortex-balanced failed" in folder.index.read_text()
