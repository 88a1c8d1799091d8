"""Writes five members into the current folder, each with a temperature on pressure levels."""

import numpy as np
import xarray as xr

grid = {
    "level": ("level", [1000.0, 850, 700, 500], {"units": "hPa"}),
    "lat": ("lat", np.arange(46.0, 56), {"units": "degrees_north"}),
    "lon": ("lon", np.arange(5.0, 17), {"units": "degrees_east"}),
}
time = ((), 12.0, {"units": "hours since 2020-03-01"})
profile = np.reshape([279.0, 271, 265, 251], (4, 1, 1))
for member in range(5):
    t = (tuple(grid), profile + np.full((10, 12), member - 2.0), {"units": "K"})
    xr.Dataset({"t": t}, grid | {"time": time}).to_netcdf(f"member_{member}.nc")
