"""A run of a user's model whose field is a direction."""

import netCDF4
import pandas as pd

from da_cycler import open_run
from experiments import run_here
from own_models import ring


def scores(folder, middle):
    config = ring(folder, "function")
    (folder / "ring.py").write_text(
        "def forecast(state, start, end, damping):\n    return state.assign(u=state.u.roll(x=1))"
    )
    for path in folder.rglob("*.nc"):
        with netCDF4.Dataset(path, "r+") as file:
            file["u"][:] = (file["u"][:] + middle) % 360
            file["u"].setncatts({"units": "degree", "standard_name": "wind_from_direction"})
    run_here(config, folder / "run")
    return open_run(folder / "run").scores


def test_winds_about_north_score_like_those_about_south(tmp_path):
    north, south = scores(tmp_path / "north", 0), scores(tmp_path / "south", 180)
    assert 0 < south["rmse"].max() < 3 and south["innovation_rms"].max() > 0
    pd.testing.assert_frame_equal(north, south, atol=1e-6)
