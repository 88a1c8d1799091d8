"""The columns of a table of observations, checked in one way for files and for data frames."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.dates import iso
from da_letkf.formats.fill_codes import is_fill_code
from da_letkf.names import match_name, plain, spellings
from da_letkf.observations.numbers import is_missing, parse_numbers

LEFT_OUT, FLAGGED, UNMAPPED = "left_out", "flagged", "unmapped"  # a column, and its reasons
FLAG, FILE = "quality_flag", "source_file"
LEVEL_KIND = "level_kind"  # what a row's level is, where a key or the format says so
HEIGHT_KIND = "height_kind"  # the standard_name of a file's heights: "height" or "altitude"


_BRACKETS = re.compile(r'(.*\S)\s*(?:\(([^()]*)\)|\[(?:units?=)?"?([^\[\]"]*)"?\])')
_SUFFIX = re.compile(r"(depth|height|pressure)[_ ](m|km|ft|pa|hpa|mb|dbar)", re.IGNORECASE)
# Station reports write these for missing, a trace, a variable direction, and "at least".
_NO_NUMBER = re.compile(r"\s*(M|MM|T|VRB|\d+\+)\s*")


class Parsed(NamedTuple):
    """A column of text that holds only plain numbers. The text is made when it is asked for."""

    numbers: Floats
    text: Callable[[], NDArray[Any]]


Cells = NDArray[Any] | Parsed


def split_unit(name: str) -> tuple[str, str]:
    """A column's name and its unit, from "t (K)", "t [K]" or "depth_m"."""
    name = name.strip()
    match = len(name) < 200 and (_BRACKETS.fullmatch(name) or _SUFFIX.fullmatch(name))
    return (match[1], match[match.lastindex or 0].strip()) if match else (name, "")


def stacked(parts: Sequence[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """Join tables' columns end to end. A column that a part lacks is missing in its rows."""
    columns = {}
    for name, sample in {name: cells for part in parts for name, cells in part.items()}.items():
        blank = np.array(np.nan) if sample.dtype.kind == "f" else np.array("", dtype=object)
        pieces = [part.get(name, blank.repeat(len(part["value"]))) for part in parts]
        columns[name] = np.concatenate(pieces)
    return columns


class Table:
    """Named columns with their units, and the source and row numbers for a refusal to quote."""

    def __init__(
        self,
        columns: Iterable[tuple[str, Cells]],
        rows: NDArray[Any],
        source: str,
        delimiter: str = ",",
        units: Mapping[str, str] | None = None,
        header: list[str] | None = None,
        bases: Mapping[str, Basis] | None = None,
    ) -> None:
        given = list(columns)
        self.rows, self.source, self.delimiter = rows, source, delimiter
        self._titles = [title.strip() for title, _ in given]
        self.header = header or self._titles
        # Why a column was taken for "time", or for "quality_flag of TEMP", if not by that name.
        self.bases = dict(bases or {})
        self.attrs: dict[str, Mapping[str, Any]] = {}  # NetCDF attributes, and the file's `name`
        self.repeats: dict[str, Flags] = {}  # the rows that only repeat a column's earlier cell
        self.names: list[str] = []
        self._cells = [cells for _, cells in given]
        self._units: dict[str, str] = {}
        self._found: dict[str, list[str]] = {}
        bare = set(map(plain, self._titles))
        for title, _ in given:
            name, unit = split_unit(title)
            if unit and plain(name) in bare:  # as in value and "value (old)"
                name, unit = title.strip(), ""
            self.names.append(name)
            self._units[name] = unit or (units or {}).get(title, "").strip()

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        rows = frame.get("row", frame.index).to_numpy()
        columns = [(str(name), np.asarray(column.array)) for name, column in frame.items()]
        units = dict(frame.attrs.get("units", {}))
        if (by_variable := units.pop("variables", None)) and "units" not in frame:
            columns.append(("units", frame["variable"].map(by_variable).to_numpy(object)))
        source = str(frame.attrs.get("source", "the observations"))
        bases = {name: Basis(*basis) for name, basis in frame.attrs.get("bases", {}).items()}
        return cls(columns, rows, source, ",", units, frame.attrs.get("header"), bases)

    def replaced(self, columns: Mapping[str, Cells | None], units: Mapping[str, str]) -> "Table":
        """A copy with these columns added or replaced. A column given as None is dropped."""
        old = zip(self._titles, self.names, self._cells, strict=True)
        kept = [(title, name, cells) for title, name, cells in old if plain(name) not in columns]
        stated = {title: self._units[name] for title, name, _ in kept}
        stated |= {name: units.get(name, self.unit(name)) for name in columns}
        new = [(title, cells) for title, _, cells in kept]
        new += [(name, cells) for name, cells in columns.items() if cells is not None]
        return Table(new, self.rows, self.source, self.delimiter, stated, self.header, self.bases)

    @classmethod
    def empty(cls, source: str) -> "Table":
        return cls([("variable", _blanks(0)), ("value", np.empty(0))], np.arange(0), source)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, index: int | np.integer[Any]) -> str:
        source = self.column(FILE)[index] if self.has(FILE) else self.source
        return f"{source}, row {str(self.rows[index]).removesuffix('.0')}"

    def has(self, name: str) -> bool:
        return bool(self._spellings(name))

    def is_numeric(self, name: str) -> bool:
        return self.column(name).dtype.kind in "fiu"

    def unit(self, name: str) -> str:
        return next((self._units[each] for each in self._spellings(name)), "")

    def ancillaries(self, name: str) -> list[str]:
        """The columns that describe this one's values, by CF's `ancillary_variables`."""
        stated = str(self.attrs.get(name, {}).get("ancillary_variables", ""))
        return [other for other in re.split(r"[\s,]+", stated) if other in self.attrs]

    def basis_of_link(self, name: str, other: str) -> Basis:
        """Why the other column is taken to describe this one."""
        if other in self.ancillaries(name):
            return Basis("attribute", f"{name}:ancillary_variables")
        return Basis("guess", f"the name {other}")

    def numbered(self, names: Collection[str]) -> "Table":
        """A copy in which the columns that share one of these names are called name_1, name_2."""
        counts = {name: itertools.count(1) for name in names}
        titles = [
            title.replace(name, f"{name}_{next(counts[name])}", 1) if name in names else title
            for title, name in zip(self._titles, self.names, strict=True)
        ]
        units = {title: self._units[name] for title, name in zip(titles, self.names, strict=True)}
        columns = zip(titles, self._cells, strict=True)
        return Table(columns, self.rows, self.source, self.delimiter, units, bases=self.bases)

    def _spellings(self, name: str) -> list[str]:
        if name not in self._found:
            self._found[name] = spellings(name, self.names)
        return self._found[name]

    def missing(self, wanted: str, hint: str = "") -> InputError:
        """The error for a missing column, which lists those that are there."""
        found = ", ".join(name[:40] for name in self.header[:40] if name) or "none"
        return InputError(f"{self.source}: the column {wanted} is missing; it has {found}.{hint}")

    def column(self, name: str) -> NDArray[Any]:
        return _as_given(self._column(name))

    def _column(self, name: str) -> Cells:
        names = self._spellings(name)
        found = [cells for n, cells in zip(self.names, self._cells, strict=True) if n in names]
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are called {name!r}. Keep one.")
        if not found and len(self):
            raise self.missing(repr(name))
        return found[0] if found else np.empty(0)

    def texts(self, name: str) -> NDArray[Any]:
        """A column as text, with "" where it is empty, or throughout if it is absent."""
        return _as_text(self.column(name)) if self.has(name) else _blanks(len(self))

    def observed_names(self) -> NDArray[Any]:
        """Each row's variable as its file calls it."""
        own = self.texts("observed_as")
        return np.where(own != "", own, self.texts("variable"))

    def extras(self, read: Collection[str]) -> Iterator[tuple[str, NDArray[Any]]]:
        """The columns besides those whose plain names are in `read`, as text."""
        for title, name, cells in zip(self._titles, self.names, self._cells, strict=True):
            if name and plain(name) not in read:
                yield title, _as_text(_as_given(cells))

    def times(self, others: Sequence[str], spell: Callable[[str], str] = str) -> NDArray[Any]:
        """The times as numbers if they are, and otherwise as text: dates, most likely, which
        `spell` may rewrite. `others` are columns of numbers, which may show the decimal mark."""
        cells = self._column("time")
        if not isinstance(cells, Parsed) and cells.dtype.kind == "M":
            cells = np.datetime_as_string(cells, unit="ms").astype(object)
        # If the first row has a date, the column cannot be one of numbers.
        elif isinstance(cells, Parsed) or not any(map(_is_date, cells[:1])):
            with suppress(InputError):
                return self.numbers(["time", *others])["time"]
        return _as_text(_as_given(cells), lambda text: "" if is_missing(text) else spell(text))

    def numbers(self, names: Iterable[str]) -> dict[str, Floats]:
        """These columns as float64, with NaN for none. They are read together, since one
        column may show which decimal mark another uses."""
        found = {name: self._column(name) for name in names}
        ready = {name: cells.numbers for name, cells in found.items() if isinstance(cells, Parsed)}
        if len(ready) == len(found):
            return {name: numbers.copy() for name, numbers in ready.items()}
        columns = {name: _as_given(cells) for name, cells in found.items()}
        texts = {
            name: [str(cell) for cell in cells]
            for name, cells in columns.items()
            if cells.dtype.kind not in "fiu"
        }
        parsed = parse_numbers(texts, self.where, decimal_comma=self.delimiter == ";")
        return {n: parsed[n] if n in parsed else c.astype(np.float64) for n, c in columns.items()}

    def station_numbers(self, name: str) -> Floats:
        """A column's numbers, with NaN for the letters that stand for none in station reports."""
        cells = self.column(name)
        if cells.dtype.kind in "fiu":
            return cells.astype(np.float64)
        texts = ["" if _NO_NUMBER.fullmatch(text) else text for text in map(str, cells)]
        return parse_numbers({name: texts}, self.where, decimal_comma=self.delimiter == ";")[name]

    def measurements(
        self, others: Iterable[str], ignored: Flags | None = None, optional: bool = False
    ) -> dict[str, Floats]:
        """Read the columns `others`, `value` and `error_std` as numbers. With `optional`, the last
        two may be absent. An error of zero or less is refused, except in `ignored` rows."""
        given = [name for name in ("error_std", "error_variance") if self.has(name)]
        if len(given) == 2:
            raise InputError(f"{self.source}: it has both error_std and error_variance. Keep one.")
        if not given and len(self) and not optional:
            raise self.missing("'error_std' (or 'error_variance')")
        name = given[0] if given else "error_std"
        measured = [each for each in ("value", name) if self.has(each) or not optional]
        numbers = self.numbers([*others, *measured])
        value, error = (numbers.pop(each, np.full(len(self), np.nan)) for each in ("value", name))
        odd = (error < 0) | (error > 1e14 + 1e6 * np.abs(value))
        odd[odd] = is_fill_code(error[odd])
        error[odd] = np.nan
        # Beside a missing value, a zero is only a placeholder.
        wrong = (error <= 0) & np.isfinite(value)
        wrong[wrong] = ~(is_fill_code(value[wrong]) & (value[wrong] < 0))
        if (wrong if ignored is None else (wrong := wrong & ~ignored)).any():
            at = wrong.argmax()
            raise InputError(f"{self.where(at)}: {name} is {error[at]:g}; it must be above zero.")
        error = np.where(error > 0, error, np.nan)
        return numbers | {
            "value": value,
            "error_std": error if name == "error_std" else np.sqrt(error),
        }

    def variables(
        self, known: Collection[str] | None, keep: Collection[str] = (), skip: Flags | None = None
    ) -> tuple[Indices, list[str]]:
        """Each row's index into a list of variable names, in which "" stands for none.

        Names are matched to the `known` ones, if given. Those and the ones to `keep` may look
        like a marker of none, such as Na. The rows to `skip` have none.
        """
        cells = (
            self.column("variable") if skip is None else np.where(skip, "", self.column("variable"))
        )
        codes, spelt = pd.factorize(cells)
        if (codes < 0).any():  # the slower way gives NaN a code too
            codes, spelt = pd.factorize(cells, use_na_sentinel=False)
        names = []
        for code, cell in enumerate(spelt):
            name = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
            if is_missing(name) and plain(name) not in map(plain, known or keep):
                name = ""
            elif known is not None:
                name = match_name(name, known, self.where(np.argmax(codes == code)))
            names.append(name)
        unique = {name: code for code, name in enumerate(dict.fromkeys(names))}
        return np.array([unique[name] for name in names], dtype=np.int64)[codes], list(unique)


def _blanks(count: int) -> NDArray[Any]:
    """A column of empty texts. This is several times faster than `np.full`."""
    return np.array("", dtype=object).repeat(count)


def _is_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(iso(cell)) and ":" in cell


def _as_given(cells: Cells) -> NDArray[Any]:
    return cells.text() if isinstance(cells, Parsed) else cells


def _as_text(cells: NDArray[Any], change: Callable[[str], str] = str) -> NDArray[Any]:
    codes, distinct = pd.factorize(cells)
    if cells.dtype.kind == "f":
        texts = [
            f"{np.float32(n) if abs(n) < 1e7 and np.float32(n) == n else n!s}".removesuffix(".0")
            for n in distinct
        ]
    else:
        texts = [
            (c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip()
            for c in distinct
        ]
    return np.array([*map(change, texts), ""], dtype=object)[codes]
