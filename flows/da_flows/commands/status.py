"""`cycler status`."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

from rich.columns import Columns
from rich.text import Text

from da_cycler.for_flows import MARKS, grid, legend, status
from da_flows.console import console

STYLES = {"failed": "bold red", "running": "cyan", "damaged": "bold yellow", "missing": "dim"}
STYLES |= {"outdated": "yellow", "lost": "bold magenta", "pruned": "green", "done": "green"}
LISTED = 10


def main(root: Path, as_json: bool) -> bool:
    """Print the status, and return whether the run is complete."""
    found = status(root)
    if as_json:
        print(json.dumps(found, indent=1))
    else:
        _draw(found)
    return bool(found["complete"])


def _draw(found: dict[str, Any]) -> None:
    console.print(f"{found['name']} in {found['run']}: {found['state']}\n", style="bold")
    for key in "initial", "truth", "observations":
        if found[key]:
            console.print(
                Text(f"{key:13}") + _coloured("".join(map(MARKS.__getitem__, found[key])))
            )
    console.print()
    grids = [_coloured("\n".join(grid(arm, cycles))) for arm, cycles in found["arms"].items()]
    console.print(Columns(grids, padding=(1, 4)), soft_wrap=False)
    console.print(_coloured(f"\n{legend()}"))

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


def _coloured(text: str) -> Text:
    coloured = Text(text)
    for state, mark in MARKS.items():
        coloured.highlight_regex(rf"(?<![a-z]){re.escape(mark)}(?![a-z])", STYLES[state])
    return coloured
