"""A finer truth, adaptive inflation in a run, and the warning that a filter has diverged."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import load_config, open_run
from da_cycler.report.writing import summarise
from da_cycler.results.divergence import divergences
from da_cycler.results.score_table import second_half
from experiments import results, run_here, tiny
from own_models import ring

ADAPTS = "analysis.adaptive_inflation=0.5"


@pytest.mark.parametrize("case", ["turbulence", "bubble"])
def test_a_finer_truth_is_stored_fine_and_seen_on_the_members_grid(tmp_path, case):
    settings = ["arms=[da]", "scores.every=5"]
    run = open_run(run_here(tiny(*settings, "truth.refine=2", case=case), tmp_path / "2").run.root)
    plain = open_run(run_here(tiny(*settings, case=case), tmp_path / "1").run.root)
    fine, truth = xr.load_dataset(run.path / "truth/cycle_003.nc"), run.truth.sel(cycle=3)
    assert fine["P"].shape == (24, 32)
    np.testing.assert_allclose(truth["rho_u"], fine["rho_u"].coarsen(x=2, z=2).mean(), atol=1e-14)
    shared = fine["pi_prime"].sel(x_node=truth.x_node, z_node=truth.z_node, method="nearest")
    np.testing.assert_array_equal(truth["pi_prime"], shared)
    xr.testing.assert_identical(run.initial, plain.initial)
    assert 0 < np.std(run.truth["rho"] - plain.truth["rho"]) < np.std(truth["rho"])

    error = run.forecast["rho_w"].sel(arm="da", cycle=3).mean("member") - truth["rho_w"]
    scores = run.scores.set_index(["stage", "variable", "time"]).sort_index()
    assert scores["error_of_mean"]["forecast", "rho_w", 30] == pytest.approx(
        np.sqrt((error**2).mean())
    )
    assert np.isfinite(scores["rmse"]["between", "rho_w", 25])


def test_random_fields_follow_the_seed_even_with_given_perturbations(tmp_path):
    given = ["ensemble.perturbations=[[1], [1], [1]]", "truth.perturbation=[1]", "arms=[noda]"]
    one, two = (tiny(*given, f"seed={seed}", case="turbulence") for seed in (1, 2))
    roots = (run_here(config, tmp_path / str(config.seed)).run.root for config in (one, two))
    starts = [xr.load_dataset(root / "initial/member_000.nc") for root in roots]
    assert starts[0].attrs["made_from"] != starts[1].attrs["made_from"]
    assert np.std(starts[0]["rho_u"] - starts[1]["rho_u"]) > 10


@pytest.mark.parametrize("own", [False, True])
def test_the_factors_are_part_of_the_checkpoint(tmp_path, own):
    config = ring(tmp_path, "function", ADAPTS) if own else tiny(ADAPTS, case="turbulence")
    root = run_here(config, tmp_path / "run").run.root
    before, factors = results(root), open_run(root).inflation["u" if own else "rho_u"]
    assert factors.dims[:2] == ("arm", "cycle") and "noda" not in factors["arm"]
    assert factors.min() >= 1 and (factors.diff("cycle") != 0).any()

    (root / "da/cycle_001/inflation.nc").write_bytes(b"spoilt")
    for path in (root / "da/cycle_002").rglob("*.nc"):
        path.unlink()
    run_here(config, root)
    assert results(root) == before


def test_the_second_analysis_uses_what_the_first_learnt(tmp_path):
    constant, adaptive = (
        open_run(run_here(tiny("arms=[da]", *own), tmp_path / str(len(own))).run.root)
        for own in ([], [ADAPTS])
    )
    differs = (constant.analysis["P"] != adaptive.analysis["P"]).any(["arm", "member", "z", "x"])
    assert list(differs) == [False, True, True]
    assert constant.inflation is None


def test_the_report_maps_the_factors(tmp_path, visit):
    page = visit(run_here(tiny(ADAPTS), tmp_path / "run", report=True).run.report, 1000)
    assert "adaptive inflation" in page.inner_text("#setup")
    page.locator("select").first.select_option(label="inflation factor on z, x")


def test_a_run_with_no_observation_in_its_first_cycle_adapts_later(tmp_path):
    (tmp_path / "obs.csv").write_text("time,variable,x,z,value,error_std\n20,rho_u,0,0,150,10\n")
    config = tiny(ADAPTS, "arms=[da]", "truth=null", f"observations.file={tmp_path / 'obs.csv'}")
    factors = open_run(run_here(config, tmp_path / "run", report=True).run.root).inflation["P"][0]
    assert factors[1].max() > 1
    np.testing.assert_array_equal(factors[1], factors[2])


def scores_with(ratios, count):
    rows = [
        {"arm": "da", "cycle": cycle, "stage": stage, "variable": "u", "observations": count}
        | {"innovation_rms": 2 * ratio, "innovation_expected": 2.0}
        for cycle, ratio in enumerate(ratios, 1)
        for stage in ("forecast", "analysis")
    ]
    return pd.DataFrame(rows)


def test_only_lasting_and_significant_misses_count_as_divergence():
    assert "2.0 times in u" in divergences(scores_with([1, 1, 2, 2], 100))[0]
    assert not divergences(scores_with([9, 9, 1.4, 1.4], 100))  # it has recovered
    assert not divergences(scores_with([1, 1, 2, 2], 1))  # which happens by chance
    assert not divergences(scores_with([9], 100))


def test_on_turbulence_blending_helps_and_a_global_filter_diverges(tmp_path):
    def run(name, *settings):
        config = load_config("turbulence", ["storage.keep_cycles=1", *settings])
        job = run_here(config, tmp_path / name)
        return second_half(job.scores, 20)["rmse"], summarise(job.run).warnings, job.run.report

    errors, warnings, report = run("local")
    assert errors["dab", "rho_u"] < errors["noda", "rho_u"] / 10
    assert errors["dab", "P"] < errors["da", "P"] / 4
    assert not warnings and "diverged" not in report.read_text()

    unlimited, warnings, report = run("global", "arms=[dab]", "analysis.localisation.size=null")
    assert unlimited["dab", "rho_u"] > 5 * errors["dab", "rho_u"]
    assert "dab has diverged" in warnings[0]
    assert "dab has diverged" in report.read_text().partition('id="setup"')[0]
