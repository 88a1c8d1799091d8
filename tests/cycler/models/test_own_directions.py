"""A run of a user's model whose field is a direction."""

import netCDF4
import pandas as pd
import pytest
import xarray as xr

from da_cycler import open_run
from experiments import run_here
from own_models import ring


def winds(folder, middle, *settings):
    config = ring(folder, "function", *settings)
    (folder / "ring.py").write_text(
        "def forecast(state, start, end, damping):\n    return state.assign(u=state.u.roll(x=1))"
    )
    for path in folder.rglob("*.nc"):
        with netCDF4.Dataset(path, "r+") as file:
            file["u"][:] = (file["u"][:] + middle) % 360
            file["u"].setncatts({"units": "degree", "standard_name": "wind_from_direction"})
    return config


def scores(folder, middle):
    run_here(winds(folder, middle), folder / "run")
    return open_run(folder / "run").scores


def test_winds_about_north_score_like_those_about_south(tmp_path):
    north, south = scores(tmp_path / "north", 0), scores(tmp_path / "south", 180)
    assert 0 < south["rmse"].max() < 3 and south["innovation_rms"].max() > 0
    pd.testing.assert_frame_equal(north, south, atol=1e-6)


@pytest.mark.parametrize("network", [False, True])
def test_drawn_directions_wrap_and_have_an_error_from_their_range_on_the_circle(tmp_path, network):
    (tmp_path / "net.csv").write_text("variable,x\n" + "".join(f"u,{x}\n" for x in range(12)))
    where = f"file: {tmp_path}/net.csv" if network else "fraction: 1"
    config = winds(tmp_path, 0, f"observations={{{where}, noise: 1, error_std: null}}")
    run_here(config, tmp_path / "run")
    drawn = xr.load_dataset(min((tmp_path / "run/observations").glob("*.nc")))
    true = (xr.load_dataset(tmp_path / "truth.nc")["u"].values + 180) % 360
    assert drawn["error_std"].values == pytest.approx(true.max() - true.min(), rel=1e-4)
    assert 0 <= drawn["value"].min() < 30 and 330 < drawn["value"].max() < 360


def test_check_shows_the_doubts_of_an_analysis(command, tmp_path):
    winds(tmp_path, 0)
    with netCDF4.Dataset(tmp_path / "members/m0.nc", "r+") as file:
        file["u"][:] = 1
    unnamed = "analysis={attributes: {u: {standard_name: null}}, variables: {u: {field: u}}}"
    (tmp_path / "obs.csv").write_text("time,x,u,u_error,u_qc\n2,3,1,1,X\n")
    file = f"observations={{file: {tmp_path}/obs.csv}}"
    code, printed = command("check", tmp_path / "ring.yaml", "--set", unnamed, "--set", file)
    assert code == 0 and "Warning: Members differ by over 180° in u" in printed
    assert printed.count("letters among the flags in u_qc") == 1
