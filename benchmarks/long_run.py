"""A long run of Lorenz-96 with pruning against a short one, and `cycler status` on each.

    python benchmarks/long_run.py [SHORT LONG]     in cycles; 1000 and 10000 by default

The memory is the peak of the largest process: the command's own, or a worker.
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from experiment import CYCLER, WORKERS, served_folder

CONFIG = Path(__file__).resolve().parents[1] / "examples/lorenz96/lorenz96.yaml"
INTERVAL = 0.05


def measure(*arguments):
    """Seconds and megabytes."""
    begun, peak = time.perf_counter(), 0
    process = psutil.Popen([CYCLER, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(each.memory_info().rss for each in [process, *process.children()]))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"cycler {arguments[0]} failed")
    return time.perf_counter() - begun, peak / 1e6


def run_and_status(folder, cycles):
    out, end = folder / f"{cycles} cycles", f"--set=cycling.end={cycles * INTERVAL:.2f}"
    return measure("run", CONFIG, end, "--workers", WORKERS, "--out", out), measure("status", out)


def main(short=1000, long=10_000):
    with served_folder() as folder:
        run_and_status(folder, 1)  # warms the server and the kernels' cache
        figures = [run_and_status(folder, cycles) for cycles in (short, long)]
    for name, few, many in zip(("run", "status"), *figures, strict=True):
        print(f"{name}, {long} cycles / {short}:")
        for a, b, unit in zip(many, few, ("s", "MB"), strict=True):
            print(f"  {a:.1f} {unit} / {b:.1f} {unit} = {a / b:.2f} ×")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
