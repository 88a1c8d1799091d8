"""The tables and the figure of docs/study.md: python study/summarise.py FOLDER

FOLDER is where tune.py and judge.sh have put their runs. For a problem that has none there, the
rows of the CSV files stay as they are.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from spectra import error_spectrum

from da_cycler.balancing import ARMS
from da_cycler.report import style
from da_cycler.report.templating import number
from da_cycler.store.run_directory import RunDirectory
from da_cycler.sweep.grid import describe
from da_cycler.sweep.ranking import margin

HERE = Path(__file__).parent
TUNED = ["dab", "da", "iau", "dfi"]  # the first is what the rest are measured by
MODELS = {"turbulence": "perfect model", "imperfect": "imperfect model"}
SETTING = ["problem", "arm", "size", "inflation", "own"]
PARTS = ["rotational", "divergent"]
SCORES = ["overall", "rho_u", "P", *PARTS, "imbalance", "model_steps"]


def gather(folder: Path) -> pd.DataFrame:
    """A row for each arm of each run in the sweeps below the folder."""
    rows = []
    for path in sorted(folder.glob("*/*/sweep.csv")):
        problem, sweep = path.parts[-3:-1]
        for (run, arm), fields in pd.read_csv(path).groupby(["run", "arm"], sort=False):
            config = RunDirectory.open(path.parent / run).config
            errors = fields.set_index("variable")["rmse"]
            labels = {
                "problem": problem,
                "row": arm if sweep == arm else f"{arm}, {sweep}",
                "arm": arm,
                "size": config.analysis.localisation.size or np.inf,
                "inflation": config.analysis.inflation,
                "own": describe(config.balancing(arm).model_dump()) if ARMS[arm].balancing else "",
                "seed": config.seed,
                "overall": np.exp(np.log(errors).mean()),
                "spread_rho_u": fields.set_index("variable")["spread"]["rho_u"],
                "run": path.parent / run,
            }
            rows.append(labels | dict(errors) | dict(fields[["imbalance", "model_steps"]].mean()))
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*SETTING, "row"])


def with_spectra(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results with each part's root mean square error, and the spectra's means over seeds."""
    own = results[results["problem"].isin(MODELS)]
    if own.empty:
        return results, pd.DataFrame()
    found = {n: error_spectrum(row["run"], row["arm"]) for n, row in own.iterrows()}
    spectra = pd.concat(found, names=["result"])
    labelled = spectra.join(own[["problem", "row"]], on="result")
    means = labelled.groupby(["problem", "row", "wavenumber"]).mean().reset_index()
    return results.join(spectra.groupby("result").sum() ** 0.5), means


def stored(name: str, new: pd.DataFrame) -> pd.DataFrame:
    """The file's table, with the rows of these problems replaced."""
    path = HERE / name
    old = pd.read_csv(path) if path.exists() else pd.DataFrame({"problem": []})
    kept = old[~old["problem"].isin(new.get("problem", []))]
    table = pd.concat([new.drop(columns="run", errors="ignore"), kept], ignore_index=True)
    table.to_csv(path, index=False, float_format="%.5g")
    return table


def ratio(table: pd.DataFrame, row: str) -> np.ndarray:
    """To tuned dab, seed by seed: the geometric mean and its 95 % interval."""
    logs = np.log(table[row] / table[TUNED[0]])
    return np.exp(logs.mean() + np.array([0, -1, 1]) * margin(logs))


def markdown(results: pd.DataFrame) -> str:
    """Of one problem."""
    scores = [score for score in SCORES if results[score].notna().any()]
    tables = [results.pivot(index="seed", columns="row", values=score) for score in scores]
    lines = [f"| {results['problem'].iloc[0]} | {' | '.join(scores)} |"]
    lines.append("|---" * (1 + len(scores)) + "|")
    means = [f"{number(t['dab'].mean())} ± {number(margin(t['dab']), 2)}" for t in tables]
    lines.append(f"| dab | {' | '.join(means)} |")
    for row in TUNED[1:] + sorted(set(results["row"]) - set(TUNED)):
        cells = ["×{} ({}–{})".format(*map(number, ratio(table, row))) for table in tables]
        lines.append(f"| {row} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def figure(spectra: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 6), dpi=130, layout="constrained")
    resolved = spectra[spectra["wavenumber"] <= 32]  # beyond that, rings are cut off by the grid
    curves = resolved.set_index(["problem", "row", "wavenumber"]).sort_index()
    grid = figure.subplots(2, 2, sharex=True, sharey="col")
    for (problem, model), panels in zip(MODELS.items(), grid, strict=True):
        for part, axes in zip(PARTS, panels, strict=True):
            for arm in TUNED:
                axes.loglog(curves[part][problem, arm], color=style.arm_colour(arm), label=arm)
            axes.set_xticks([1, 2, 4, 8, 16, 32], labels=["1", "2", "4", "8", "16", "32"])
            axes.set_title(f"{part} wind, {model}", fontsize=10)
            style.style_axes(axes)
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("waves across the domain of 10 km", fontsize=10)
    figure.supylabel("mean square error at that wavenumber, m²/s²", fontsize=10)
    return figure


if __name__ == "__main__":
    trials, results = (gather(Path(sys.argv[1], part)) for part in ("tune", "judge"))
    stored("trials.csv", trials.drop(columns="row").sort_values(SETTING))
    results, spectra = with_spectra(results)
    results, spectra = stored("results.csv", results), stored("spectra.csv", spectra)
    (HERE.parent / "docs/images/study.png").write_bytes(style.png(figure(spectra)))
    print(*(markdown(own) for _, own in results.groupby("problem", sort=False)), sep="\n")
