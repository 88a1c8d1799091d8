"""The two files that sum a run up: scores.csv and report.html."""

import hashlib
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from da_cycler.cycle.plan import Plan, plan_of
from da_cycler.progress import recovery_actions
from da_cycler.progress.failures import read_failures
from da_cycler.report.run_page import render, rmse_png
from da_cycler.report.run_warnings import run_warnings
from da_cycler.results.score_table import analysis_errors, final_scores, score_table
from da_cycler.store import atomic
from da_cycler.store.run_directory import RunDirectory


class RunSummary:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.run = plan, plan.run
        self.scores = score_table(plan)
        # A spreadsheet would run a field's name that starts like a formula.
        names = self.scores["variable"].astype(str).str.replace(r"^(?=[=+\-@])", "'", regex=True)
        self._csv = self.scores.assign(variable=names).to_csv(index=False, lineterminator="\n")

    def conditions(self) -> dict[Path, str]:
        current = {
            self.run.score_table: atomic.holds(self.run.score_table, self._csv.encode()),
            self.run.report: self._report_is_current(),
        }
        return {
            path: "done" if done else "outdated" if path.exists() else "missing"
            for path, done in current.items()
        }

    def write(self, again: bool = False) -> None:
        """Write whichever of the two files is outdated. With `again`, always write the report."""
        if not (again and self.has_lost_scores()):
            atomic.update_text(self.run.score_table, self._csv)
        if again or not self._report_is_current():
            page = render(self.plan, self.scores).encode()
            atomic.write_bytes(self.run.report, page + self._checksum_line(page))

    def has_lost_scores(self) -> bool:
        """Whether scores.csv has rows that the cycles' own files no longer give."""
        table = self.run.score_table
        return table.is_file() and table.read_bytes().count(b"\n") > self._csv.count("\n")

    def _report_is_current(self) -> bool:
        data = self.run.report.read_bytes() if self.run.report.is_file() else b""
        page = data[: -len(self._checksum_line(b""))]
        return data == page + self._checksum_line(page)

    def _checksum_line(self, page: bytes) -> bytes:
        """Return the report's last line, a checksum of the page and of what it was made from."""
        config, failures = self.plan.config, read_failures(self.run)
        rows = self.scores[["arm", "cycle", "stage", "variable", "rmse", "spread"]].to_csv()
        source: list[object] = [
            sorted(config.departures().items()),
            [f.describe(self.run) for f in failures],
            rows,
        ]
        source += recovery_actions.losses(self.run)
        digest = hashlib.sha256(page + repr(source).encode()).hexdigest()[:32]
        return f"\n<!-- {digest} -->\n".encode()


class Headline(NamedTuple):
    """What the console and the UI show at the end of a run."""

    title: str
    table: pd.DataFrame | None  # None if nothing was scored
    warnings: list[str]
    analyses: pd.DataFrame  # the analysis mean's error in the second half, if there is a truth
    picture: bytes  # the error curves as a PNG, if they were asked for


def summarise(run: RunDirectory, picture: bool = False) -> Headline:
    """Bring scores.csv and report.html up to date, and return what to show at the end of a run."""
    summary = RunSummary(plan := plan_of(run))
    summary.write()
    scores = summary.scores
    title, table = ("", None) if scores.empty else final_scores(scores)
    png = rmse_png(plan.model, scores) if picture else b""
    warnings = list(chain(*run_warnings(plan, scores)))
    return Headline(title, table, warnings, analysis_errors(scores, len(plan.cycles)), png)


def rewrite_report(root: Path) -> list[str]:
    """Write a run's report even if it is current, and return what to tell the user."""
    summary = RunSummary(plan_of(RunDirectory.open(root)))
    summary.write(again=True)
    lost = "Warning: score files are missing, so scores.csv was left as it is."
    return [lost] * summary.has_lost_scores() + [f"Report: {summary.run.report}"]
