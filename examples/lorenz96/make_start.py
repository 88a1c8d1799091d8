"""Writes start.nc again: 40 values on a ring, after the model has forgotten where it began."""

from pathlib import Path

import numpy as np
import xarray as xr
from lorenz96 import forecast

x = np.arange(40.0)
state = xr.Dataset({"u": ("x", 8 + 0.01 * (x == 0))}, {"x": ("x", x, {"modulo": 40.0})})
forecast(state, 0, 25, forcing=8).to_netcdf(
    Path(__file__).with_name("start.nc"), format="NETCDF3_CLASSIC"
)
