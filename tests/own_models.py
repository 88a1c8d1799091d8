"""A small model of a user's, as a function and as a program: waves that travel round a ring."""

import sys

import netCDF4
import numpy as np
import psutil

from da_cycler import load_config
from da_cycler.config.yaml_text import dump_yaml

FUNCTION = """
def forecast(state, start, end, damping):
    return state.assign(u=damping * state.u.roll(x=1) + 0.1)
"""

# It reads the file's last 13 numbers, the time and u, without a library, and so starts at once.
# Its file `fault` holds Python code for member 1's forecast in cycle 2.
PROGRAM = """
import os, struct, subprocess, sys, time
source, target, duration, member, cycle, damping, *rest = sys.argv[1:]
data = open(source, "rb").read()
t, *u = struct.unpack(">13d", data[-104:])
t, u = t + float(duration), [float(damping) * value + 0.1 for value in u[-1:] + u[:-1]]
print("member", member, "at", t, rest, flush=True)
here = os.path.dirname(sys.argv[0])
if (member, cycle) == ("1", "2") and os.path.exists(here + "/fault"):
    exec(open(here + "/fault").read())
open(target, "wb").write(data[:-104] + struct.pack(">13d", t, *u))
"""
COMMAND = f"'{sys.executable}' -S {{here}}/ring.py "
COMMAND += "{input} {output} {duration} {member} {cycle} {damping}"

# The first leaves its session, and its parent goes, as a daemon's does. Both note their ids.
CHILDREN = """
for prefix in "setsid ", "":
    subprocess.run(["sh", "-c", prefix + 'sleep 600 & echo $! >> "$0"', here + "/pids"])
print(os.getpid(), file=open(here + "/pids", "a"), flush=True)
"""


def write_state(path, amplitude, time_units="1", points=12, calendar=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.title = "a ring"
        file.createDimension("x", points)
        file.createVariable("x", "i4", ["x"])[:] = np.arange(points)
        file["x"].modulo = points
        file.createVariable("time", "f8")[...] = 0
        file["time"].setncatts({"units": time_units} | ({"calendar": calendar} if calendar else {}))
        file.createVariable("u", "f8", ["x"])[:] = amplitude * np.sin(np.arange(points) * np.pi / 6)
        file["u"].units = "m s-1"


def ring(folder, kind, *settings, **state):
    """Writes the model, its states and ring.yaml into the folder, and returns the config."""
    if not (folder / "ring.yaml").exists():
        for member, amplitude in enumerate([1, 2, 4]):
            write_state(folder / f"members/m{member}.nc", amplitude, **state)
        write_state(folder / "truth.nc", 3.5, **state)
        (folder / "ring.py").write_text(FUNCTION if kind == "function" else PROGRAM)
        code = "ring.py:forecast" if kind == "function" else COMMAND
        config = {
            "model": {kind: code, "parameters": {"damping": 0.95}},
            "ensemble": {"files": "members/*.nc"},
            "truth": {"file": "truth.nc"},
            "cycling": {"interval": 2, "end": 6},
            "observations": {"fraction": 0.5, "error_std": 0.1},
        }
        (folder / "ring.yaml").write_text(dump_yaml(config))
    return load_config(folder / "ring.yaml", settings)


def noted(folder):
    """The ids that CHILDREN has written."""
    return (
        list(map(int, (folder / "pids").read_text().split())) if (folder / "pids").exists() else []
    )


def alive(pids):
    found = psutil.process_iter(["pid", "status"])
    return [p.pid for p in found if p.pid in pids and p.info["status"] != psutil.STATUS_ZOMBIE]
