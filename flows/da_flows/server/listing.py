"""What the runs folder has to show. It reads a few small files of each run, and no state."""

import csv
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from da_cycler.report.templating import render_page
from da_cycler.store.lock import is_live
from da_cycler.store.run_directory import CONFIG, MANIFEST, RunDirectory, is_run
from da_cycler.sweep.comparison import REPORT, TABLE
from da_cycler.sweep.folder import MARKER, read_marker
from da_letkf import InputError

TEMPLATE = Path(__file__).with_name("listing.html")
DEPTH = 3  # of the folders within folders that the list looks into
# The files whose text reaches a page. As links, they would bring in what lies elsewhere.
SHOWN = (MANIFEST, CONFIG, MARKER, REPORT, TABLE, "scores.csv", "failures.json", "timings.csv")


@dataclass(frozen=True)
class Entry:
    kind: str
    state: str
    name: str = ""
    score: str = ""  # what `values` are
    values: dict[str, float] = field(default_factory=dict)  # by arm


def find(runs: Path, names: Sequence[str]) -> Path | None:
    """The run, sweep or comparison that these names lead to, without leaving the runs folder."""
    folder = runs
    with suppress(OSError):
        for name in names:
            if name in ("", ".", "..") or "/" in name or "\0" in name:
                return None
            if (folder := folder / name).is_symlink():
                return None
        if names and _has_report(folder):
            return folder
    return None


def holds_many(folder: Path) -> bool:
    """Whether it is a sweep or a comparison."""
    return (folder / MARKER).is_file()


def points(sweep: Path) -> list[Path]:
    return list(_below(sweep, 2))


def is_final(path: Path) -> bool:
    """Whether a sweep wrote this file after the last work on any of its points."""
    if not path.is_file() or is_live(path.parent):
        return False
    return all(point.stat().st_mtime <= path.stat().st_mtime for point in points(path.parent))


def list_page(runs: Path) -> bytes:
    entries = []
    for folder in _below(runs, DEPTH):
        with suppress(OSError):  # it was removed meanwhile
            path = folder.relative_to(runs)
            changed = datetime.fromtimestamp(folder.stat().st_mtime).astimezone()
            entries.append((changed, str(path), quote(os.fsencode(path)), _entry(folder)))
    entries.sort(key=lambda entry: entry[:2], reverse=True)
    return render_page(TEMPLATE, runs=runs, entries=entries).encode(errors="replace")


def _has_report(folder: Path) -> bool:
    if any(os.path.islink(f"{folder}/{name}") for name in SHOWN):  # noqa: PTH114  (it is quicker)
        return False
    return holds_many(folder) or (folder / MANIFEST).is_file() or is_run(folder)


def _below(parent: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError), os.scandir(parent) as children:
        for child in sorted(Path(c) for c in children if c.is_dir(follow_symlinks=False)):
            with suppress(OSError):  # someone else's folder
                if _has_report(child):
                    yield child
                elif depth > 1:
                    yield from _below(child, depth - 1)


def _entry(folder: Path) -> Entry:
    # Files are put in place by renaming, which changes their folder's time.
    live = is_live(folder)
    entry = _read_entry(folder, (folder.stat().st_mtime_ns, live))
    return replace(entry, state="running") if live else entry


@lru_cache(maxsize=10_000)
def _read_entry(folder: Path, stamp: tuple[int, bool]) -> Entry:
    try:
        return _sweep_entry(folder) if holds_many(folder) else _run_entry(folder)
    except (InputError, OSError, ValueError, LookupError, TypeError, csv.Error):
        return Entry("", "unreadable")


def _run_entry(folder: Path) -> Entry:
    run = RunDirectory.open(folder)
    arms, cycles = run.config.arms, run.config.cycling.cycles
    forecasts = [row for row in _rows(run.score_table) if row["stage"] == "forecast"]
    latest = {row["arm"]: int(row["cycle"]) for row in forecasts}
    done = all(latest.get(arm) == cycles and run.scores(arm, cycles).exists() for arm in arms)
    state = "failed" if run.failures.exists() else "complete" if done else "incomplete"
    last = [row for row in forecasts if int(row["cycle"]) == latest[row["arm"]]]
    return Entry("run", state, run.config.name, *_headline(last, "last forecast"))


def _sweep_entry(folder: Path) -> Entry:
    marker, rows = read_marker(folder), _rows(folder / TABLE)
    if "sample" not in marker:
        kind, name, done = "comparison", "", bool(rows)
    else:
        kind, name = "sweep", str(marker["config"]["name"])
        done = is_final(folder / TABLE) and all(row["status"] != "unfinished" for row in rows)
    return Entry(kind, "complete" if done else "incomplete", name, *_headline(rows, "best run"))


def _headline(rows: list[dict[str, str]], which: str) -> tuple[str, dict[str, float]]:
    """Each arm's lowest error in one field: the first that is observed, or else the first."""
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
