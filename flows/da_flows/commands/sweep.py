"""`cycler sweep` and `cycler compare`."""

from pathlib import Path

from da_cycler.sweep import folder
from da_cycler.sweep.any_runs import compare_runs
from da_cycler.sweep.comparison import REPORT, TABLE, Comparison
from da_cycler.sweep.grid import Grid
from da_cycler.sweep.ranking import Ranking
from da_cycler.sweep.writing import write_comparison
from da_flows.console import console
from da_flows.flows import launch, work


def main(
    source: str,
    settings: list[str],
    vary: list[str],
    seeds: int,
    out: Path,
    workers: int | None,
    dask: str | None,
) -> None:
    grid = Grid(source, settings, vary, seeds)
    with folder.start(grid, out) as sweep:
        console.print(f"{grid}; {len(sweep.to_do)} to do.")
        if sweep.to_do:
            try:
                launch.do(work.sweep(sweep), workers, dask)
            except KeyboardInterrupt:
                console.print("Interrupted. The same command continues the sweep.")
                raise
        else:  # nothing for a flow to do, so no server is started
            write_comparison(sweep.comparison())
        _show(sweep.comparison())


def compare(runs: list[Path], out: Path) -> None:
    _show(compare_runs(runs, out))


def _show(comparison: Comparison) -> None:
    ranking = Ranking(comparison)
    for row in ranking.lost.to_dict("records"):
        console.print(
            f"{row['run']}: {row['arm']} {row['status']}: {row['reason']}", style="yellow"
        )
    for note in filter(None, [*comparison.left_out, comparison.caution]):
        console.print(str(note), style="yellow")
    for arm in ranking.arms if comparison.keys else ():
        if ranking.keys[arm]:
            console.print(f"Best for {arm}: {ranking.winners.get(arm, 'none')}")
        else:
            console.print(f"The varied keys do not affect {arm}.")
    console.print(f"Table: {comparison.root / TABLE}\nReport: {comparison.root / REPORT}")
