"""The state of a run as text, for `cycler status` and for the UI."""

import json
import re
import shlex
from itertools import groupby
from pathlib import Path
from typing import Any

from rich.columns import Columns
from rich.console import Console
from rich.text import Text

from da_cycler.report.status import ORDER, status

MARKS = dict(zip(ORDER, "X>!o.L-#", strict=True))
STYLES = {"failed": "bold red", "running": "cyan", "damaged": "bold yellow", "missing": "dim"}
STYLES |= {"outdated": "yellow", "lost": "bold magenta", "pruned": "green", "done": "green"}
LEGEND = "  ".join(f"{mark} {state}" for state, mark in reversed(MARKS.items()))
LEGEND += "\nThe columns are the members, the analysis (A) and the scores (S)."
LISTED = 10


def print_status(root: Path, as_json: bool, console: Console) -> bool:
    """Print the status, and return whether the run is complete."""
    found = status(root)
    if as_json:
        print(json.dumps(found, indent=1))
        return bool(found["complete"])
    console.print(f"{found['name']} in {found['run']}: {found['state']}\n", style="bold")
    for key in "initial", "truth", "observations":
        if found[key]:
            marks = "".join(MARKS[state] for state in found[key])
            console.print(Text(f"{key:13}") + _coloured(marks))
    console.print()
    grids = [_coloured(_grid(arm, cycles)) for arm, cycles in found["arms"].items()]
    console.print(Columns(grids, padding=(1, 4)), soft_wrap=False)
    console.print(_coloured(f"\n{LEGEND}"))

    files = sorted(found["files"].items(), key=lambda item: list(MARKS).index(item[1]))
    for path, condition in files[:LISTED]:
        console.print(f"{condition}: {path}")
    if len(files) > LISTED:
        console.print(f"and {len(files) - LISTED} more files; --json lists them all")
    for line in *found["own_steps"], *found["losses"]:
        console.print(line)
    for line in *found["warnings"], *found["slow"]:
        console.print(f"Warning: {line}", style="yellow")
    if found["advice"]:
        console.print(found["advice"], style="red")
    if found["state"] == "incomplete":
        console.print(f"To finish it: cycler rerun {shlex.quote(found['run'])}")
    return bool(found["complete"])


def failure_text(root: Path) -> tuple[str, str]:
    """Return the advice on a run whose work has just failed, and its grids as plain text."""
    found = status(root, ended=True)
    grids = [_grid(arm, cycles) for arm, cycles in found["arms"].items()]
    return found["advice"], "\n\n".join([*grids, LEGEND])


def _coloured(text: str) -> Text:
    coloured = Text(text)
    for state, mark in MARKS.items():
        coloured.highlight_regex(rf"(?<![a-z]){re.escape(mark)}(?![a-z])", STYLES[state])
    return coloured


def _grid(arm: str, cycles: list[dict[str, Any]]) -> str:
    """Draw an arm of `status` as lines of marks, with the cycles down and the members across.

    Of a long stretch of cycles with the same marks, only the first and the last are shown.
    """
    digits = "".join(str(member % 10) for member in range(len(cycles[0]["members"])))
    lines = [arm, f"cycle {digits} A S"]

    def marks(row: dict[str, Any]) -> str:
        groups = row["members"], [row["analysis"]], [row["scores"]]
        return " ".join("".join(MARKS.get(state, " ") for state in group) for group in groups)

    for text, alike in groupby(cycles, marks):
        rows = [f"{row['cycle']:5} {text}" for row in alike]
        lines += rows if len(rows) <= 20 else [rows[0], "    ⋮", rows[-1]]
    return "\n".join(lines)
