"""`cycler reproduce`."""

from pathlib import Path

from da_cycler.config.base import DEFAULT_SEED
from da_cycler.paper import comparison
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import Item, chosen
from da_cycler.progress.failures import RunFailed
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
    """A failed run costs only the items that read it."""
    items = chosen(only)
    with folder.claimed():
        failures = _make(folder, items, workers, dask)
        doubted = {name: items[name] for name in comparison.in_doubt(folder) if name in items}
        for seed in range(DEFAULT_SEED + 1, DEFAULT_SEED + 1 + seeds) if doubted else ():
            console.print(f"Trying the claims that miss with seed {seed}")
            with (other := folder.with_seed(seed)).claimed():
                failed = _make(other, doubted, workers, dask)
                comparison.write_pages(other, failed)
            failures |= {f"{run} with seed {seed}": reason for run, reason in failed.items()}
        sections = comparison.write_pages(folder, failures)
    for kind, (agreeing, compared) in comparison.tally(sections).items():
        if compared:
            console.print(f"The paper's {kind}: {agreeing} of {compared} agree.")
    for claim in comparison.misses(sections):
        console.print(f"Misses: {claim['text']} {claim['elsewhere']}".strip())
    console.print(f"Page: {folder.index}")
    if failures:
        raise RunFailed("\n".join(f"{run}: {reason}" for run, reason in failures.items()))


def _make(
    folder: Folder, items: dict[str, Item], workers: int | None, dask: str | None
) -> dict[str, str]:
    """Returns why each run failed that did."""
    failures = compute(folder, [run for item in items.values() for run in item.runs], workers, dask)
    for name, item in items.items():
        if failures.keys().isdisjoint(item.runs):
            console.print(f"Drawing {name}")
            comparison.save(folder, name, item.make(folder))
        else:
            folder.findings(name).unlink(missing_ok=True)
    return failures
