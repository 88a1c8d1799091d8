"""A comparison's sweep.csv, and its report.html: the best settings, and then the evidence."""

import os
import re
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from da_cycler.report.style import Picture
from da_cycler.report.templating import render_page
from da_cycler.report.title import Title
from da_cycler.store import atomic
from da_cycler.store.origin import Origin
from da_cycler.sweep import figures
from da_cycler.sweep.comparison import COLUMNS, NUMBER, REPORT, TABLE, Comparison
from da_cycler.sweep.outcome import MEANS
from da_cycler.sweep.ranking import Ranking

MAX_MAPS = 9  # for each arm


def write_comparison(comparison: Comparison) -> None:
    for name, text in (TABLE, table_text), (REPORT, render):
        atomic.write_bytes(comparison.root / name, text(comparison).encode(errors="replace"))


def table_text(comparison: Comparison) -> str:
    table = comparison.table.drop(columns="setting")
    for column in *comparison.keys, "reason", "run":
        table[column] = table[column].map(_escape_formula)
    return table.to_csv(index=False, lineterminator="\r\n")  # so a lone \r is quoted too


def read_table(root: Path) -> Comparison:
    """Read a stored sweep.csv back, as a comparison that has just enough to be ranked."""
    table = pd.read_csv(root / TABLE, dtype=str, keep_default_na=False, encoding_errors="replace")
    columns = list(table.columns)
    comparison = Comparison("", columns[: columns.index(COLUMNS[0])], [], root)
    numbers: dict[tuple[str, ...], int] = {}
    settings = [tuple(map(_unescape_formula, row)) for row in table[comparison.keys].to_numpy()]
    table["setting"] = [numbers.setdefault(setting, len(numbers)) for setting in settings]
    for column in *MEANS, "model_steps", "seed":
        table[column] = pd.to_numeric(table[column])
    comparison.settings = [dict(zip(comparison.keys, each, strict=True)) for each in numbers]
    comparison.table = table
    return comparison


def render(comparison: Comparison) -> str:
    ranking = Ranking(comparison)
    scores = ["overall", *ranking.fields, *ranking.extras] if ranking.best else []
    plotted = [s for s in scores if len(comparison.keys) < 2 or s not in ranking.fields]
    curves = [
        figures.curves(comparison, ranking, key, score)
        for key in comparison.keys or [""]
        for score in plotted
    ]
    arms = [arm for arm in ranking.best if ranking.keys[arm]]
    maps = [picture for arm in arms for picture in _heat_maps(comparison, ranking, arm)]
    runs = comparison.table.drop_duplicates(["run", "arm"])
    others = [comparison.relative(root) for group in comparison.left_out for root in group.roots]
    links = {run: quote(os.fsencode(f"{run}/{REPORT}")) for run in [*runs["run"], *others]}
    return render_page(
        Path(__file__).with_name("comparison.html"),
        title=Title(comparison.name, Origin.read(comparison.root), comparison.kind),
        comparison=comparison,
        ranking=ranking,
        headings={score: figures.heading(comparison, ranking, score) for score in scores},
        means=ranking.means.to_dict("index"),
        standard_errors=ranking.standard_errors.to_dict("index"),
        fates=ranking.fates.to_dict(),
        lost=ranking.stopped.to_dict("records"),
        runs={
            pair: list(zip(rows["seed"], rows["run"], strict=True))
            for pair, rows in runs.groupby(["arm", "setting"])
        },
        links=links,
        stored={run for run in links if (comparison.root.resolve() / run / REPORT).is_file()},
        unfinished=set(runs.loc[runs["status"] == "unfinished", "arm"]),
        total=runs["run"].nunique(),
        seeds=runs["seed"].nunique(),
        curves=curves,
        maps=maps,
        max_maps=MAX_MAPS,
    )


def _heat_maps(comparison: Comparison, ranking: Ranking, arm: str) -> list[Picture]:
    """Draw an arm's heat map for each combination of the keys after the second.

    If there are more than MAX_MAPS combinations, only the best setting's is drawn.
    """
    if len(comparison.keys) < 2:
        return []
    others = comparison.keys[2:]
    slices = dict.fromkeys(tuple(each[key] for key in others) for each in comparison.settings)
    if len(slices) > MAX_MAPS:
        best = comparison.settings[ranking.best[arm].setting]
        slices = {tuple(best[key] for key in others): None}
    return [
        figures.heat_map(comparison, ranking, arm, dict(zip(others, values, strict=True)))
        for values in slices
    ]


def _unescape_formula(text: str) -> str:
    return text[1:] if _escape_formula(text[1:]) == text else text


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = re.match(r"\s*[-+=@]|[\t\r]", text) and not NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
