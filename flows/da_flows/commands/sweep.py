"""`cycler sweep` and `cycler compare`."""

from pathlib import Path

from da_cycler.for_flows import Conclusions, SweepGrid, compare_runs, start_sweep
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
    grid = SweepGrid(source, settings, vary, seeds)
    with start_sweep(grid, out) as sweep:
        console.print(f"{grid}; {len(sweep.to_do)} to do.")
        if sweep.to_do:
            try:
                launch.do(work.sweep(sweep), workers, dask)
            except KeyboardInterrupt:
                console.print("Interrupted. The same command continues the sweep.")
                raise
        else:  # nothing for a flow to do, so no server is started
            sweep.write_comparison()
        _show(Conclusions(sweep.comparison()))


def compare(runs: list[Path], out: Path) -> None:
    _show(Conclusions(compare_runs(runs, out)))


def _show(found: Conclusions) -> None:
    for warning in found.warnings:
        console.print(warning, style="yellow")
    console.print("\n".join(found.lines))
