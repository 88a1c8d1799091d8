"""Many runs' summaries as one tidy table."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from da_cycler.sweep.grid import Setting, describe, show
from da_cycler.sweep.outcome import MEANS, Outcome

TABLE, REPORT = "sweep.csv", "report.html"
COLUMNS = ["seed", "arm", "variable", *MEANS, "model_steps", "status", "reason", "run"]
NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")


class Comparison:
    def __init__(
        self, name: str, keys: Sequence[str], runs: Sequence[tuple[Setting, Outcome]], root: Path
    ) -> None:
        self.name, self.keys, self.root = name, list(keys), root
        self.fields = {name: each for _, run in runs for name, each in run.fields.items()}
        self.settings: list[dict[str, str]] = []
        self._numbers: dict[tuple[str, ...], int] = {}
        rows = []
        for setting, outcome in runs:
            shown = {key: show(setting[key]) for key in keys}
            number = self._numbers.setdefault(tuple(shown.values()), len(self.settings))
            if number == len(self.settings):
                self.settings.append(shown)
            path = os.path.relpath(outcome.root.resolve(), root.resolve())
            labels = {"setting": number, "seed": outcome.config.seed, "run": path}
            rows += [shown | labels | row for row in outcome.rows]
        # `setting` is a row's place in `settings`.
        table = pd.DataFrame(rows, columns=["setting", *keys, *COLUMNS])
        table = table.astype(dict.fromkeys(MEANS, float) | {"model_steps": "Int64"})
        self.table = table.sort_values(["setting", "seed"], kind="stable", ignore_index=True)

    def label(self, setting: int) -> str:
        return describe(self.settings[setting]) or "the only setting"

    def values(self, key: str) -> list[str]:
        """A key's values: numbers in rising order, and anything else as it was given."""
        texts = list(dict.fromkeys(setting[key] for setting in self.settings))
        return sorted(texts, key=float) if all(map(NUMBER.fullmatch, texts)) else texts

    def find(self, setting: Mapping[str, str]) -> int | None:
        return self._numbers.get(tuple(setting[key] for key in self.keys))
