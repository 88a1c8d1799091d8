"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.errors import InputError

_MARKERS = re.compile(
    r"|[-–—]+|[.?]|[+-]?nan|n\.?/?a\.?|<na>|nat|null|none|nil|missing|\\n"
    # Spreadsheets' errors, in any language: #N/A, #DIV/0!, #NV, #¡VALOR!, Err:502.
    r"|#[¡¿]?[^\W\d][\w/.]*[!?]?|err:\d+"
)
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)")
_NUMBER = re.compile(r"([+-]?)([0-9.,' ]*[0-9][.,]?)(?:[ed]([+-]?[0-9]+))?")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return bool(_MARKERS.fullmatch(cell.strip().casefold()))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def parse_numbers(
    columns: Mapping[str, list[str]], where: Callable[[int], str], *, decimal_comma: bool
) -> dict[str, Floats]:
    """Read columns of text, with NaN for a marker of none.

    "1,234" and "1.234" can each be read in two ways. They follow the other numbers in their
    column, or else in the table. If none tells, a point is decimal, and a comma is so only where
    `decimal_comma` says it.
    """
    if not any("_" in "".join(cells) for cells in columns.values()):  # Python would read 1_0
        with suppress(ValueError):
            return {name: np.array(cells, dtype=np.float64) for name, cells in columns.items()}

    result = {name: np.full(len(cells), np.nan) for name, cells in columns.items()}
    decimal: dict[str, set[str]] = {name: set() for name in columns}
    grouping: set[str] = set()
    undecided = []
    for name, cells in columns.items():
        for index, cell in enumerate(cells):
            text = _tidy(cell)
            number = _NUMBER.fullmatch(text)
            if number and not number[3] and _EITHER_WAY.fullmatch(number[2]):
                undecided.append((name, index, text))
            elif number and (mark := _decimal_mark(number[2])):
                sign, digits, exponent = number.groups()
                decimal[name].update({mark} & set(digits))
                grouping.update(({".", ","} - {mark}) & set(digits))
                digits = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
                result[name][index] = float(f"{sign}{digits}e{exponent or 0}")
            elif _INFINITY.fullmatch(text):
                result[name][index] = -np.inf if text[0] == "-" else np.inf
            elif not is_missing(text):
                raise InputError(f"{where(index)}: {name} is {cell[:80]!r}, which is not a number.")

    commas = any("," in text for *_, text in undecided)
    anywhere = set().union(*decimal.values())
    for name, index, text in undecided:
        mark = text[-4]
        usual = decimal[name] or anywhere or {"," if decimal_comma and commas else "."}
        as_decimal, as_thousands = float(text.replace(",", ".")), float(text.replace(mark, ""))
        if (mark in usual) == (mark in grouping) or len(usual) > 1:
            raise InputError(
                f"{where(index)}: {name} is {text!r}, which could mean {as_decimal:g} or "
                f"{as_thousands:g}. Save the numbers with one decimal mark and no thousands "
                "separator."
            )
        result[name][index] = as_decimal if mark in usual else as_thousands
    return result


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # NFKC would turn 10² into 102, so only spaces and signs are made plain.
        cell = "".join(" " if unicodedata.category(c) == "Zs" else c for c in cell)
        cell = cell.replace("\u200b", "").replace("−", "-").replace("–", "-").replace("’", "'")
    # Spreadsheets mark a number that is kept as text with an apostrophe.
    return cell.strip().removeprefix("'").casefold()


def _decimal_mark(digits: str) -> str | None:
    return next((mark for mark, form in _FORMS.items() if form.fullmatch(digits)), None)
