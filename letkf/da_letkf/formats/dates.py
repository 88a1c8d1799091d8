"""Dates as ISO 8601 text in UTC, which passes through any calendar, and as CF's numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from da_letkf.arrays import Floats

EPOCH = "seconds since 1970-01-01"

_DATE = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)|(\d{4})(\d\d)(\d\d)(?=[T_ ]))"
    r"(?:[T_ ]+(\d\d?)(?::?(\d\d)(?::?(\d\d(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_SECONDS = {
    1e-9: "ns nanosecond",
    1e-6: "us microsecond",
    1e-3: "ms millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_CALENDARS = {"no_leap": "noleap", "thirty_day_months": "360_day", "gregorian": "standard"}


def seconds_in(units: str) -> float | None:
    """The length of the unit in "hours" or "hours since 2001-01-01"; None if it is no time."""
    word = units.strip().lower().partition(" ")[0]
    forms = {word, word.removesuffix("s")}
    return next((length for length, names in _SECONDS.items() if forms & set(names.split())), None)


def duration(text: str) -> float | None:
    """The seconds in "6h" or "1.5 days"; None if the text is no such thing."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-zA-Z]+)", text.strip())
    unit = seconds_in(match[2]) if match else None
    return float(match[1]) * unit if match and unit else None


def calendar_name(stated: object) -> str:
    name = str(stated or "standard").strip().lower()
    return _CALENDARS.get(name, name)


def iso(text: str) -> str | None:
    """A date with its year first as "2001-01-01T06:00:00Z"; None if the text is no such date."""
    if not (match := _DATE.fullmatch(text.strip())):
        return None
    year, month, day = (int(part) for part in match.groups()[:6] if part)
    hour, minute, second = int(match[7] or 0), int(match[8] or 0), float(match[9] or 0)
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour <= 24 and minute < 60 and second < 61):
        return None
    ahead = int(f"{match[10]}1") * (60 * int(match[11]) + int(match[12] or 0)) if match[10] else 0
    if ahead or hour == 24:
        try:
            utc = datetime(year, month, day) + timedelta(hours=hour, minutes=minute - ahead)
        except (ValueError, OverflowError):
            return None
        year, month, day, hour, minute = utc.timetuple()[:5]
    seconds = f"{second:09.6f}".rstrip("0").removesuffix(".")
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{seconds}Z"


def to_dates(numbers: Floats, units: str, calendar: str = "standard") -> list[str] | None:
    """CF times as ISO text, with "" for NaN; None if the units or the numbers give no dates."""
    import cftime

    if " since " not in units.lower():
        return None
    distinct, index = np.unique(numbers, return_inverse=True)
    known = np.isfinite(distinct)
    texts = np.full(len(distinct), "", dtype=object)
    with suppress(ValueError, OverflowError, TypeError):
        if unit := seconds_in(units):  # cftime knows no nanoseconds
            distinct = np.round(distinct * unit, 3)
            units = "seconds " + units.strip().partition(" ")[2]
        dates = cftime.num2date(distinct[known], units, calendar)
        texts[known] = [iso(date.isoformat()) or date.isoformat() for date in dates]
        return list(texts[index])
    return None


def to_seconds(dates: Iterable[str], calendar: str) -> Floats:
    """The seconds from 1970 in this calendar, with NaN for text that is no date.

    A day that the calendar lacks, such as a 31st among months of 30, runs into the next month.
    """
    import cftime

    dates = list(dates)
    months: dict[str, float] = {}
    seconds = dict.fromkeys(dates, np.nan)
    for text in seconds:
        if date := iso(text):
            if (month := date[:7]) not in months:
                first = cftime.datetime(int(date[:4]), int(date[5:7]), 1, calendar=calendar)
                months[month] = float(cftime.date2num(first, EPOCH, calendar))
            hours = 24 * (int(date[8:10]) - 1) + int(date[11:13])
            seconds[text] = months[month] + 3600 * hours + 60 * int(date[14:16])
            seconds[text] += float(date[17:-1])
    return np.array([seconds[text] for text in dates], dtype=np.float64)
