"""Dates in any CF calendar, and durations such as 6h."""

import re
import warnings
from datetime import datetime, timedelta
from typing import Any

_DATE = re.compile(
    r"(\d{1,4}(?=-)|\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T _](\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?)?"
    r" *(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?"
)
_AMOUNT = r"\d+(?:\.\d*)?"
# M is minutes only where it cannot be months.
_ISO_DURATION = re.compile(rf"P(?:{_AMOUNT}[WD])*(?:(?:T|{_AMOUNT}H)(?:{_AMOUNT}[HMS])*)?")
_DURATION = re.compile(rf"\+?(?!{_AMOUNT} *M(?![a-zA-Z]))(?:{_AMOUNT} *[a-zA-Zµ]+[ ,]*)+")


def parse_date(text: str, calendar: str) -> Any:
    """A `datetime` in UTC if the calendar is Python's own, and otherwise one of cftime's."""
    import cftime

    if not (match := _DATE.fullmatch(text.strip())):
        raise ValueError("should be a date such as 2001-01-01T06:00")
    *clock, seconds, sign, hours, minutes = match.groups("0")
    year, month, day, hour, minute = map(int, clock)
    is_pythons = calendar in ("standard", "gregorian") and year > 1582
    try:
        date: Any = (
            datetime(year, month, day, hour, minute)
            if is_pythons or calendar == "proleptic_gregorian"
            else cftime.datetime(year, month, day, hour, minute, calendar=calendar)
        )
    except ValueError:
        raise ValueError(f"is no date in the calendar {calendar}") from None
    zone = timedelta(hours=int(hours), minutes=int(minutes))
    return date + timedelta(seconds=float(seconds)) + (zone if sign == "-" else -zone)


def seconds_between(start: Any, end: Any) -> float:
    if type(start) is not type(end):  # one lies before the Gregorian reform
        import cftime

        start, end = (cftime.datetime(*date.timetuple()[:6]) for date in (start, end))
    return float((end - start).total_seconds())


def parse_duration(text: str) -> float:
    """In seconds."""
    import pandas as pd

    # Left to itself, pandas reads 1,5h as 15 hours, and P0.5D as 5 days.
    text = " ".join(text.split())
    if _ISO_DURATION.fullmatch(text):
        text = text[1:].replace("T", "").lower()
    try:
        if not _DURATION.fullmatch(text):
            raise ValueError
        with warnings.catch_warnings(action="ignore"):
            seconds = pd.Timedelta(text.lower()).total_seconds()
        if not seconds > 0:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError("should be a duration such as 90s, 30min, 6h or 1.5d") from None
    return float(seconds)
