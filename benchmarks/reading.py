"""Reading a clean CSV of a million observations, against `pandas.read_csv`.

    python benchmarks/reading.py

The times are CPU times, so that all of pandas' threads count. Each is the least of five turns.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from da_letkf import Members, read_observations

ROWS, SIDE, TURNS = 10**6, 128, 5
FIELDS = ["rho", "rho_u", "rho_w"]


def tables():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(
        {
            "time": 25.0 * rng.integers(4, size=ROWS),
            "variable": rng.choice(FIELDS, ROWS),
            "x": rng.uniform(0, SIDE - 1, ROWS),
            "z": rng.uniform(0, SIDE - 1, ROWS),
            "value": rng.standard_normal(ROWS),
            "error_std": rng.uniform(0.5, 1, ROWS),
        }
    )
    yield "17 digits", full
    yield "3 decimals", full.round(3)
    dates = rng.choice([f"2001-01-01T06:{minute:02}:00Z" for minute in range(60)], ROWS)
    stations = rng.choice([f"{number:05}" for number in range(5000)], ROWS)
    yield "with dates and stations", full.round(3).assign(time=dates, station=stations)


def members(folder):
    values = np.random.default_rng(1).standard_normal((4, SIDE, SIDE))
    axes = {d: (d, np.arange(float(SIDE)), {"axis": d.upper()}) for d in "xz"}
    path = folder / "members.nc"
    xr.Dataset(dict.fromkeys(FIELDS, (("member", "z", "x"), values)), axes).to_netcdf(path)
    return Members([path])


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        path, ensemble = Path(folder) / "observations.csv", members(Path(folder))
        for label, table in tables():
            table.to_csv(path, index=False)
            for frame in read_observations(path), ensemble.observations(path):
                assert all(np.array_equal(frame[name], table[name]) for name in ("x", "value"))
            readers = pd.read_csv, read_observations, ensemble.observations
            turns = [[seconds(partial(read, path)) for read in readers] for _ in range(TURNS)]
            theirs, plain, prepared = np.min(turns, axis=0)
            print(
                f"{label}: pandas.read_csv {theirs:.2f} s, read_observations "
                f"{plain / theirs:.1f} × the time, Members.observations {prepared / theirs:.1f} ×"
            )


if __name__ == "__main__":
    main()
