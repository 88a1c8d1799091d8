"""Dates as ISO 8601 text in UTC, which passes through any calendar, and as CF's numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.formats.durations import seconds_in

EPOCH = "seconds since 1970-01-01"
SINCE = re.compile(r"(?<=[a-z])(?:\s+(?:since|after|from|ref)\s+|\s*@\s*)(?=[-+]?\d)", re.I)

_DATE = re.compile(
    r"(?:(\d{1,4}(?=-)|\d{4})[-/](\d\d?)[-/](\d\d?)|(\d{4})(\d\d)(\d\d)(?=[T_ ]))"
    r"(?:[T_ ]+(\d\d?)(?::?(\d\d|(?<=:)\d)(?::?((?:\d\d|(?<=:)\d)(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
# UDUNITS takes more forms for the date that times count from. Each is rewritten as a plain one.
_ORIGINS = {
    r"\s*\(?(UTC?|GMT)\)?$": "",
    r"^(\d{4})(\d\d)(\d\d)$": r"\1-\2-\3",
    r"^(\d{1,4})$": r"\1-01-01",
    r"^(\d{1,4})-?(\d\d?)$": r"\1-\2-01",
    r"(:[\d.]+) +(\d\d?(:?\d\d)?)$": r"\1 +\2",  # a time zone without a sign
}
_CALENDARS = {"no_leap": "noleap", "thirty_day_months": "360_day", "gregorian": "standard"}


def calendar_name(stated: object) -> str:
    name = str(stated or "standard").strip().lower()
    return _CALENDARS.get(name, name)


def _parts(text: str, short_year: bool = False) -> tuple[int, int, int, int, float] | None:
    """A date's year, month and day, and the minutes and seconds from that day's start in UTC.
    A year of one or two digits needs `short_year`, since in a table 24-12-26 may be day first."""
    match = _DATE.fullmatch(text.strip())
    if not match or (len(match[1] or match[4]) < 3 and not short_year):
        return None
    year, month, day = (int(part) for part in match.groups()[:6] if part)
    hour, minute, second = int(match[7] or 0), int(match[8] or 0), float(match[9] or 0)
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour <= 24 and minute < 60 and second < 61):
        return None
    ahead = int(f"{match[10]}1") * (60 * int(match[11]) + int(match[12] or 0)) if match[10] else 0
    return year, month, day, 60 * hour + minute - ahead, second


def parse_date(text: str, calendar: str = "standard") -> Any:
    """A date with its year first, in UTC. It is a `datetime` if the calendar is Python's own, and
    otherwise one of cftime's. Raises ValueError for anything else."""
    import cftime

    if not (parts := _parts(text, short_year=True)):
        raise ValueError("should be a date such as 2001-01-01T06:00")
    year, month, day, minutes, seconds = parts
    pythons_from = {"standard": 1583, "proleptic_gregorian": 1}.get(calendar_name(calendar), np.inf)
    try:
        date: Any = (
            datetime(year, month, day)
            if year >= pythons_from
            else cftime.datetime(year, month, day, calendar=calendar)
        )
        return date + timedelta(minutes=minutes, seconds=seconds)
    except (ValueError, OverflowError):
        raise ValueError(f"is no date in the calendar {calendar}") from None


def iso(text: str, short_year: bool = False) -> str | None:
    """A date with its year first as "2001-01-01T06:00:00Z"; None if the text is no such date."""
    if not (parts := _parts(text, short_year)):
        return None
    year, month, day, minutes, second = parts
    days, minutes = divmod(minutes, 24 * 60)
    if days:
        try:
            year, month, day = (datetime(year, month, day) + timedelta(days)).timetuple()[:3]
        except (ValueError, OverflowError):
            return None
    seconds = f"{second:09.6f}".rstrip("0").removesuffix(".")
    return f"{year:04}-{month:02}-{day:02}T{minutes // 60:02}:{minutes % 60:02}:{seconds}Z"


def parse_time_units(units: str, calendar: str = "standard") -> tuple[float | None, Any]:
    """The seconds in the unit of "hours since 2001-01-01", and that date as one of cftime's.
    Either is None if the units do not give it."""
    import cftime

    text = "".join(SINCE.split(units.strip(), maxsplit=1)[1:])
    sign, text = -1 if text.startswith("-") else 1, text.lstrip("+-")
    for form, plain in _ORIGINS.items():
        text = re.sub(form, plain, text, flags=re.IGNORECASE)
    if parts := _parts(text, short_year=True):
        year, month, day, minutes, seconds = parts
        if year == 0 and calendar == "standard":  # which has no such year, but ISO 8601's has
            calendar = "proleptic_gregorian"
        with suppress(ValueError):
            date = cftime.datetime(sign * year, month, day, calendar=calendar)
            return seconds_in(units), date + timedelta(minutes=minutes, seconds=seconds)
    return seconds_in(units), None


def to_dates(numbers: Floats, units: str, calendar: str = "standard") -> list[str] | None:
    """CF times as ISO text, with "" for NaN; None if the units or the numbers give no dates."""
    import cftime

    unit, origin = parse_time_units(units, calendar)
    if origin is None:
        return None
    distinct, index = np.unique(numbers, return_inverse=True)
    known = np.isfinite(distinct)
    texts = np.full(len(distinct), "", dtype=object)
    # cftime knows no nanoseconds or weeks, but it knows the months of a year of 360 days.
    word = "seconds" if unit else units.split()[0]
    distinct = np.round(distinct * np.float64(unit), 3) if unit else distinct
    with suppress(ValueError, OverflowError, TypeError):
        dates = cftime.num2date(distinct[known], f"{word} since {origin}", origin.calendar)
        texts[known] = [iso(date.isoformat()) or date.isoformat() for date in dates]
        return list(texts[index])
    return None


def to_seconds(dates: Iterable[str], calendar: str) -> Floats:
    """The seconds from 1970 in this calendar. Text that is no date gives NaN, and a day that the
    calendar lacks gives infinity, as it is near to no time."""
    dates = list(dates)
    seconds = dict.fromkeys(dates, np.nan)
    for text in seconds:
        if parts := _parts(text):
            seconds[text] = _midnight(*parts[:3], calendar) + 60 * parts[3] + parts[4]
    return np.array([seconds[text] for text in dates], dtype=np.float64)


@lru_cache(maxsize=4096)
def _midnight(year: int, month: int, day: int, calendar: str) -> float:
    import cftime

    try:
        date = cftime.datetime(year, month, day, calendar=calendar)
    except ValueError:
        return np.inf
    return float(cftime.date2num(date, EPOCH, calendar))
