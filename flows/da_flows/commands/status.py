"""`cycler status`."""

import json
import shlex
from pathlib import Path
from typing import Any

from rich.columns import Columns
from rich.text import Text

from da_cycler.report.status import status
from da_flows.console import console

MARKS = {
    "done": ("#", "green"),
    "pruned": ("-", "green"),
    "running": (">", "cyan"),
    "missing": (".", "dim"),
    "outdated": ("o", "yellow"),
    "damaged": ("!", "bold yellow"),
    "failed": ("X", "bold red"),
}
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
            console.print(Text(f"{key:13}") + _marks(found[key]))
    console.print()
    grids = [_grid(arm, cycles) for arm, cycles in found["arms"].items()]
    console.print(Columns(grids, padding=(1, 4)), soft_wrap=False)
    legend = (_marks([state]) + f" {state}" for state in MARKS)
    console.print(Text("\n") + Text("  ").join(legend) + "\nA: the analysis  S: the scores")

    files = sorted(found["files"].items(), key=lambda item: -list(MARKS).index(item[1]))
    for path, condition in files[:LISTED]:
        console.print(f"{condition}: {path}")
    if len(files) > LISTED:
        console.print(f"and {len(files) - LISTED} more files; --json lists them all")
    for forecast, limits in found["overrides"].items():
        console.print(f"{forecast} runs with " + ", ".join(f"{k} {v:g}" for k, v in limits.items()))
    for failure in found["failures"]:
        console.print(failure["message"], style="red")
    if found["state"] == "incomplete":
        console.print(f"To finish it: cycler rerun {shlex.quote(found['run'])}")


def _grid(arm: str, cycles: list[dict[str, Any]]) -> Text:
    """Cycles down, members across."""
    digits = "".join(str(member % 10) for member in range(len(cycles[0]["members"])))
    grid = Text.assemble((arm, "bold"), f"\ncycle {digits} A S")
    for row in cycles:
        groups = (row["members"], [row["analysis"]], [row["scores"]])
        grid += Text(f"\n{row['cycle']:5} ") + Text(" ").join(map(_marks, groups))
    return grid


def _marks(states: list[str]) -> Text:
    return Text.assemble(*(MARKS.get(state, " ") for state in states))
