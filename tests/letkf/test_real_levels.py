"""Public files whose levels are labels, or count from a moving surface."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from da_letkf import Members, Settings, interpolate
from letkf import samples


def forecast(path, settings, **columns):
    return interpolate(Members(path, settings).read(), pd.DataFrame(columns), settings)[0]


def test_fvcoms_depths_count_from_the_tide(real_files):
    path = real_files / "tri_grid_example-FVCOM.nc"
    with netCDF4.Dataset(path) as file:
        time = int(np.abs(file["zeta"][:, 200]).argmax())
        tide, floor = float(file["zeta"][time, 200]), float(file["h"][200])
        depths = [0, *(-file["siglay"][[3, 12], 200] * (floor + tide)), floor + tide]
        place = {"lon": float(file["lon"][200]), "lat": float(file["lat"][200])}
        expected = file["salinity"][time, [0, 3, 12, 19], 200].data
        cell = {"lon": [float(file["lonc"][300])], "lat": float(file["latc"][300])}
        current = float(file["u"][time, 0, 300])
    assert abs(tide) > 0.3
    settings = Settings(time=time)
    found = forecast(path, settings, variable="salinity", depth=depths, **place)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert forecast(path, settings, variable="u", depth=0, **cell) == pytest.approx([current])


def test_the_unified_models_heights_follow_its_hills(real_files):
    path, name, (k, j, i) = (
        real_files / "hybrid_height.nc",
        "air_potential_temperature",
        (4, 30, 60),
    )
    with netCDF4.Dataset(path) as file:
        rotated = pyproj.CRS.from_cf(vars(file["rotated_latitude_longitude"]))
        turn = pyproj.Transformer.from_crs(rotated, rotated.source_crs, always_xy=True)
        lon, lat = turn.transform(float(file["grid_longitude"][i]), float(file["grid_latitude"][j]))
        height = file["level_height"][k] + file["sigma"][k] * file["surface_altitude"][j, i]
        expected = file[name][k, j, i]
    found = forecast(path, Settings(), variable=name, lon=lon, lat=lat, height=[height, 100])
    assert found[0] == pytest.approx(expected, abs=1e-4) and np.isnan(found[1])


def test_darts_ocean_observations_need_no_key_for_their_depths(real_files, tmp_path):
    depth = ("depth", [0.0, 6000], {"units": "m"})
    grid = {"depth": depth, "lat": [-80.0, 80], "lon": np.arange(0.0, 360, 90)}
    state = xr.Dataset({"t": (tuple(grid), np.multiply.outer(depth[1], np.ones((2, 4))))}, grid)
    variables = {f"{kind}_TEMPERATURE": {"field": "t"} for kind in ("FLOAT", "MOORING")}
    result = samples.run(
        tmp_path, samples.members(state), real_files / "wod_T.out", {}, variables=variables
    )
    assert len(result.fates) == 228 and "outside domain" not in result.fates
    assert result.forecast[:3] == pytest.approx([10, 20, 30])
