"""Whole commands, as users run them.

    python benchmarks/experiment.py [vortex] [cycle] [members] [start]

`cycle` compares with the first release if $FIRST_RELEASE is the path of a checkout of it.
"""

import os
import runpy
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pandas as pd
import psutil

YARDSTICK = Path(__file__).resolve().parents[2] / "shared" / "yardstick.py"
CYCLER = Path(sys.executable).with_name("cycler")
ROUNDS, WORKERS = 3, 2
PACKAGES = "model", "letkf", "cycler", "flows"


def command(*arguments, **env):
    """The wall time, and the peak memory of the command's own process."""
    begun, peak = time.perf_counter(), 0
    words = [CYCLER, *map(str, arguments)]
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, env=os.environ | env)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{words} failed")
    return time.perf_counter() - begun, peak


@contextmanager
def served_folder():
    """A temporary folder, with a `cycler serve` of its own that all commands report to."""
    with tempfile.TemporaryDirectory() as name:
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(Path(name, "prefect"))
        with serving(name):
            yield Path(name)


@contextmanager
def serving(folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    words = [CYCLER, "serve", "--port", str(port), "--runs", folder]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if line.startswith("Open"))
            yield
        finally:
            server.terminate()
            server.communicate()


def experiment(folder, *settings, **env):
    """Wall time, memory, and the workers' seconds by step."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        options = [f"--set={setting}" for setting in settings]
        wall, peak = command("run", "vortex", "--out", out, "--workers", WORKERS, *options, **env)
        return wall, peak, pd.read_csv(Path(out, "timings.csv")).groupby("step")["seconds"].sum()


def yardstick_trajectory():
    model, state = runpy.run_path(str(YARDSTICK))["vortex"]()
    begun = time.perf_counter()
    state = model.blend(state, 25)
    for until in range(25, 301, 25):
        *_, state = model.steps(state, until)
    return time.perf_counter() - begun


def vortex(folder):
    if not YARDSTICK.is_file():
        print("skipped the comparison with the yardstick: it needs ../shared/yardstick.py")
        return
    # All 31 trajectories cost the yardstick the same, so each round times one of them.
    rounds = [(31 * yardstick_trajectory(), *experiment(folder)) for _ in range(ROUNDS)]
    theirs, ours = (median(times) for times in list(zip(*rounds, strict=True))[:2])
    ratio = median(a / b for a, b, _, _ in rounds)
    print(f"run vortex: yardstick {theirs:.0f} s / ours {ours:.1f} s = {ratio:.2f} ×")
    print("  the workers' seconds:", rounds[-1][3].round(1).to_dict())


def cycle(folder):
    """What the flow costs: the model has next to nothing to do."""
    small = "case.nx=4", "case.nz=4", "ensemble.size=7", "arms=[da]"
    short, long = 10, 310  # so many that the start, which varies by a second, counts little
    releases = {"ours": {}}
    if first := os.environ.get("FIRST_RELEASE"):
        paths = (str(Path(first, name).resolve()) for name in PACKAGES)
        releases["the first release"] = {
            "PYTHONPATH": os.pathsep.join(paths),
            "NUMBA_CACHE_DIR": str(folder / "first kernels"),
        }

    def seconds(cycles, env):
        return experiment(folder, *small, f"cycling.end={25 * cycles}", **env)[0]

    def one_cycle(env):
        return (seconds(long, env) - seconds(short, env)) / (long - short)

    for env in releases.values():
        seconds(1, env)  # compiles
    rounds = [[one_cycle(env) for env in releases.values()] for _ in range(ROUNDS)]
    for name, times in zip(releases, zip(*rounds, strict=True), strict=True):
        print(f"a cycle of the 4 × 4 vortex, {name}: {1000 * median(times):.0f} ms")
    if first:
        print(f"  the first release / ours: {median(b / a for a, b in rounds):.1f} ×")


def members(folder):
    """On two of the twelve cycles, which all cost the same."""
    rounds = []
    for _ in range(ROUNDS):
        runs = [experiment(folder, f"ensemble.size={size}", "cycling.end=50") for size in (10, 100)]
        # The pass through the steps alone, without the start and the report, which do not grow.
        small, large = (steps["wall"] - steps["analyse"] / WORKERS for *_, steps in runs)
        rounds.append((large / small, runs[1][1] / runs[0][1]))
    time_ratio, memory_ratio = (median(each) for each in zip(*rounds, strict=True))
    print(f"100 members / 10, time without the analysis: {time_ratio:.1f} ×")
    print(f"100 members / 10, the flow's memory: {memory_ratio:.2f} ×")


def start(folder):
    print(f"cycler --help: {median(command('--help')[0] for _ in range(5)):.2f} s")
    run = ["run", "vortex", "--out", folder / "vortex"]
    command(*run)
    print(f"a repeated run: {median(command(*run)[0] for _ in range(ROUNDS)):.1f} s")
    script = "import da_letkf, da_model; da_model.compile_kernels(); da_letkf.compile_kernels()"
    seconds = []
    for _ in "cold", "cached":
        begun = time.perf_counter()
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        subprocess.run([sys.executable, "-c", script], env=env, check=True)
        seconds.append(time.perf_counter() - begun)
    print(f"the first compilation, in one process: {seconds[0] - seconds[1]:.0f} s")


def main(names):
    with served_folder() as folder:
        experiment(folder, "cycling.end=25")  # warms the server and the kernels' cache
        for benchmark in vortex, cycle, members, start:
            if not names or benchmark.__name__ in names:
                benchmark(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
