"""The search of docs/study.md: python study/tune.py FOLDER PROBLEM [options of `cycler sweep`]

Every arm climbs by the same rule: move to the first neighbouring setting that has a lower error on
the tuning seeds, and stop when none has. Its best setting goes to study/best/PROBLEM_ARM.yaml.
"""

import math
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from da_cycler import Experiment

HERE = Path(__file__).parent
FIRST_SEED = 1
# Each problem's keys, and its number of seeds. Turbulence differs little from seed to seed.
PROBLEMS: dict[str, tuple[dict[str, Any], int]] = {
    "turbulence": ({"case": {"kind": "turbulence"}}, 2),
    "imperfect": ({"case": {"kind": "turbulence"}, "truth": {"refine": 2}}, 2),
    "vortex": ({"case": {"kind": "vortex"}}, 4),
    "bubble": ({"case": {"kind": "bubble"}}, 4),
}


class Setting(NamedTuple):
    size: float
    inflation: float
    pressure: str | None = None
    window: float | None = None
    span: float | None = None
    stop_ratio: float | None = None  # the stop-band period over the span


LADDERS: dict[str, list[Any]] = {
    "size": [7, 11, 21, 31, 51, 101, 201, math.inf],  # the last is no localisation
    "inflation": [1, 1.1, 1.3, 1.7, 2.3, 3],
    "pressure": ["half", "full"],
    "window": [3, 6.25, 9, 12.5, 18, 25, 35, 50],
    "span": [2, 3, 4, 6.25, 9, 12.5, 18, 25, 35, 50, 80],
    "stop_ratio": [0.5, 0.75, 1, 1.5, 2],
}
# A wider region takes more spread away and so wants more inflation: those two also move together.
MOVES = [["window"], ["span"], ["stop_ratio"], ["size"], ["inflation"], ["size", "inflation"]]
MOVES += [["pressure"]]
STARTS = {
    "turbulence": {
        "da": Setting(21, 1.1),
        "dab": Setting(21, 1.1, pressure="half"),
        "iau": Setting(21, 1.1, window=9),
        "dfi": Setting(21, 1.1, span=6.25, stop_ratio=1),
    },
    "imperfect": {  # where the search with the perfect model ends
        "da": Setting(21, 1.1),
        "dab": Setting(21, 1.1, pressure="half"),
        "iau": Setting(21, 1.1, window=25),
        "dfi": Setting(21, 1.1, span=18, stop_ratio=1),
    },
    "vortex": {
        "da": Setting(101, 1.7),
        "dab": Setting(31, 1.3, pressure="half"),
        "iau": Setting(51, 1.3, window=12.5),
        "dfi": Setting(101, 1.7, span=4, stop_ratio=1),
    },
    "bubble": {
        "da": Setting(101, 1.3),
        # `da` climbs to no localisation, and the others start from there.
        "dab": Setting(math.inf, 1.1, pressure="half"),
        "iau": Setting(math.inf, 1.1, window=35),
        "dfi": Setting(math.inf, 1.1, span=25, stop_ratio=1),
    },
}


def config(problem: str, arm: str, setting: Setting) -> str:
    region = {"size": None if setting.size == math.inf else setting.size}
    analysis = {"inflation": setting.inflation, "localisation": region}
    keys = PROBLEMS[problem][0] | {"arms": [arm], "analysis": analysis}
    if setting.pressure:
        keys["blending"] = {"pressure": setting.pressure}
    if setting.window:
        keys["iau"] = {"window": setting.window}
    if setting.span and setting.stop_ratio:
        keys["dfi"] = {"span": setting.span, "stop_period": setting.span * setting.stop_ratio}
    return yaml.safe_dump(keys, sort_keys=False, default_flow_style=None)


@cache
def error(folder: Path, problem: str, arm: str, setting: Setting, *options: str) -> float:
    """The geometric mean of the RMSE over fields and seeds; infinite if any seed diverges."""
    out = folder / "tune" / problem / "_".join([arm, *map(str, filter(None, setting))])
    table, file = out / "sweep.csv", out.parent / f"{out.name}.yaml"
    if not table.exists() or (pd.read_csv(table)["status"] == "unfinished").any():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(config(problem, arm, setting))
        seeds = PROBLEMS[problem][1]
        fixed = f"--set storage.keep_cycles=1 --set seed={FIRST_SEED} --seeds {seeds}".split()
        command = [sys.executable, "-m", "da_flows", "sweep", str(file), "--out", str(out)]
        subprocess.run([*command, *fixed, *options], check=True, stdout=subprocess.DEVNULL)
    rmse = pd.read_csv(table)["rmse"]
    result = math.inf if rmse.isna().any() else float(np.exp(np.log(rmse).mean()))
    print(f"{problem} {out.name}: {result:.4g}", flush=True)
    return result


def neighbours(problem: str, setting: Setting) -> Iterator[Setting]:
    interval = Experiment(**PROBLEMS[problem][0]).cycling.interval  # which no window may exceed
    for keys in MOVES:
        if getattr(setting, keys[0]) is None:
            continue
        for step in (-1, 1):
            rungs = {key: LADDERS[key].index(getattr(setting, key)) + step for key in keys}
            if all(0 <= rung < len(LADDERS[key]) for key, rung in rungs.items()):
                other = setting._replace(**{key: LADDERS[key][n] for key, n in rungs.items()})
                if (other.window or 0) <= interval:
                    yield other


def climb(folder: Path, problem: str, arm: str, *options: str) -> Setting:
    best = STARTS[problem][arm]
    while True:
        lowest = error(folder, problem, arm, best, *options)
        better = (
            s
            for s in neighbours(problem, best)
            if error(folder, problem, arm, s, *options) < lowest
        )
        if (found := next(better, None)) is None:
            return best
        best = found


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in STARTS:
        raise SystemExit(__doc__)
    folder, problem, *options = sys.argv[1:]
    for arm in STARTS[problem]:
        text = config(problem, arm, climb(Path(folder), problem, arm, *options))
        (HERE / "best").mkdir(exist_ok=True)
        (HERE / "best" / f"{problem}_{arm}.yaml").write_text(f"# Written by study/tune.py.\n{text}")
