import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import da_cycler
from da_cycler import InputError, open_run
from da_cycler.models import blended
from da_model import read_state
from experiments import run_here, tiny
from own_models import ring


def test_the_labels_lead_to_the_files(pristine):
    run = open_run(str(pristine))
    assert "open_run" in da_cycler.__all__
    assert run.forecast["rho"].sizes == {"arm": 3, "cycle": 3, "member": 3, "z": 12, "x": 16}
    assert run.forecast["time"].values.tolist() == [10, 20, 30]
    assert [list(s["arm"]) for s in (run.analysis, run.balanced)] == [["da", "dab"], ["dab"]]
    for ours, file in [
        (run.forecast.sel(arm="da", cycle=3, member=1), "da/cycle_003/forecast/member_001.nc"),
        (run.analysis.sel(arm="dab", cycle=2, member=2), "dab/cycle_002/analysis/member_002.nc"),
        (run.balanced.sel(arm="dab", cycle=1, member=0), "dab/cycle_001/balanced/member_000.nc"),
        (run.initial.sel(member=2), "initial/member_002.nc"),
        (run.truth.sel(cycle=2), "truth/cycle_002.nc"),
    ]:
        stored = xr.load_dataset(pristine / file).reset_coords(drop=True)
        for name in run.config.fields:
            xr.testing.assert_identical(ours[name].reset_coords(drop=True), stored[name])
        model = run.config.build_model()
        p_prime = model.pressure_perturbation(read_state(pristine / file, model))
        np.testing.assert_array_equal(ours["p_prime"], p_prime)


def test_its_tables_are_the_run_s(pristine):
    run = open_run(pristine)
    np.testing.assert_allclose(run.scores["rmse"], pd.read_csv(pristine / "scores.csv")["rmse"])
    assert run.observations.groupby("cycle").size().to_dict() == {1: 40, 2: 40, 3: 40}
    assert run.feedback.groupby("arm").size().to_dict() == {"da": 120, "dab": 120}


def test_only_the_selected_files_are_read(pristine, monkeypatch):
    read, original = [], blended.read_record
    monkeypatch.setattr(blended, "read_record", lambda path: read.append(path) or original(path))
    forecast = open_run(pristine).forecast
    selected = forecast["P"].sel(arm="dab", cycle=2).isel(member=[0, 2])
    assert "rho_u" in repr(forecast) and not read
    selected.load()
    assert read == [pristine / f"dab/cycle_002/forecast/member_00{m}.nc" for m in (0, 2)]


@pytest.fixture(scope="module")
def lazy_and_loaded(pristine):
    lazy = open_run(pristine).forecast["rho"]
    return lazy, lazy.compute()


INDEX = st.integers(-3, 2) | st.slices(3) | st.lists(st.integers(0, 2), min_size=1, max_size=3)


@given(st.fixed_dictionaries(dict.fromkeys(["arm", "cycle", "member", "z", "x"], INDEX)))
def test_any_selection_is_that_of_the_loaded_array(lazy_and_loaded, selection):
    lazy, loaded = lazy_and_loaded
    xr.testing.assert_identical(lazy.isel(selection).compute(), loaded.isel(selection))


def test_scattered_points_can_be_selected(lazy_and_loaded):
    points = {"cycle": xr.DataArray([2, 0], dims="at"), "x": xr.DataArray([1, 9], dims="at")}
    xr.testing.assert_identical(*(field.isel(points).compute() for field in lazy_and_loaded))


def test_pruned_states_are_nan(tmp_path):
    run = open_run(run_here(tiny("storage.keep_cycles=1", "arms=[noda]"), tmp_path).run.root)
    there = run.forecast["P"].notnull().all(["arm", "member", "z", "x"])
    assert there.values.tolist() == [False, False, True]
    assert run.analysis["P"].values.shape == (0, 3, 3, 12, 16)
    assert run.feedback.empty and set(run.scores["cycle"]) == {1, 2, 3}


def test_a_users_scalars_and_columns_come_back(tmp_path):
    ring(tmp_path, "function")
    for n, path in enumerate([*sorted(tmp_path.glob("members/*.nc")), tmp_path / "truth.nc"]):
        with netCDF4.Dataset(path, "r+") as file:
            file.createDimension("one", 1)
            for name, kind, dims, value in [
                ("ptop", "f8", [], 5000 + n),
                ("steps", "i4", ["one"], 0),
                ("height", "f4", [], 2),
                ("cycle", "i4", [], 99),
            ]:
                file.createVariable(name, kind, dims)[...] = value
            file["ptop"].units, file["u"].coordinates = "Pa", "height"
    (tmp_path / "ring.py").write_text(
        "def forecast(state, start, end, damping): return state.assign(steps=state.steps + 1)"
    )
    (tmp_path / "obs.csv").write_text(
        "time,variable,x,value,error_std,gust (m/s),gust (m_s),%cloud,arm\n"
        "2,u,3,2.5,1,7,8,few,left\n"
    )
    config = ring(tmp_path, "function", "arms=[da]", f"observations.file={tmp_path}/obs.csv")
    root = run_here(config, tmp_path / "run").run.root
    (root / "da/cycle_001/forecast/member_000.nc").unlink()
    run = open_run(root)

    assert set(run.forecast.data_vars) == {"u", "ptop", "steps", "height"}
    assert run.initial["ptop"].values.tolist() == [5000, 5001, 5002]
    assert run.truth["ptop"].values.tolist() == [5003] * 3 and run.truth["ptop"].units == "Pa"
    np.testing.assert_array_equal(run.forecast["steps"].sel(arm="da", member=0), [np.nan, 2, 3])
    assert run.forecast["height"].sel(arm="da", cycle=2, member=1) == 2
    for table in run.observations, run.feedback:
        assert table[["gust (m/s)", "gust (m_s)"]].astype(float).values.tolist() == [[7, 8]]
        assert table["%cloud"].item() == "few"
    assert run.feedback[["arm", "arm_"]].values.tolist() == [["da", "left"]]


def test_damage_and_a_wrong_folder_are_named(finished, tmp_path):
    (finished / "da/cycle_002/forecast/member_001.nc").write_bytes(b"CDF")
    with pytest.raises(InputError, match=r"member_001\.nc is damaged.*cycler rerun"):
        open_run(finished).forecast["P"].load()
    with pytest.raises(InputError, match="not a run directory"):
        open_run(tmp_path)
