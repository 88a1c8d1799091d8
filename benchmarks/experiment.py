"""Whole commands, as users run them: python benchmarks/experiment.py [vortex] [members] [start]"""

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
ROUNDS = 3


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


def experiment(folder, *settings):
    """Wall time, memory, and the workers' seconds by step."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        wall, peak = command("run", "vortex", "--out", out, *(f"--set={s}" for s in settings))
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
    print(f"run vortex: yardstick {theirs:.0f} s / ours {ours:.1f} s = {ratio:.2f} ×, target ≥ 3")
    print("  the workers' seconds:", rounds[-1][3].round(1).to_dict())


def members(folder):
    """On two of the twelve cycles, which all cost the same."""
    rounds = []
    for _ in range(ROUNDS):
        runs = [experiment(folder, f"ensemble.size={size}", "cycling.end=50") for size in (10, 100)]
        # The pass through the steps alone, without the start and the report, which do not grow.
        small, large = (steps["wall"] - steps["analyse"] / os.cpu_count() for *_, steps in runs)
        rounds.append((large / small, runs[1][1] / runs[0][1]))
    time_ratio, memory_ratio = (median(each) for each in zip(*rounds, strict=True))
    print(f"100 members / 10, time without the analysis: {time_ratio:.1f} ×, target ≤ 12")
    print(f"100 members / 10, the flow's memory: {memory_ratio:.2f} ×, target ≤ 2")


def start(folder):
    print(f"cycler --help: {median(command('--help')[0] for _ in range(5)):.2f} s, target ≤ 0.5")
    run = ["run", "vortex", "--out", folder / "vortex"]
    command(*run)
    print(f"a repeated run: {median(command(*run)[0] for _ in range(ROUNDS)):.1f} s, target a few")
    script = "import da_letkf, da_model; da_model.compile_kernels(); da_letkf.compile_kernels()"
    seconds = []
    for _ in "cold", "cached":
        begun = time.perf_counter()
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        subprocess.run([sys.executable, "-c", script], env=env, check=True)
        seconds.append(time.perf_counter() - begun)
    print(f"the first compilation, in one process: {seconds[0] - seconds[1]:.0f} s, target ≤ 30")


def main(names):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(folder / "prefect")
        with serving(folder):
            experiment(folder, "cycling.end=25")  # warms the server and the kernels' cache
            for benchmark in vortex, members, start:
                if not names or benchmark.__name__ in names:
                    benchmark(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
