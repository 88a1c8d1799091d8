"""Reproducing the paper: having its runs done, and making the figures and the page from them."""

from collections.abc import Callable

from da_cycler.config.base import DEFAULT_SEED
from da_cycler.paper import comparison
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import Item, chosen
from da_cycler.progress.failures import RunFailed

# Such a function finishes the named runs, and returns the reason for each one that failed.
Compute = Callable[[Folder, list[str]], dict[str, str]]
Say = Callable[[str], object]


def make_figures(folder: Folder, only: list[str], seeds: int, compute: Compute, say: Say) -> None:
    """Do the runs that the chosen items need, and write their figures and the page.

    If a run fails, the items that do not read it are still made.
    """
    items = chosen(only)
    with folder.claimed():
        failures = _make(folder, items, compute, say)
        doubted = {name: items[name] for name in comparison.items_to_retry(folder) if name in items}
        for seed in range(DEFAULT_SEED + 1, DEFAULT_SEED + 1 + seeds) if doubted else ():
            say(f"Trying the claims that miss with seed {seed}")
            with (other := folder.with_seed(seed)).claimed():
                failed = _make(other, doubted, compute, say)
                comparison.write_pages(other, failed)
            failures |= {f"{run} with seed {seed}": reason for run, reason in failed.items()}
        sections = comparison.write_pages(folder, failures)
    for kind, (agreeing, compared) in comparison.tally(sections).items():
        if compared:
            say(f"The paper's {kind}: {agreeing} of {compared} agree.")
    for claim in comparison.misses(sections):
        say(f"Misses: {claim['text']} {claim['elsewhere']}".strip())
    say(f"Page: {folder.index}")
    if failures:
        raise RunFailed("\n".join(f"{run}: {reason}" for run, reason in failures.items()))


def _make(folder: Folder, items: dict[str, Item], compute: Compute, say: Say) -> dict[str, str]:
    failures = compute(folder, [run for item in items.values() for run in item.runs])
    for name, item in items.items():
        if failures.keys().isdisjoint(item.runs):
            say(f"Drawing {name}")
            comparison.save(folder, name, item.make(folder))
        else:
            folder.findings(name).unlink(missing_ok=True)
    return failures
