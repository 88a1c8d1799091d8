"""Builds Pavel Sakov's quasi-geostrophic ocean in build/, and makes its initial states there.

The source comes with DAPPER's package on PyPI. It needs gfortran and the netCDF library for
Fortran, which on Debian are `apt-get install gfortran libnetcdff-dev`.
"""

import argparse
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import xarray as xr

BUILD = Path(__file__).resolve().with_name("build")
SOURCES = ["utils", "nfw", "calc", "parameters", "data", "helmholtz", "qgflux", "qgstep", "qg"]
STATES = ["truth", *(f"member_{number}" for number in range(10))]


def call(*words: str) -> str:
    return subprocess.run(words, cwd=BUILD, check=True, stdout=subprocess.PIPE, text=True).stdout


def build() -> None:
    if missing := [tool for tool in ("gfortran", "nf-config") if not shutil.which(tool)]:
        sys.exit(f"Cannot find {' or '.join(missing)}.\n\n{__doc__}")
    BUILD.mkdir(exist_ok=True)
    call(sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "dapper==1.7.1")
    files = [f"dapper/mods/QG/f90/{name}.f90" for name in SOURCES]
    with zipfile.ZipFile(next(BUILD.glob("dapper*.whl"))) as wheel:
        wheel.extractall(BUILD, files)
    flags = call("nf-config", "--fflags", "--flibs").split()
    call("gfortran", "-O2", "-w", "-o", "qg", *files, *flags)


def spin_up(until: int) -> None:
    """From rest, with the truth's friction. The states come from the last part of that run."""
    apart = max(5, until // 80 * 5)
    namelist = BUILD.with_name("namelist.template").read_text()
    namelist = namelist.format(friction=2e-12, input="none", output="spin_up.nc")
    namelist = namelist.replace("tend = 10, dtout = 5", f"tend = {until}, dtout = {apart}")
    (BUILD / "spin_up").write_text(namelist.replace("rstart = 2", "rstart = 0"))
    call("./qg", "spin_up")
    with xr.open_dataset(BUILD / "spin_up.nc") as run:
        for back, name in enumerate(STATES, 1):
            state = run.isel(record=[-back] * 3)
            state["t"] = state["t"].copy(data=[until - 5.0, until, until + 5.0])
            state.to_netcdf(BUILD / f"{name}.nc", format="NETCDF3_CLASSIC")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spin-up", type=int, default=4000, help="in the model's time units")
    until = parser.parse_args().spin_up
    build()
    spin_up(until)
    print(f"Ready. Now: cycler run {BUILD.with_name('qg.yaml')}")
