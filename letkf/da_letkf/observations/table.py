"""The columns of a table of observations, checked in one way for files and for data frames."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.names import match_name, plain, spellings
from da_letkf.observations.numbers import is_missing, parse_numbers


class Table:
    """Named columns, with the source and the row numbers that a refusal should quote."""

    def __init__(
        self,
        columns: Iterable[tuple[str, NDArray[Any]]],
        rows: NDArray[Any],
        source: str,
        delimiter: str = ",",
    ) -> None:
        self._columns = list(columns)
        self._names = [name.strip() for name, _ in self._columns]
        self._delimiter = delimiter
        self.header = self._names
        self.rows, self.source = rows, source

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        rows = frame.get("row", frame.index)
        columns = [(str(name), np.asarray(column.array)) for name, column in frame.items()]
        table = cls(columns, rows.to_numpy(), str(frame.attrs.get("source", "the observations")))
        table.header = frame.attrs.get("header", table.header)
        return table

    def with_blank_measurements(self) -> "Table":
        """The table with NaN for the values and the errors, if it has no such columns."""
        names = ["value"] + ["error_std"] * (not self.has("error_variance"))
        blank = [(name, np.full(len(self), np.nan)) for name in names if not self.has(name)]
        return Table([*self._columns, *blank], self.rows, self.source, self._delimiter)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, index: int | np.integer[Any]) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def has(self, name: str) -> bool:
        return bool(spellings(name, self._names))

    def missing(self, wanted: str, hint: str = "") -> InputError:
        found = ", ".join(name[:40] for name in self.header[:40] if name) or "none"
        return InputError(f"{self.source}: the column {wanted} is missing; it has {found}.{hint}")

    def column(self, name: str) -> NDArray[Any]:
        names = spellings(name, self._names)
        found = [
            cells for n, (_, cells) in zip(self._names, self._columns, strict=True) if n in names
        ]
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are called {name!r}. Keep one.")
        if not found and len(self):
            raise self.missing(repr(name))
        return found[0] if found else np.empty(0)

    def numbers(self, names: Iterable[str]) -> dict[str, Floats]:
        """These columns as float64, with NaN for none. They are read together, since one
        column may show which decimal mark another uses."""
        columns = {name: self.column(name) for name in names}
        texts = {
            name: [str(cell) for cell in cells]
            for name, cells in columns.items()
            if cells.dtype.kind not in "fiu"
        }
        parsed = parse_numbers(texts, self.where, decimal_comma=self._delimiter == ";")
        return {n: parsed[n] if n in parsed else c.astype(np.float64) for n, c in columns.items()}

    def measurements(self, others: Iterable[str]) -> dict[str, Floats]:
        """The numbers in `others`, and `value` and `error_std`."""
        given = [name for name in ("error_std", "error_variance") if self.has(name)]
        if len(given) == 2:
            raise InputError(f"{self.source}: it has both error_std and error_variance. Keep one.")
        if not given and len(self):
            raise self.missing("'error_std' (or 'error_variance')")
        name = given[0] if given else "error_std"
        numbers = self.numbers([*others, "value", name])
        error = numbers.pop(name)
        # Beside a missing value, a zero or −999 is only a placeholder.
        wrong = (error <= 0) & np.isfinite(numbers["value"])
        if wrong.any():
            at = wrong.argmax()
            raise InputError(f"{self.where(at)}: {name} is {error[at]:g}; it must be above zero.")
        error = np.where(error > 0, error, np.nan)
        return numbers | {"error_std": error if name == "error_std" else np.sqrt(error)}

    def variables(self, known: Collection[str] | None) -> tuple[Indices, list[str]]:
        """Each row's index into a list of variable names, in which "" stands for none."""
        codes, spelt = pd.factorize(self.column("variable"), use_na_sentinel=False)
        names = []
        for code, cell in enumerate(spelt):
            name = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
            if is_missing(name) and plain(name) not in map(plain, known or ()):
                name = ""
            elif known is not None:
                name = match_name(name, known, self.where(np.argmax(codes == code)))
            names.append(name)
        unique = list(dict.fromkeys(names))
        return np.array([unique.index(name) for name in names], dtype=np.int64)[codes], unique
