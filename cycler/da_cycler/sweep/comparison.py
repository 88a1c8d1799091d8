"""Many runs' summaries as one tidy table."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from da_cycler.store.lock import is_live
from da_cycler.sweep.grid import Setting, counted, describe, show
from da_cycler.sweep.keys import sets_the_task
from da_cycler.sweep.outcome import MEANS, RunOutcome

TABLE, REPORT = "sweep.csv", "report.html"
COLUMNS = ["seed", "arm", "variable", *MEANS, "model_steps", "status", "reason", "run"]
NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")


class LeftOut(NamedTuple):
    """Runs that can be compared with each other, but not with those of a comparison."""

    roots: list[Path]
    reason: str

    def __str__(self) -> str:
        names = ", ".join(root.name for root in self.roots[:3]) + ", …" * (len(self.roots) > 3)
        count = counted(len(self.roots), "run")
        return f"Left out {count} ({names}) with errors that cannot be compared: {self.reason}."

    @property
    def command(self) -> str:
        return shlex.join(["cycler", "compare", *map(str, self.roots), "--out", "FOLDER"])


class SweepProgress(NamedTuple):
    """How many points a sweep has in all, and whether it is still running."""

    points: int | None  # None if the sweep did not record its grid
    is_running: bool = False


class Comparison:
    def __init__(
        self, name: str, keys: Sequence[str], runs: Sequence[tuple[Setting, RunOutcome]], root: Path
    ) -> None:
        self.name, self.keys, self.root = name, list(keys), root
        self.fields = {name: each for _, run in runs for name, each in run.fields.items()}
        self.left_out: list[LeftOut] = []
        self.progress: SweepProgress | None = None  # only a sweep has one
        self.running: set[str] = set()  # the unfinished runs that a process is working on
        has_truth = all(run.config.truth for _, run in runs)
        self._task_keys = [key for key in keys if sets_the_task(key, has_truth)]
        self.settings: list[dict[str, str]] = []
        self._numbers: dict[tuple[str, ...], int] = {}
        rows = []
        for setting, outcome in runs:
            shown = {key: show(setting[key]) for key in keys}
            number = self._numbers.setdefault(tuple(shown.values()), len(self.settings))
            if number == len(self.settings):
                self.settings.append(shown)
            path = self.relative(outcome.root)
            labels = {"setting": number, "seed": outcome.config.seed, "run": path}
            rows += [shown | labels | row for row in outcome.rows]
            if outcome.reasons("unfinished") and is_live(outcome.root):
                self.running.add(path)
        # `setting` is a row's place in `settings`.
        table = pd.DataFrame(rows, columns=["setting", *keys, *COLUMNS])
        table = table.astype(dict.fromkeys(MEANS, float) | {"model_steps": "Int64"})
        self.table = table.sort_values(["setting", "seed"], kind="stable", ignore_index=True)

    @property
    def kind(self) -> str:
        return "sweep" if self.progress else "comparison"

    @property
    def ended(self) -> int:
        """The number of runs in which every arm has finished or diverged."""
        unfinished = self.table.loc[self.table["status"] == "unfinished", "run"]
        return self.table["run"].nunique() - unfinished.nunique()

    @property
    def is_partial(self) -> bool:
        """Whether this is only a part of a sweep's grid, from which no winner can be told."""
        return self.progress is not None and self.ended != self.progress.points

    def relative(self, run: Path) -> str:
        return os.path.relpath(run.resolve(), self.root.resolve())

    @property
    def caution(self) -> str | None:
        """A warning if a varied key changes what the errors measure. Sweeps allow such keys."""
        if not self._task_keys:
            return None
        return (
            f"Varying {', '.join(self._task_keys)} changes what the errors measure, so the lowest "
            "error may only mark the easiest task."
        )

    def label(self, setting: int) -> str:
        return describe(self.settings[setting]) or "the only setting"

    def values(self, key: str) -> list[str]:
        """A key's values: numbers in rising order, and anything else as it was given."""
        texts = list(dict.fromkeys(setting[key] for setting in self.settings))
        return sorted(texts, key=float) if all(map(NUMBER.fullmatch, texts)) else texts

    def find(self, setting: Mapping[str, str]) -> int | None:
        return self._numbers.get(tuple(setting[key] for key in self.keys))
