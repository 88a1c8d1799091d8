"""`cycler analyse` on an ensemble of four times its memory limit, and on one and two Dask workers.

    python benchmarks/large.py [limit in MB]

Each figure is of the whole command, with its start, its reading and writing, and its report.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from distributed import LocalCluster

MEMBERS, LEVELS = 40, 20
CYCLER = Path(sys.executable).with_name("cycler")
ONE_THREAD = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def write_inputs(folder, size, **encoding):
    """One field with levels, in single precision, and an observation for every fifth column."""
    side, random = round((size / (4 * MEMBERS * LEVELS)) ** 0.5), np.random.default_rng(0)
    coordinates = {
        "depth": ("depth", 10.0 * np.arange(LEVELS), {"units": "m", "positive": "down"}),
        "lat": ("lat", np.linspace(-30, 30, side), {"units": "degrees_north"}),
        "lon": ("lon", np.linspace(0, 60, side), {"units": "degrees_east"}),
    }
    for member in range(MEMBERS):
        values = random.standard_normal((LEVELS, side, side), np.float32)
        state = xr.Dataset({"t": (tuple(coordinates), values)}, coordinates)
        state.to_netcdf(folder / f"m{member:02}.nc", encoding={"t": encoding})
    count = side**2 // 5
    places = {
        name: random.uniform(each[1][0], each[1][-1], count) for name, each in coordinates.items()
    }
    table = {"variable": "t", "value": random.normal(size=count), "error_std": 1.0} | places
    pd.DataFrame(table).to_csv(folder / "obs.csv", index=False)
    return 16 * 60 * 111 / side  # a radius of 16 cells, in km


def analyse(folder, radius, *options):
    """The seconds, and the most MB that the command or any one Dask worker held."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    os.sync()
    command = [CYCLER, "analyse", *sorted(folder.glob("m*.nc")), "--obs", folder / "obs.csv"]
    command += ["--out", folder / "out", "--set", f"analysis.localisation.radius={radius}"]
    workers, held, ended = psutil.Process().children(), [0], threading.Event()

    def watch():
        while not ended.wait(0.05):
            held.extend(each.memory_info().rss for each in workers if each.is_running())

    threading.Thread(target=watch).start()
    start = time.perf_counter()
    with subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    ended.set()
    if status:
        sys.exit("cycler analyse failed")
    return time.perf_counter() - start, max(usage.ru_maxrss * 1024, *held) / 1e6


def on_dask(folder, radius, count, limit):
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster:
        return analyse(folder, radius, "--dask", cluster.scheduler_address, *limit)


def show(what, found, ratio=""):
    print(f"  {what:<22} {found[0]:6.1f} s {found[1]:6.0f} MB   {ratio}", flush=True)


def main(megabytes):
    os.environ.update(ONE_THREAD)
    limit = "--memory", f"{megabytes}MB"
    kinds = {"plain": {}, "compressed": {"zlib": True, "complevel": 1, "chunksizes": (5, 64, 64)}}
    for kind, encoding in kinds.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            radius = write_inputs(folder, 4e6 * megabytes, **encoding)
            print(f"{MEMBERS} members of {LEVELS} levels, {4 * megabytes} MB in {kind} files")
            show("in memory", whole := analyse(folder, radius))
            pieces = analyse(folder, radius, *limit)
            show(" ".join(limit), pieces, f"{pieces[0] / whole[0]:.2f} × the time")
            if not encoding:
                show("1 Dask worker", one := on_dask(folder, radius, 1, limit))
                two = on_dask(folder, radius, 2, limit)
                show("2 Dask workers", two, f"{one[0] / two[0]:.2f} × as fast")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 750)
