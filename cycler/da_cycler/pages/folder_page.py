"""A folder's report: the stored one if that is current, or else one made from what there is.

Nothing is written, since the folder belongs to the process that is at work in it.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from da_cycler.cycle.plan import plan_of
from da_cycler.pages import links
from da_cycler.pages.addresses import address_of
from da_cycler.pages.listing import has_report, is_final, is_sweep_or_comparison, points
from da_cycler.report import run_page
from da_cycler.report.templating import render_page
from da_cycler.report.title import Title
from da_cycler.report.writing import RunSummary
from da_cycler.store.lock import is_live
from da_cycler.store.origin import Origin
from da_cycler.store.run_directory import RunDirectory
from da_cycler.sweep import writing
from da_cycler.sweep.comparison import REPORT, TABLE
from da_cycler.sweep.folder import is_sweep, point_origin, title_of
from da_cycler.sweep.so_far import compare_so_far


def folder_page(folder: Path, served: Sequence[Path]) -> bytes:
    """Return a run's, sweep's or comparison's page. It may link into the `served` runs folders."""
    sweep = None
    if is_sweep_or_comparison(folder):
        title = title_of(folder)
        page = links.with_served_runs(_comparison_page(folder, title), folder, served)
    else:
        run, origin, above = RunDirectory.open(folder), Origin.read(folder), folder.parent.parent
        if has_report(above) and is_sweep(above):
            sweep, origin = address_of(above, served), point_origin(above, folder)
        title, page = Title(run.config.name, origin), _run_page(run)
    page = links.with_navigation(links.with_title(page, title), title.origin.flow_run_id, sweep)
    return page.encode(errors="replace")


def folder_table(folder: Path) -> bytes | None:
    if not is_sweep_or_comparison(folder):
        return None
    if is_final(folder / TABLE):
        return _read(folder / TABLE)
    so_far = compare_so_far(folder, points(folder))
    return writing.table_text(so_far).encode(errors="replace") if so_far else None


def _run_page(run: RunDirectory) -> str:
    summary = RunSummary(plan_of(run))
    if not is_live(run.root) and summary.conditions()[run.report] == "done":
        return _read(run.report).decode(errors="replace")
    return run_page.render(summary.plan, summary.scores)


def _comparison_page(folder: Path, title: Title) -> str:
    if is_final(folder / REPORT):
        return _read(folder / REPORT).decode(errors="replace")
    if so_far := compare_so_far(folder, points(folder)):
        return writing.render(so_far)
    return render_page(Path(__file__).with_name("empty.html"), title=title)


def _read(path: Path) -> bytes:
    """Read a file without following a link, which it may have become since it was checked."""
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb") as file:
        return file.read()
