"""The rows of a CSV file through pandas' parser, if they leave it nothing to guess."""

import io
from collections.abc import Collection, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.observations.table import Cells, Parsed

NONE = ["", "NA", "NaN", "nan"]  # as pandas, R and NumPy write a missing number

_LONG_LINE = 60_000  # bytes; the csv module refuses a cell of more than twice as many letters
# Before 3.1, pandas gets the last digit right only if it is asked.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
)


def regular_columns(
    data: bytes, skip: int, delimiter: str, width: int, numeric: Collection[int]
) -> list[Cells] | None:
    """The columns below the first `skip` lines, if each line is a row of `width` cells, the
    `numeric` columns hold only plain numbers or `NONE`, and every row has a number. Otherwise None.

    The caller must have seen a number in each of those columns, since pandas would take one
    that is all True and False for ones and zeros.
    """
    # One pass over the file keeps the few bytes that both checks need.
    marks = f'{delimiter}"\n'.encode()
    outline = _only(data, marks + b"trufalTRUFAL").split(b"\n", skip)[-1]
    if not (rows := _count_rows(data, _only(outline, marks), delimiter, width)):
        return None
    # pandas is faster in stretches, but would take one that is all True and False for numbers.
    in_stretches = not any(word in outline.lower() for word in (b"tru", b"fal"))
    parse = partial(_parse, data, skip, rows, delimiter, in_stretches)
    try:
        columns = parse(range(width), numeric)
    except ValueError:
        return None
    if np.logical_and.reduce([np.isnan(columns[n]) for n in numeric]).any():
        return None

    def text(n: int) -> NDArray[Any]:
        return parse([n], ())[0]

    return [
        Parsed(cells, cache(partial(text, n))) if n in numeric else cells
        for n, cells in enumerate(columns)
    ]


def _only(data: bytes, kept: bytes) -> bytes:
    return data.translate(None, bytes(set(range(256)) - set(kept)))


def _count_rows(data: bytes, marks: bytes, delimiter: str, width: int) -> int:
    """The number of rows, or 0 unless all have `width` cells, as pandas would pad or cut them in
    silence. `marks` are the rows' delimiters, quotation marks and line ends."""
    starts = range(0, len(data) - _LONG_LINE, _LONG_LINE)
    if any(data.find(b"\n", start, start + _LONG_LINE) < 0 for start in starts):
        return 0
    # A pair of quotation marks with no delimiter or line end between them hides neither.
    marks = marks.replace(b'""', b"")
    # Empty lines may follow, but not one that has a single cell.
    tail = data[-_LONG_LINE:]
    marks = marks[: len(marks) - (len(tail) - len(tail.rstrip(b"\n")))] + b"\n"
    row, rows = f"{delimiter * (width - 1)}\n".encode(), len(marks) // width
    return rows if marks == row * rows else 0


def _parse(
    data: bytes,
    skip: int,
    rows: int,
    delimiter: str,
    in_stretches: bool,
    wanted: Iterable[int],
    numeric: Collection[int],
) -> list[NDArray[Any]]:
    file = io.BytesIO(data)
    for _ in range(skip):  # pandas would heed a title's quotation marks
        file.readline()
    types: dict[Any, Any] = {n: np.float64 if n in numeric else object for n in wanted}
    markers: dict[Any, Any] = dict.fromkeys(numeric, NONE)
    frame = pd.read_csv(
        file,
        nrows=rows,
        sep=delimiter,
        header=None,
        usecols=list(types),
        dtype=types,
        na_values=markers,
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=in_stretches,
        **_EXACT,
    )
    return [frame[n].to_numpy() for n in types]
