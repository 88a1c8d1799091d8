"""`cycler reproduce`."""

from pathlib import Path

from da_cycler.for_flows import Folder, make_figures
from da_flows.console import console
from da_flows.flows.paper_runs import compute


def main(out: Path, only: list[str], workers: int | None, dask: str | None, seeds: int = 0) -> None:
    try:
        reproduce(Folder(out.absolute()), only, workers, dask, seeds)
    except KeyboardInterrupt:
        console.print("Interrupted. The same command continues from here.")
        raise


def reproduce(
    folder: Folder, only: list[str], workers: int | None, dask: str | None, seeds: int = 0
) -> None:
    make_figures(
        folder, only, seeds, lambda each, runs: compute(each, runs, workers, dask), console.print
    )
