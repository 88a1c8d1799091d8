"""The list of the reports in a runs folder. It reads a few small files of each run, no state."""

import csv
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from da_cycler.pages.addresses import address_of
from da_cycler.report.status import quick_state
from da_cycler.report.templating import render_page
from da_cycler.report.title import Title
from da_cycler.store.lock import is_live
from da_cycler.store.origin import Origin
from da_cycler.store.run_directory import CONFIG, MANIFEST, RunDirectory, is_run
from da_cycler.sweep.comparison import REPORT, TABLE
from da_cycler.sweep.folder import MARKER, is_sweep, read_marker, title_of
from da_cycler.sweep.ranking import Ranking
from da_cycler.sweep.writing import read_table
from da_letkf import InputError

TEMPLATE = Path(__file__).with_name("listing.html")
DEPTH = 3  # of the folders within folders that the list looks into
# Text from these files reaches a page, so none may be a link to a file outside the folder.
SHOWN = (MANIFEST, CONFIG, MARKER, REPORT, TABLE, "scores.csv", "failures.json", "timings.csv")


@dataclass(frozen=True)
class Entry:
    kind: str
    state: str
    name: str = ""
    score: str = ""  # the title of `values`
    values: dict[str, float] = field(default_factory=dict)  # by arm
    keys: Sequence[str] = ()  # the config keys that are varied
    winners: dict[str, list[str]] = field(default_factory=dict)  # the arms, by their best setting


def find_folder(runs: Path, names: Sequence[str]) -> Path | None:
    """The run, sweep or comparison that these names lead to, without leaving the runs folder."""
    folder = runs
    with suppress(OSError):
        for name in names:
            if name in ("", ".", "..") or "/" in name or "\0" in name:
                return None
            if (folder := folder / name).is_symlink():
                return None
        if names and has_report(folder):
            return folder
    return None


def is_sweep_or_comparison(folder: Path) -> bool:
    return (folder / MARKER).is_file()


def points(sweep: Path) -> list[Path]:
    return list(_report_folders(sweep, 2))


def is_final(path: Path) -> bool:
    """Return whether this table or report is up to date, and so can be served as it is stored.

    A comparison's always is. A sweep's is if it was written after the last work on the sweep.
    """
    folder = path.parent
    if not path.is_file() or not is_sweep(folder):
        return path.is_file()
    sources = [*points(folder), folder / MARKER]
    return not is_live(folder) and all(s.stat().st_mtime <= path.stat().st_mtime for s in sources)


def list_page(runs: Path, served: Sequence[Path]) -> bytes:
    """Return the page that lists the reports in `runs`, and then in the other served folders."""
    lists, seen = {}, set[Path]()
    for root in dict.fromkeys([runs, *reversed(served)]):
        rows, found = [], set(_report_folders(root, DEPTH))
        for folder in found - seen:  # one runs folder may lie in another
            with suppress(OSError):  # it was removed meanwhile
                changed = datetime.fromtimestamp(folder.stat().st_mtime).astimezone()
                entry, path = _entry(folder), str(folder.relative_to(root))
                title = Title(entry.name, Origin.read(folder))
                rows.append((changed, path, address_of(folder, served), entry, title))
        seen |= found
        if rows:
            lists[root] = sorted(rows, key=lambda row: row[:2], reverse=True)
    return render_page(TEMPLATE, runs=runs, lists=lists).encode(errors="replace")


def has_report(folder: Path) -> bool:
    if any(os.path.islink(f"{folder}/{name}") for name in SHOWN):  # noqa: PTH114  (it is quicker)
        return False
    return is_sweep_or_comparison(folder) or (folder / MANIFEST).is_file() or is_run(folder)


def _report_folders(parent: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError), os.scandir(parent) as children:
        for child in sorted(Path(c) for c in children if c.is_dir(follow_symlinks=False)):
            with suppress(OSError):  # someone else's folder
                if has_report(child):
                    yield child
                elif depth > 1:
                    yield from _report_folders(child, depth - 1)


def _entry(folder: Path) -> Entry:
    # Files are put in place by renaming, which changes their folder's time.
    live = is_live(folder)
    entry = _read_entry(folder, (folder.stat().st_mtime_ns, live))
    return replace(entry, state="running") if live else entry


@lru_cache(maxsize=10_000)
def _read_entry(folder: Path, stamp: tuple[int, bool]) -> Entry:
    try:
        return _sweep_entry(folder) if is_sweep_or_comparison(folder) else _run_entry(folder)
    except (InputError, OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error):
        return Entry("", "unreadable")


def _run_entry(folder: Path) -> Entry:
    run = RunDirectory.open(folder)
    forecasts = [row for row in _rows(run.score_table) if row["stage"] == "forecast"]
    latest = {row["arm"]: int(row["cycle"]) for row in forecasts}
    last = [row for row in forecasts if int(row["cycle"]) == latest[row["arm"]]]
    return Entry(
        "run", quick_state(run, latest), run.config.name, *_headline(last, "last forecast")
    )


def _sweep_entry(folder: Path) -> Entry:
    title, rows = title_of(folder), _rows(folder / TABLE)
    is_cut_short = title.kind == "sweep" and any(row["status"] == "unfinished" for row in rows)
    if not rows or is_cut_short or not is_final(folder / TABLE):
        keys = list(read_marker(folder).get("sample", ()))
        return Entry(title.kind, "incomplete", title.experiment, keys=keys)
    comparison = read_table(folder)
    winners: dict[str, list[str]] = {}
    for arm, setting in Ranking(comparison).winners.items() if comparison.keys else ():
        winners.setdefault(setting, []).append(arm)
    total = len({row["run"] for row in rows})
    which = f"lowest of {total} runs" if total > 1 else "its only run"
    if unfinished := total - comparison.ended:
        which += f" ({unfinished} unfinished)"
    score, values = _headline(rows, which)
    return Entry(title.kind, "complete", title.experiment, score, values, comparison.keys, winners)


def _headline(rows: list[dict[str, str]], which: str) -> tuple[str, dict[str, float]]:
    """Return a title and each arm's lowest error in one field, an observed one if possible."""
    score = "rmse" if any(row["rmse"] for row in rows) else "innovation_rms"
    if not (rows := [row for row in rows if row[score]]):
        return "", {}
    name = next((row for row in rows if row["innovation_rms"]), rows[0])["variable"]
    values: dict[str, float] = {}
    for row in rows:
        if row["variable"] == name:
            values[row["arm"]] = min(float(row[score]), values.get(row["arm"], float("inf")))
    return f"{'RMSE' if score == 'rmse' else 'RMS innovation'} of {name}, {which}", values


def _rows(table: Path) -> list[dict[str, str]]:
    if not table.is_file():
        return []
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(csv.DictReader(file))
