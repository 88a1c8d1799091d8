"""The forecasts' error in the rotational and the divergent wind, by wavenumber.

The rotational wind is the slow flow, which balancing should spare. The divergent one is sound.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from da_cycler import open_run


def split(u: np.ndarray, w: np.ndarray) -> pd.DataFrame:
    """The mean square in each ring of wavenumbers, of winds as (..., z, x) on a periodic square."""
    n = u.shape[-1]
    kx, kz = np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 2)
    # The model's own divergence points this way. By (kx, kz), short vortices would pass for sound.
    ax, az = np.pi * kx / n, np.pi * kz / n
    angle = np.arctan2(np.cos(ax) * np.sin(az), np.sin(ax) * np.cos(az))
    u_hat, w_hat = (np.fft.fft2(q, norm="forward").reshape(-1, n, n) for q in (u, w))
    parts = {
        "rotational": np.cos(angle) * w_hat - np.sin(angle) * u_hat,
        "divergent": np.cos(angle) * u_hat + np.sin(angle) * w_hat,
    }
    ring = np.hypot(kx, kz).round().astype(int).ravel()
    ring[((kx == -n / 2) & (kz == -n / 2)).ravel()] = 0  # like the mean, a checkerboard is neither
    power = {name: np.bincount(ring, (abs(q) ** 2).mean(0).ravel()) for name, q in parts.items()}
    return pd.DataFrame(power).rename_axis("wavenumber").drop(index=0)


def error_spectrum(path: Path, arm: str) -> pd.DataFrame:
    """Of the members' forecasts, over the second half of a run."""
    run = open_run(path)
    assert run.truth is not None
    late = {"cycle": slice(run.config.cycling.cycles // 2 + 1, None)}

    def wind(states: xr.Dataset) -> xr.Dataset:
        states = states[["rho", "rho_u", "rho_w"]].sel(late).load()
        return states / states["rho"]

    error = wind(run.forecast.sel(arm=arm)) - wind(run.truth)
    return split(*(error[name].transpose(..., "z", "x").values for name in ("rho_u", "rho_w")))
