"""Warnings of how a run's files of observations were read, which no single cycle can give."""

import re
from collections.abc import Collection

import pandas as pd

from da_letkf import Settings


def reading_warnings(tables: Collection[pd.DataFrame], settings: Settings) -> list[str]:
    """Warn of the readers' guesses, and of `analysis.variables` keys that match no observation."""
    listed = {"", *map(_letters, settings.variables)}
    doubts = [
        doubt
        for table in tables
        for column, (*_, doubt) in table.attrs.get("bases", {}).items()
        # A basis may be of one variable alone, as in "quality_flag of TEMP".
        if not settings.variables or _letters(column.partition(" of ")[2]) in listed
    ]
    columns = [table.get("observed_as", table["variable"]) for table in tables]
    names = sorted({name for column in columns for name in column.unique() if name})
    return [*dict.fromkeys(filter(None, doubts))] + [
        f"analysis.variables.{key} has no effect: the observations are of {', '.join(names[:60])}."
        for key in settings.variables
        if names and _letters(key) not in map(_letters, names)
    ]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
