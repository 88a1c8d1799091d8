"""The time of a compressible step, probes included: python benchmarks/step.py

Each figure is a ratio of two timings that are taken in turn, as the median of several rounds.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import runpy
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import median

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


def compare(label, first, second, target, scale=1.0):
    rounds = [(first(), second()) for _ in range(ROUNDS)]
    a, b = (1e3 * median(times) for times in zip(*rounds, strict=True))
    ratio = scale * median(a / b for a, b in rounds)
    print(f"{label:60}{a:8.2f} ms {b:8.2f} ms {ratio:7.2f} ×   target {target}", flush=True)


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
            "none",
        )


def against_the_yardstick(kind, target):
    yardstick = runpy.run_path(str(YARDSTICK))
    case, (model, start) = CASES[kind], yardstick[kind]()
    compare(
        f"{kind} {case.nx} × {case.nz}: yardstick / ours",
        lambda: yardstick["seconds_per_step"](model, start, case.end),
        timer(kind),
        target,
    )


def main():
    compile_kernels()
    if YARDSTICK.is_file():
        against_the_yardstick("vortex", "≥ 10")
        against_the_yardstick("bubble", "≥ 8")
    else:
        print("skipped the comparison with the yardstick: it needs ../shared/yardstick.py")

    # A quarter of the longest step keeps the Courant numbers of the usual grid.
    large = {"nx": 640, "nz": 320, "max_dt": CASES["bubble"].max_dt / 4, "steps": 10}
    compare(
        "bubble, per cell: 640 × 320 / 160 × 80",
        timer("bubble", **large),
        timer("bubble", steps=10),
        "≤ 2",
        scale=1 / 16,
    )
    compare(
        "bubble 640 × 320, wall time: 1 thread / 2",
        timer("bubble", clock=time.perf_counter, **large),
        timer("bubble", clock=time.perf_counter, threads=2, **large),
        "≥ 1.6",
    )
    pair = [timer("bubble", clock=time.perf_counter, **large) for _ in range(2)]
    in_turn_and_at_once("the machine's limit: 2 such runs", pair)
    in_turn_and_at_once("the memory's limit: 2 × 32 MB of traffic", [streamer(), streamer()])


if __name__ == "__main__":
    main()
