"""Observations in any other format, through a function of the user's own."""

import traceback
from pathlib import Path

import numpy as np
import pandas as pd

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.functions import load_function
from da_letkf.observations.table import Table


def read_with(reference: str, path: Path) -> Table:
    """The table that the function returns for this file, with numbers and texts as in a CSV."""
    try:
        read = load_function(reference)
    except InputError as error:
        raise InputError(f"analysis.reader: {error}") from None
    who = f"{path}: analysis.reader, {reference},"
    try:
        frame = read(path)
    except (Exception, SystemExit) as error:
        # The first call in the traceback is ours, and the second is the user's function.
        calls = traceback.extract_tb(error.__traceback__)[1:2]
        line = "".join(f" in line {call.lineno}" for call in calls)
        raise InputError(f"{who} failed{line}: {type(error).__name__}: {error}") from error
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{who} should return a pandas DataFrame, not {type(frame).__name__}.")
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    for number, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "fiu":
            frame.isetitem(number, column.to_numpy(np.float64, na_value=np.nan))
        else:
            cells = column.map(
                lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
            )
            frame.isetitem(number, np.where(column.isna(), "", cells.astype(object)))
    table = Table.of(frame) if len(frame) else Table.empty(str(path))
    table.rows, table.source = np.arange(1, len(frame) + 1), str(path)
    table.bases["columns"] = Basis("key", "analysis.reader")
    return table
