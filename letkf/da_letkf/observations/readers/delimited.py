"""CSV as people and spreadsheets save it."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice

import numpy as np

from da_letkf.errors import InputError
from da_letkf.formats.units import is_unit
from da_letkf.names import plain
from da_letkf.observations.numbers import is_missing, is_number
from da_letkf.observations.readers.regular import NONE, regular_columns
from da_letkf.observations.table import Parsed, Table, split_unit

_DELIMITERS = ",;\t| "
_KEY_COLUMNS = {"variable", "value", "error_std", "error_variance"}
_PLACES = {"lon", "longitude", "lat", "latitude"}
_MAX_TITLE_LINES = 1000
_MAX_COLUMNS = 5000
_FEW_LETTERS = 20_000  # a shorter file is read before pandas' parser would have started
_SAMPLE = 100  # rows that show which columns hold numbers
_END = "\x03"  # a last line that no text holds: an open quotation mark swallows it


def read_delimited(text: str, source: str, names: Collection[str] = ()) -> Table:
    """The table below the header, which is the line that names the most of the key columns, or
    else two of `names`."""
    places = {*_PLACES, "x", "y", *map(plain, names)}
    first, delimiter = _find_header(text, source, places)
    records = _records(text, first, delimiter, source)
    _, whole = next(records)
    # A spreadsheet may pad its rows with any number of empty cells.
    kept = [n for n, name in enumerate(whole) if name.strip()]
    if len(kept) > _MAX_COLUMNS:
        raise InputError(
            f"{source}, row {first + 1}: the header has {len(kept)} columns, and the limit is "
            f"{_MAX_COLUMNS}. Has the file lost its line ends?"
        )
    if len(text) > _FEW_LETTERS:
        table = _read_regular(text, first, delimiter, whole, places, source)
        if table is not None:
            return table
    header, width, needed = [whole[n] for n in kept], len(whole), kept[-1] + 1
    keys = [(n, whole[n]) for n in kept if _name(whole[n]) in _KEY_COLUMNS]
    keys = keys or [(n, whole[n]) for n in kept if _name(whole[n]) in _PLACES]

    rows: list[int] = []
    body: list[list[str]] = []
    for row, cells in records:
        blank = not "".join(cells).replace("-", "").strip()
        # Files that were joined repeat the header.
        if blank or cells == whole or _is_comment(cells, needed):
            continue
        if "".join(cells[width:]).strip():
            hint = " A decimal comma needs quotes, or semicolons between the cells."
            raise InputError(
                f"{source}, row {row}: there are {len(cells)} cells, but the header has {width}."
                + (hint if delimiter == "," else "")
            )
        if len(cells) < needed:
            _check_short(cells, keys, width, f"{source}, row {row}")
            if len(kept) * len(body) > 20 * len(text) + 10**6:
                raise InputError(
                    f"{source}, row {row}: the rows have far fewer cells than the header."
                )
        rows.append(row)
        whole_row = len(cells) == len(kept) == width
        body.append(cells if whole_row else [cells[n] if n < len(cells) else "" for n in kept])

    units = {}
    if body and _states_units(header, body[0], places):
        units = {name: unit.strip("()[] ") for name, unit in zip(header, body[0], strict=True)}
        # Files that were joined repeat this row too.
        data = [n for n, cells in enumerate(body) if cells != body[0]]
        rows, body = [rows[n] for n in data], [body[n] for n in data]
    cells_by_row = np.array(body, dtype=object).reshape(len(body), len(kept))
    columns = zip(header, cells_by_row.T, strict=True)
    return Table(columns, np.array(rows, dtype=np.int64), source, delimiter, units)


def _read_regular(
    text: str, first: int, delimiter: str, header: list[str], places: set[str], source: str
) -> Table | None:
    """Read the table fast, or return None unless every line below the header is a plain row."""
    if delimiter == " " or len(header) > _MAX_COLUMNS or "\n" in "".join(header):
        return None
    try:
        records = islice(_records(text, first, delimiter, source), 1, _SAMPLE)
        sample = [cells for _, cells in records if len(cells) == len(header)]
    except InputError:  # an earlier row may have a fault of its own
        return None
    wanted = (places | _KEY_COLUMNS | {"time"}) - {"variable"}
    numeric = [
        n
        for n, cells in enumerate(zip(*sample, strict=True))
        if _name(header[n]) in wanted and not (is_number(header[n]) or is_missing(header[n]))
        if (given := set(cells) - set(NONE)) and all(map(is_number, given))
    ]
    if not numeric or _states_units(header, sample[0], places):
        return None
    columns = regular_columns(text.encode(), first + 1, delimiter, len(header), numeric)
    if columns is None:
        return None
    lead = columns[0]
    may_comment = "#" in text and not isinstance(lead, Parsed)
    if may_comment and any(str(cell).lstrip().startswith("#") for cell in set(lead)):
        return None
    rows = first + 2 + np.arange(len(lead.numbers if isinstance(lead, Parsed) else lead))
    named = [(name, cells) for name, cells in zip(header, columns, strict=True) if name.strip()]
    return Table(named, rows, source, delimiter)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer("^.*", text, re.MULTILINE))


def _name(cell: str) -> str:
    return plain(split_unit(cell)[0])


def _states_units(header: list[str], cells: list[str], places: set[str]) -> bool:
    """Whether this is a row of units: it has one where numbers belong, and it has no number other
    than units such as 1 and 1e-3."""
    texts = [cell.strip("()[] ") for cell in cells]
    if any(is_number(text) and text not in ("1", "1e-3", "0.001") for text in texts):
        return False
    numeric = (places | _KEY_COLUMNS) - {"variable"}
    named = [text for name, text in zip(header, texts, strict=True) if _name(name) in numeric]
    return any(not is_missing(text) and not is_number(text) and is_unit(text) for text in named)


def _is_comment(cells: list[str], width: int) -> bool:
    """Whether a line starts with #, other than with a spreadsheet's #N/A in a full row."""
    lead = cells[0].lstrip()
    return lead.startswith("#") and (len(cells) < width or not is_missing(lead))


def _check_short(cells: list[str], keys: list[tuple[int, str]], width: int, where: str) -> None:
    """Refuse a short row that lacks a key column. Some programs leave off empty last cells."""
    if lacking := [name for n, name in keys if n >= len(cells)]:
        raise InputError(
            f"{where}: the row has {len(cells)} of the header's {width} cells, and no "
            f"{lacking[0].strip()}. Is the file truncated, or is this line not an observation?"
        )


def _find_header(text: str, source: str, places: set[str]) -> tuple[int, str]:
    """The number of the header's line, and its delimiter."""
    best, found, words = 0, None, {place.partition("_")[0] for place in places}
    for number, line in enumerate(islice(_lines(text), _MAX_TITLE_LINES)):
        line = line[:200_000].casefold()
        if not any(word in line for word in ("variable", "value", "error", *words)):
            continue
        for delimiter in _DELIMITERS:
            try:
                cells = next(
                    csv.reader([line.strip(" #")], delimiter=delimiter, skipinitialspace=True)
                )
            except csv.Error:
                continue
            named = set(map(_name, set(cells)))
            score = 4 * len(_KEY_COLUMNS & named) + 5 * (len(places & named) > 1)
            # A comment may name the columns too, and a sentence may use their words.
            rank = score - 2 * (delimiter == " ") - line.lstrip().startswith("#")
            if rank > best:
                best, found = rank, (number, delimiter)
        if best >= 16:  # no line could do better
            break
    if found:
        return found
    if not (top := next((line for line in _lines(text) if line.strip()), "")):
        raise InputError(f"{source} is empty.")
    raise InputError(
        f"{source}: the header is missing: no line names the columns variable, value and "
        f"error_std, nor the positions. The first line is {top[:80]!r}."
    )


def _records(text: str, first: int, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each record from line `first` on, with the number of the line on which it starts."""
    lines = islice(_lines(text), first, None)
    body: Iterator[str] = chain([next(lines).strip(" #")], lines, [_END])
    if delimiter == " ":
        body = (line.replace("\t", " ").strip() for line in body)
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
