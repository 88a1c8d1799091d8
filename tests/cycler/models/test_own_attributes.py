"""In a run, `analysis.attributes` holds throughout, and each warning reaches the user once."""

import netCDF4
import pytest
import xarray as xr

from da_cycler import load_config, open_run
from da_cycler.report.run_warnings import observation_warnings
from experiments import run_here
from own_models import ring


def observed(folder, header, row, *settings):
    rows = [f"{time},{row}" for time in (2, 4, 6)]
    (folder / "obs.csv").write_text("\n".join([f"time,{header}", *rows]))
    return ring(folder, "function", f"observations.file={folder}/obs.csv", *settings)


def warnings(job):
    return job.warnings + observation_warnings(job.plan, job.scores)


def test_a_corrected_unit_holds_in_the_scores_and_the_report_but_not_in_the_files(tmp_path):
    key = "analysis.attributes.u.units=cm s-1"
    config = observed(tmp_path, "variable,x,value,error_std,units", "u,3,0.02,0.01,m s-1", key)
    job = run_here(config, tmp_path / "run", report=True)
    run = open_run(tmp_path / "run")
    assert run.forecast["u"].attrs["units"] == "cm s-1"
    first = job.scores.query("cycle == 1 and arm == 'noda' and stage == 'forecast'").iloc[0]
    forecast = run.forecast["u"].sel(arm="noda", cycle=1, x=3).mean()
    assert first["innovation_rms"] == pytest.approx(abs(2 - float(forecast)))
    assert "cm s" in job.run.report.read_text()
    with netCDF4.Dataset(job.run.member("da", 3, "analysis", 0)) as file:
        assert file["u"].units == "m s-1"


def test_lost_rows_and_idle_keys_are_told_once(tmp_path):
    keys = "analysis.attributes.v.units=m", "analysis.variables={u: {}, w: {field: u}}"
    config = observed(
        tmp_path, "variable,x,value,error_std", "u,3,900,0.1", *keys, "analysis.outlier_threshold=3"
    )
    said = "\n".join(warnings(run_here(config, tmp_path / "run")))
    for text in "rows are outliers", "attributes.v has no effect", "variables.w has no effect":
        assert said.count(text) == 1


def test_doubts_of_the_members_and_of_the_columns_are_told_once(tmp_path):
    observed(tmp_path, "variable,x,y,depth,value,error_std", "u,21,1,2,1,0.5")
    for k, path in enumerate([*sorted(tmp_path.glob("members/*")), tmp_path / "truth.nc"]):
        places = {"depth": [1.0, 2, 3], "lat": [0.0, 1, 2], "lon": [20.0, 21, 22]}
        xr.DataArray(float(k), places, list(places), "u").to_netcdf(path)
    (tmp_path / "ring.py").write_text("def forecast(state, *_, **__): return state + 0.1")
    config = load_config(tmp_path / "ring.yaml", [f"observations.file={tmp_path}/obs.csv"])
    said = "\n".join(warnings(run_here(config, tmp_path / "run")))
    assert said.count("set analysis.attributes.depth.units=m") == 1
    assert said.count("The column x was taken for the longitude") == 1
