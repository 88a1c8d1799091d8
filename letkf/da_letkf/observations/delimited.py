"""CSV as people and spreadsheets save it."""

import csv
from collections.abc import Iterator

import numpy as np

from da_letkf.errors import InputError
from da_letkf.names import plain
from da_letkf.observations.numbers import is_missing
from da_letkf.observations.table import Table

_DELIMITERS = ",;\t| "
_KEY_COLUMNS = {"variable", "value", "error_std", "error_variance"}
_MAX_TITLE_LINES = 1000
_END = "\x03"  # a last line that no text holds: an open quotation mark swallows it


def read_delimited(text: str, source: str) -> Table:
    """The table below the header, which is the line that names the most of the key columns."""
    lines = text.split("\n")
    first, delimiter = _find_header(lines, source)
    records = _records(lines, first, delimiter, source)
    _, header = next(records)
    width = len(header)

    rows, body = [], []
    for row, cells in records:
        blank = not "".join(cells).replace("-", "").strip()
        # Files that were joined repeat the header.
        if blank or cells == header or _is_comment(cells, width):
            continue
        if "".join(cells[width:]).strip():
            hint = " A decimal comma needs quotes, or semicolons between the cells."
            raise InputError(
                f"{source}, row {row}: there are {len(cells)} cells, but the header has {width}."
                + (hint if delimiter == "," else "")
            )
        if len(cells) < width:
            _check_short(cells, header, f"{source}, row {row}")
        rows.append(row)
        body.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    cells_by_row = np.array(body, dtype=object).reshape(len(body), width)
    columns = zip(header, cells_by_row.T, strict=True)
    return Table(columns, np.array(rows, dtype=np.int64), source, delimiter)


def _is_comment(cells: list[str], width: int) -> bool:
    """A line that starts with #, unless that is a spreadsheet's #N/A in a full row."""
    lead = cells[0].lstrip()
    return lead.startswith("#") and (len(cells) != width or not is_missing(lead))


def _check_short(cells: list[str], header: list[str], where: str) -> None:
    """Some programs leave off a row's last cells if they are empty, but a key one is needed."""
    if lacking := [name for name in header[len(cells) :] if plain(name) in _KEY_COLUMNS]:
        raise InputError(
            f"{where}: the row has {len(cells)} of the header's {len(header)} cells, and no "
            f"{lacking[0].strip()}. Is the file truncated, or is this line not an observation?"
        )


def _find_header(lines: list[str], source: str) -> tuple[int, str]:
    best, found = 0, None
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if not any(word in line.casefold() for word in ("variable", "value", "error")):
            continue
        for delimiter in _DELIMITERS:
            try:
                cells = next(
                    csv.reader([line.strip(" #")], delimiter=delimiter, skipinitialspace=True)
                )
            except csv.Error:
                continue
            score = len(_KEY_COLUMNS & set(map(plain, cells)))
            # A comment may name the columns too, and a sentence may use their words.
            rank = 4 * score - 2 * (delimiter == " ") - line.lstrip().startswith("#")
            if rank > best:
                best, found = rank, (number, delimiter)
    if found:
        return found
    if not (top := next((line for line in lines if line.strip()), "")):
        raise InputError(f"{source} is empty.")
    raise InputError(
        f"{source}: the header is missing: no line names the columns variable, value and "
        f"error_std. The first line is {top[:80]!r}."
    )


def _records(
    lines: list[str], first: int, delimiter: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record from line `first` on, with the number of the line on which it starts."""
    body = [lines[first].strip(" #"), *lines[first + 1 :], _END]
    if delimiter == " ":
        body = [line.replace("\t", " ").strip() for line in body]
    reader = csv.reader((line + "\n" for line in body), delimiter=delimiter, skipinitialspace=True)
    row = first + 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and _END in cells[-1]:
                break
            yield row, cells
            row = first + reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{source}, row {row}: a quotation mark is not closed, or a cell is too long.")
