"""The time of a compressible step, probes included: python benchmarks/step.py

Each figure is a ratio of two timings that are taken in turn, as the median of several rounds.
To compare with the first release, let FIRST_RELEASE name a checkout of commit 12c019d.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import runpy
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from da_model import CASES, compile_kernels

YARDSTICK = Path(__file__).resolve().parents[2] / "shared" / "yardstick.py"
ROUNDS = 9


def timer(kind, steps=None, clock=time.process_time, **settings):
    """A function that times a step of the case's single run, or of its first `steps`."""
    case = CASES[kind]
    model = case.model(**settings)
    start = model.blend(case.initial_state(model), case.end)

    def seconds_per_step():
        begun = clock()
        for state in islice(model.steps(start, case.end), steps):
            model.probe(state, model.probes)
        return (clock() - begun) / (state.step - start.step)

    return seconds_per_step


def compare(label, first, second, scale=1.0):
    rounds = [(first(), second()) for _ in range(ROUNDS)]
    a, b = (1e3 * median(times) for times in zip(*rounds, strict=True))
    ratio = scale * median(a / b for a, b in rounds)
    print(f"{label:60}{a:8.2f} ms {b:8.2f} ms {ratio:7.2f} ×", flush=True)


def streamer():
    """A function that times reading 16 MB and writing 16 MB: half of what the large step uses."""
    source, target = np.ones((2, 2_000_000))

    def seconds_per_pass():
        begun = time.perf_counter()
        for _ in range(50):
            np.negative(source, out=target)
        return (time.perf_counter() - begun) / 50

    return seconds_per_pass


def in_turn_and_at_once(label, pair):
    with ThreadPoolExecutor(2) as pool:
        compare(
            f"{label}, in turn / at once",
            lambda: sum(run() for run in pair),
            lambda: max(pool.map(lambda run: run(), pair)),
        )


def against_the_yardstick(kind):
    yardstick = runpy.run_path(str(YARDSTICK))
    case, (model, start) = CASES[kind], yardstick[kind]()
    compare(
        f"{kind} {case.nx} × {case.nz}: yardstick / ours",
        lambda: yardstick["seconds_per_step"](model, start, case.end),
        timer(kind),
    )


def serve():
    """Time a step of each case that is named on standard input."""
    timers = {kind: timer(kind) for kind in ("vortex", "bubble")}
    for line in sys.stdin:
        print(timers[line.strip()](), flush=True)


def against_the_first_release(checkout):
    """Its package has the same name as ours, so it runs in a process of its own."""
    if not (checkout / "model" / "da_model").is_dir():
        sys.exit(f"FIRST_RELEASE names {checkout}, which has no model/da_model.")
    with (
        TemporaryDirectory() as cache,
        subprocess.Popen(
            [sys.executable, "-B", __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(checkout / "model"), "NUMBA_CACHE_DIR": cache},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as first,
    ):
        for kind in ("vortex", "bubble"):

            def seconds_per_step(kind=kind):
                print(kind, file=first.stdin, flush=True)
                return float(first.stdout.readline())

            label = f"{kind} {CASES[kind].nx} × {CASES[kind].nz}: first release / ours"
            compare(label, seconds_per_step, timer(kind))


def main():
    compile_kernels()
    if YARDSTICK.is_file():
        against_the_yardstick("vortex")
        against_the_yardstick("bubble")
    else:
        print("skipped the comparison with the yardstick: it needs ../shared/yardstick.py")
    if first := os.environ.get("FIRST_RELEASE"):
        against_the_first_release(Path(first).resolve())
    else:
        print("skipped the comparison with the first release: FIRST_RELEASE names no checkout")

    # A quarter of the longest step keeps the Courant numbers of the usual grid.
    large = {"nx": 640, "nz": 320, "max_dt": CASES["bubble"].max_dt / 4, "steps": 10}
    compare(
        "bubble, per cell: 640 × 320 / 160 × 80",
        timer("bubble", **large),
        timer("bubble", steps=10),
        scale=1 / 16,
    )
    compare(
        "bubble 640 × 320, wall time: 1 thread / 2",
        timer("bubble", clock=time.perf_counter, **large),
        timer("bubble", clock=time.perf_counter, threads=2, **large),
    )
    pair = [timer("bubble", clock=time.perf_counter, **large) for _ in range(2)]
    in_turn_and_at_once("the machine's limit: 2 such runs", pair)
    in_turn_and_at_once("the memory's limit: 2 × 32 MB of traffic", [streamer(), streamer()])


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main()
