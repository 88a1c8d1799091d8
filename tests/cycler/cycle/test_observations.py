import math
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import load_config
from da_cycler.cycle.observation_files import fingerprint, left_out, nearest_cycle
from da_cycler.cycle.observing import draw
from da_cycler.models import model_of
from da_cycler.progress.rerun import resume
from da_cycler.progress.run_start import start_run
from da_cycler.report.run_warnings import observation_warnings
from da_cycler.results.score_table import final_scores
from da_cycler.store.records import read_record
from da_model import CASES
from experiments import results, rewritten, run_here, stamps, tiny, work_off

HEADER = "time,variable,x,z,value,error_std\n"


def test_drawn_observations_follow_the_paper():
    config = load_config("vortex", ["observations.variables=[rho_u, rho_w, pi_prime]"])
    model = config.build_model()
    truth = CASES["vortex"].initial_state(model)
    table = draw(model_of(config), truth, cycle=1)
    fields = truth.to_dataset(model.grid)
    places = {}
    for name, rows in table.groupby("variable"):
        z, x = fields[name].dims
        true = fields[name].sel({x: xr.DataArray(rows["x"]), z: xr.DataArray(rows["z"])})
        sigma = 0.05 * np.ptp(truth.fields[name])
        assert rows["error_std"].tolist() == [sigma] * math.ceil(409.6)
        assert np.std((rows["value"] - true) / sigma) == pytest.approx(1, abs=4 / 820**0.5)
        places[name] = set(zip(rows["x"], rows["z"], strict=True))
    assert places["rho_u"] == places["rho_w"] and len(places["rho_u"]) == 410
    assert not draw(model_of(config), truth, cycle=2)["x"].equals(table["x"])


def test_a_members_draw_depends_on_the_seed_and_not_on_the_size():
    assert model_of(tiny()).perturbation(2) == model_of(
        tiny("ensemble.size=9", "seed=1")
    ).perturbation(2)
    drawn = [
        model_of(tiny(f"seed={seed}")).perturbation(m) for seed in (0, 1) for m in (None, 0, 1)
    ]
    assert len(set(drawn)) == 6 and np.abs(drawn).max() < 1000


def test_a_file_of_the_drawn_observations_gives_the_same_run(pristine, tmp_path):
    files = sorted((pristine / "observations").iterdir())
    table = pd.concat(xr.load_dataset(file).to_dataframe() for file in files)
    table.to_csv(tmp_path / "o.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    job = run_here(tiny(f"observations.file={tmp_path / 'o.csv'}", "truth=null"), tmp_path / "r")
    last = "dab/cycle_003/balanced/member_002.nc"
    ours, theirs = (read_record(root / last).arrays["rho_u"] for root in (job.run.root, pristine))
    assert np.array_equal(ours, theirs)

    assert job.scores["rmse"].isna().all() and not (job.run.root / "truth").exists()
    twin = pd.read_csv(pristine / "scores.csv")
    np.testing.assert_allclose(job.scores["innovation_rms"], twin["innovation_rms"], rtol=1e-12)
    title, final = final_scores(job.scores)
    assert "innovation" in title and list(final) == ["cycle", "rho_u", "rho_w"]


@pytest.fixture
def sparse(tmp_path):
    times = [4.9, 5, 15, 25.1, 35, 35.1, ""]
    rows = [f"{time},rho_u,0,0,{100 + row},1\n" for row, time in enumerate(times)]
    (tmp_path / "o.csv").write_text(HEADER + "".join(rows) + "30,rho_u,0,0,,1\n")
    return tiny(f"observations.file={tmp_path / 'o.csv'}", "arms=[da]")


def test_rows_go_to_the_nearest_analysis_and_none_is_dropped_silently(sparse, tmp_path):
    job = run_here(sparse, tmp_path / "r")
    times = [read_record(job.run.observations(c)).table("obs")["time"].tolist() for c in (1, 2, 3)]
    assert times == [[5, 15], [], [25.1, 35, 30]]
    warnings = "\n".join(observation_warnings(job.plan, job.scores))
    for words in "1 observations that have no time", "2 observations that lie", "da left out 1":
        assert words in warnings
    assert "no usable observation in cycle 2" in warnings
    before, after = (read_record(job.run.member("da", 2, s, 0)) for s in ("forecast", "analysis"))
    assert all(np.array_equal(before.arrays[name], after.arrays[name]) for name in before.arrays)


def test_rows_of_other_variables_are_counted(sparse, tmp_path):
    config = tiny(f"observations.file={tmp_path / 'o.csv'}", "observations.variables=[P]")
    with start_run(config, tmp_path / "r") as job:
        (warning,) = left_out(job.plan.table)
    assert "8 observations that are not of observations.variables" in warning


def test_a_moved_run_needs_neither_its_place_nor_the_original_file(sparse, tmp_path):
    expected = results(run_here(sparse, tmp_path / "r").run.root)
    (tmp_path / "o.csv").unlink()
    moved = shutil.move(tmp_path / "r", tmp_path / "moved")
    shutil.rmtree(moved / "observations")
    work_off(resume(moved))
    assert results(moved) == expected
    assert not run_here(load_config(moved / "config.yaml"), moved).steps


def test_a_file_that_grows_or_changes_alters_no_analysed_cycle(sparse, tmp_path):
    root, file = run_here(sparse, tmp_path / "r").run.root, tmp_path / "o.csv"
    file.write_text(file.read_text() + "40,rho_w,0,0,90,1\n")
    before = stamps(root)
    run_here(tiny(f"observations.file={file}", "arms=[da]", "cycling.end=40"), root)
    assert all("cycle_004" in name for name in rewritten(before, root) if name.endswith(".nc"))

    file.write_text(file.read_text().replace("101", "50"))
    before = results(root)
    job = run_here(tiny(f"observations.file={file}", "arms=[da]", "cycling.end=40"), root)
    assert results(root) == before
    assert "Left out 1 observations that arrived after" in "\n".join(left_out(job.plan.table))


def test_states_and_observations_have_the_attributes_that_cf_asks_for(pristine, tmp_path):
    state = xr.load_dataset(pristine / "da/cycle_001/analysis/member_000.nc")
    assert all({"long_name", "units"} <= set(each.attrs) for each in state.variables.values())
    assert state["z"].positive == state["z_node"].positive == "up"
    for name in "observations/cycle_001.nc", "da/cycle_001/feedback.nc":
        table = xr.load_dataset(pristine / name)
        units = [table[column].units for column in ("time", "x", "value", "error_std")]
        assert units == ["s", "m", "kg m-2 s-1", "kg m-2 s-1"]
        assert all(each.long_name for each in table.values())
    run = run_here(tiny("observations.variables=[rho, P]", "arms=[noda]"), tmp_path).run
    mixed = xr.load_dataset(run.observations(1))["value"]
    assert "units" not in mixed.attrs and "kg m-3 for rho" in mixed.comment


def test_a_file_s_units_and_the_window_hold_in_a_run(tmp_path):
    rows = ["time,variable,x (km),z (km),value,error_std,units"]
    rows += [f"{time},rho,1.5,-2,1100,20,g m-3" for time in (11, 14)]
    (tmp_path / "obs.csv").write_text("\n".join(rows))
    config = tiny(f"observations={{file: {tmp_path}/obs.csv}}", "analysis.window=4", "arms=[da]")
    job = run_here(config, tmp_path / "run")
    (row,) = read_record(job.run.feedback("da", 1)).table("obs").itertuples()
    assert (row.time, row.x, row.z, row.fate) == (11, 1500, -2000, "used")
    assert (row.value, row.error_std) == pytest.approx((1.1, 0.02))


def test_a_time_midway_goes_to_the_earlier_analysis_despite_rounding():
    model = model_of(tiny("cycling={first: 0.3, interval: 0.3, end: 6}"))
    table = pd.DataFrame({"time": [round(0.3 * cycle + 0.15, 2) for cycle in range(1, 20)]})
    assert nearest_cycle(model, table).tolist() == list(range(1, 20))


def test_a_cycles_fingerprint_follows_what_its_rows_mean():
    table = pd.DataFrame({"variable": ["rho_u"], "x": [0.0], "value": [1.0]})
    assert fingerprint(table.assign(x=-0.0, value=1)) == fingerprint(table)
    assert fingerprint(table.assign(variable="rho_w")) != fingerprint(table)
    assert fingerprint(table.assign(value=2.0)) != fingerprint(table)
