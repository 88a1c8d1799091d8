"""The tables and the figure of docs/study.md: python study/summarise.py FOLDER

FOLDER is where tune.py and judge.sh have put their runs.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from da_cycler.balancing import ARMS
from da_cycler.report import style
from da_cycler.report.templating import number
from da_cycler.store.run_directory import RunDirectory
from da_cycler.sweep.grid import describe
from da_cycler.sweep.ranking import margin

HERE = Path(__file__).parent
CASES = ["vortex", "bubble"]
TUNED = ["dab", "da", "iau", "dfi"]  # the first is what the rest are measured by
ROWS = TUNED + [f"{arm}, untuned" for arm in TUNED]
SCORES = {
    "overall": "overall error",
    "rho_u": "RMSE of ρu",
    "P": "RMSE of P",
    "imbalance": "imbalance",
    "model_steps": "model steps",
}


def gather(folder: Path) -> pd.DataFrame:
    """A row for each arm of each run in the sweeps below the folder."""
    rows = []
    for path in sorted(folder.glob("*/*/sweep.csv")):
        for (run, arm), fields in pd.read_csv(path).groupby(["run", "arm"], sort=False):
            config = RunDirectory.open(path.parent / run).config
            errors = fields.set_index("variable")["rmse"]
            labels = {
                "case": config.case.kind,
                "tuned": path.parent.name != "untuned",
                "arm": arm,
                "size": config.analysis.localisation.size or np.inf,
                "inflation": config.analysis.inflation,
                "own": describe(config.balancing(arm).model_dump()) if ARMS[arm].balancing else "",
                "seed": config.seed,
                "overall": np.exp(np.log(errors).mean()),
                "spread_rho_u": fields.set_index("variable")["spread"]["rho_u"],
            }
            rows.append(labels | dict(errors) | dict(fields[["imbalance", "model_steps"]].mean()))
    return pd.DataFrame(rows)


def by_seed(results: pd.DataFrame, case: str, score: str) -> pd.DataFrame:
    own = results[results["case"] == case]
    row = own["arm"].where(own["tuned"], own["arm"] + ", untuned")
    return own.assign(row=row).pivot(index="seed", columns="row", values=score)


def ratio(table: pd.DataFrame, row: str) -> np.ndarray:
    """To tuned dab, seed by seed: the geometric mean and its 95 % interval."""
    logs = np.log(table[row] / table[ROWS[0]])
    return np.exp(logs.mean() + np.array([0, -1, 1]) * margin(logs))


def markdown(results: pd.DataFrame, case: str) -> str:
    lines = [f"| {case} | {' | '.join(SCORES.values())} |", "|---" * (1 + len(SCORES)) + "|"]
    tables = [by_seed(results, case, score) for score in SCORES]
    means = [f"{number(t['dab'].mean())} ± {number(margin(t['dab']), 2)}" for t in tables]
    lines.append(f"| dab | {' | '.join(means)} |")
    for row in ROWS[1:]:
        cells = ["×{} ({}–{})".format(*map(number, ratio(table, row))) for table in tables]
        lines.append(f"| {row} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def figure(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 5.4), dpi=130, layout="constrained")
    for case, panels in zip(CASES, figure.subplots(2, len(SCORES), sharey=True), strict=True):
        for score, axes in zip(SCORES, panels, strict=True):
            table = by_seed(results, case, score)
            for y, row in enumerate(ROWS[1:]):
                colour = style.arm_colour(row.partition(",")[0])
                middle, low, high = ratio(table, row)
                axes.plot([low, high], [y, y], color=colour, linewidth=2)
                axes.plot(middle, y, "o", color=colour)
                seeds = table[row] / table["dab"]
                axes.plot(seeds, [y + 0.25] * len(seeds), ".", color=colour, markersize=3)
            axes.axvline(1, color="black", linewidth=0.8)
            if (most := axes.get_xlim()[1]) > 4:
                axes.set_xscale("log")
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 40 else (1,)))
                axes.xaxis.set_minor_formatter(NullFormatter())
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.set_yticks(range(len(ROWS) - 1), ROWS[1:])
            axes.set_ylim(len(ROWS) - 1.4, -0.5)
            axes.set_title(f"{case}: {SCORES[score]}", fontsize=9)
            style.dress(axes)
    figure.supxlabel("ratio to tuned dab; left of the line, dab loses", fontsize=9)
    return figure


if __name__ == "__main__":
    trials, results = (gather(Path(sys.argv[1], part)) for part in ("tune", "judge"))
    trials = trials.drop(columns="tuned").sort_values(["case", "arm", "size", "inflation", "own"])
    trials.to_csv(HERE / "trials.csv", index=False, float_format="%.5g")
    results.to_csv(HERE / "results.csv", index=False, float_format="%.5g")
    (HERE.parent / "docs/images/study.png").write_bytes(style.png(figure(results)))
    print(*(markdown(results, case) for case in CASES), sep="\n")
