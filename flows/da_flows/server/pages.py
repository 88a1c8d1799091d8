"""A folder's report: the stored one if that is current, or else one made from what there is.

Nothing is written, since the folder belongs to the process that is at work in it.
"""

import os
from pathlib import Path

from da_cycler.cycle.plan import plan_of
from da_cycler.report import run_page
from da_cycler.report.templating import render_page
from da_cycler.report.writing import Summary
from da_cycler.store.lock import is_live
from da_cycler.store.run_directory import RunDirectory
from da_cycler.sweep import writing
from da_cycler.sweep.any_runs import compare_outcomes
from da_cycler.sweep.comparison import REPORT, TABLE, Comparison
from da_cycler.sweep.outcome import read_outcome
from da_flows.server.listing import TEMPLATE, holds_many, is_final, points


def report(folder: Path) -> bytes:
    if holds_many(folder):
        if is_final(folder / REPORT):
            return _read(folder / REPORT)
        so_far = _so_far(folder)
        page = writing.render(so_far) if so_far else render_page(TEMPLATE, runs=folder, entries=[])
    else:
        summary = Summary(plan_of(RunDirectory.open(folder)))
        if not is_live(folder) and summary.conditions()[summary.run.report] == "done":
            return _read(summary.run.report)
        page = run_page.render(summary.plan, summary.scores)
    return page.encode(errors="replace")


def table(folder: Path) -> bytes | None:
    if not holds_many(folder):
        return None
    if is_final(folder / TABLE):
        return _read(folder / TABLE)
    so_far = _so_far(folder)
    return writing.table_text(so_far).encode(errors="replace") if so_far else None


def _so_far(sweep: Path) -> Comparison | None:
    outcomes = [read_outcome(point) for point in points(sweep)]
    return compare_outcomes(outcomes, sweep) if outcomes else None


def _read(path: Path) -> bytes:
    """The file may have become a link since it was looked at."""
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb") as file:
        return file.read()
