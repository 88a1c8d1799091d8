"""The two files that sum a run up: scores.csv and report.html."""

import hashlib
from pathlib import Path

from da_cycler import atomic
from da_cycler.failures import read_failures
from da_cycler.plan import Plan
from da_cycler.report import render, rmse_png
from da_cycler.run_directory import RunDirectory
from da_cycler.score_table import score_table


class Summary:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.run = plan, plan.run
        self.scores = score_table(plan)
        self._csv = self.scores.to_csv(index=False, lineterminator="\n")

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
        """Write what is not current; with `again`, the report in any case."""
        if not (again and self.has_lost_scores()):
            atomic.update_text(self.run.score_table, self._csv)
        if again or not self._report_is_current():
            page = render(self.plan, self.scores).encode()
            atomic.write_bytes(self.run.report, page + self._seal(page))

    def has_lost_scores(self) -> bool:
        """Whether scores.csv has rows that the cycles' own files no longer give."""
        table = self.run.score_table
        return table.is_file() and table.read_bytes().count(b"\n") > self._csv.count("\n")

    def _report_is_current(self) -> bool:
        data = self.run.report.read_bytes() if self.run.report.is_file() else b""
        page = data[: -len(self._seal(b""))]
        return data == page + self._seal(page)

    def _seal(self, page: bytes) -> bytes:
        """The report's last line: a checksum of the page, and of what it was made from."""
        config, failures = self.plan.config, read_failures(self.run)
        rows = self.scores[["arm", "cycle", "stage", "variable", "rmse", "spread"]].to_csv()
        source = [sorted(config.departures().items()), [f.place for f in failures], rows]
        digest = hashlib.sha256(page + repr(source).encode()).hexdigest()[:32]
        return f"\n<!-- {digest} -->\n".encode()


def summarise(run: RunDirectory) -> None:
    Summary(Plan(run)).write()


def rmse_picture(run: RunDirectory) -> bytes:
    """The error curves as a PNG."""
    plan = Plan(run)
    return rmse_png(plan.config, score_table(plan))
