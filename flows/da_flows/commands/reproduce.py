"""`cycler reproduce`."""

from pathlib import Path

from da_cycler.paper import comparison
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import chosen
from da_cycler.progress.failures import RunFailed
from da_flows.console import console
from da_flows.flows.reproducing import compute


def main(out: Path, only: list[str], workers: int | None, dask: str | None) -> None:
    try:
        reproduce(Folder(out.absolute()), only, workers, dask)
    except KeyboardInterrupt:
        console.print("Interrupted. The same command continues from here.")
        raise


def reproduce(folder: Folder, only: list[str], workers: int | None, dask: str | None) -> None:
    """A failed run costs only the items that read it."""
    items = chosen(only)
    with folder.claimed():
        runs = [run for item in items.values() for run in item.runs]
        failures = compute(folder, runs, workers, dask)
        for name, item in items.items():
            if failures.keys().isdisjoint(item.runs):
                console.print(f"Drawing {name}")
                comparison.save(folder, name, item.make(folder))
            else:
                folder.findings(name).unlink(missing_ok=True)
        tally = comparison.tally(comparison.write_pages(folder, failures))
    for kind, (agreeing, compared) in tally.items():
        if compared:
            console.print(f"The paper's {kind}: {agreeing} of {compared} agree.")
    console.print(f"Page: {folder.index}")
    if failures:
        raise RunFailed("\n".join(f"{run}: {reason}" for run, reason in failures.items()))
