"""Our findings beside the paper's, as index.html and results.csv.

Each item's findings are kept in a file, so that making one again keeps the others in the page.
"""

import json
import math
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from da_cycler.paper.findings import Findings
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import ITEMS
from da_cycler.paper.runs import EXPERIMENTS
from da_cycler.report import style
from da_cycler.report.run_page import versions
from da_cycler.report.templating import render_page
from da_cycler.store import atomic

TOLERANCE = 0.1  # as a fraction of the paper's value, where it gives no contour interval


@cache
def published() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def save(folder: Folder, item: str, found: Findings) -> None:
    for name, figure in found.figures.items():
        atomic.write_bytes(folder.figure(name), style.png(figure))
    numbers = {key: None if math.isnan(v) else float(v) for key, v in found.numbers.items()}
    claims = {key: [bool(holds), evidence] for key, (holds, evidence) in found.claims.items()}
    text = json.dumps({"numbers": numbers, "claims": claims}, indent=1)
    atomic.update_text(folder.findings(item), text + "\n")


def write_pages(folder: Folder, failures: Mapping[str, str]) -> list[dict[str, Any]]:
    """Write the page and the table from all the items in the folder, and return their sections."""
    made = [section for item in ITEMS if (section := _section(folder, item))]
    numbers = [row for section in made for row in section["numbers"]]
    table = pd.DataFrame(numbers, columns=["quantity", "paper", "ours"])
    atomic.update_text(
        folder.results, table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
    )
    page = render_page(
        Path(__file__).with_name("index.html"),
        sections=made,
        missing=[item for item in ITEMS if item not in [section["name"] for section in made]],
        failures=failures,
        authors_draw=folder.has_authors_draw,
        seed=folder.seed,
        tally=tally(made),
        tolerance=TOLERANCE,
        versions=versions(),
    )
    atomic.update_text(folder.index, page)
    return made


def tally(sections: list[dict[str, Any]]) -> dict[str, tuple[int, int]]:
    """Count how many of the paper's numbers and claims agree, and how many were compared."""
    counts = {}
    for kind in "numbers", "claims":
        rows = [row for section in sections for row in section[kind] if not row.get("own")]
        verdicts = [row["agrees"] for row in rows if row["agrees"] is not None]
        counts[kind] = sum(verdicts), len(verdicts)
    return counts


def items_to_retry(folder: Folder) -> list[str]:
    """Return the items that depend on random numbers, and in which a claim of the paper fails."""
    return [
        item
        for item in ITEMS
        if (section := _section(folder, item)) and set(ITEMS[item].runs) & set(EXPERIMENTS)
        if misses([section])
    ]


def misses(sections: list[dict[str, Any]]) -> list[dict[str, Any]]:
    claims = (claim for section in sections for claim in section["claims"])
    return [claim for claim in claims if claim["agrees"] is False and not claim.get("own")]


def agrees(entry: Mapping[str, Any], ours: float | None) -> bool | None:
    """Return whether our value matches the paper's, or None if the paper gives none.

    A value that was read from a figure's outermost contour is known only to the contours' interval.
    """
    if "paper" not in entry:
        return None
    allowed = entry.get("interval", TOLERANCE * abs(entry["paper"]))
    return ours is not None and bool(abs(ours - entry["paper"]) <= allowed * (1 + 1e-9))


def _section(folder: Folder, item: str) -> dict[str, Any] | None:
    text = published()[item]
    try:
        found = json.loads(folder.findings(item).read_bytes())
        numbers = [
            {"paper": None, "ours": found["numbers"][key], **entry}
            | {"agrees": agrees(entry, found["numbers"][key])}
            for key, entry in text.get("numbers", {}).items()
        ]
        claims = [
            entry
            | dict(zip(("agrees", "evidence"), _claim_result(entry, found, key), strict=True))
            | {"elsewhere": _with_other_seeds(folder, item, key)}
            for key, entry in text.get("claims", {}).items()
        ]
    except (OSError, ValueError, LookupError, TypeError):  # not made yet, or damaged
        return None
    if not all(folder.figure(name).is_file() for name in text["figures"]):
        return None
    reports = [run for run in ITEMS[item].runs if (folder.path(run) / "report.html").is_file()]
    return dict(text, name=item, numbers=numbers, claims=claims, reports=reports)


def _with_other_seeds(folder: Folder, item: str, claim: str) -> str:
    verdicts = []
    for other in folder.other_seeds():
        with suppress(OSError, ValueError, LookupError, TypeError):
            verdicts.append(bool(json.loads(other.findings(item).read_bytes())["claims"][claim][0]))
    return f"It holds with {sum(verdicts)} of {len(verdicts)} other seeds." if verdicts else ""


def _claim_result(entry: Mapping[str, Any], found: Mapping[str, Any], key: str) -> list[Any]:
    return [None, entry["unchecked"]] if "unchecked" in entry else list(found["claims"][key])
