"""Lengths of time, such as 6h, and the units of time."""

import re

_SECOND = 10**9
_NANOSECONDS = {
    1: "ns nano nanosec nanosecond",
    10**3: "us µs micro microsec microsecond",
    10**6: "ms milli msec millisec millisecond",
    _SECOND: "s sec second",
    60 * _SECOND: "min minute",
    3600 * _SECOND: "h hr hour",
    86400 * _SECOND: "d day",
    604800 * _SECOND: "week",
}
_UNITS = {name: length for length, names in _NANOSECONDS.items() for name in names.split()}
_UNITS = {f"{name}s": length for name, length in _UNITS.items()} | _UNITS
# After a number these are times too, but in a file they are metres and watts.
_AFTER_NUMBER = _UNITS | {"m": _UNITS["min"], "w": _UNITS["week"]}

_AMOUNT = r"(?:\d+(?:\.\d*)?|\.\d+)"
_PART = rf"({_AMOUNT}) ?([a-zA-Zµ]+)[ ,]*"
# M is minutes only where it cannot be months.
_ISO = re.compile(rf"P(?:{_AMOUNT}[WD])*(?:(?:T|{_AMOUNT}H)(?:{_AMOUNT}[HMS])*)?")
_PLAIN = re.compile(rf"\+?(?!{_AMOUNT} ?M(?![a-zA-Z]))(?:{_PART})+")


def parse_duration(text: str) -> float:
    """The seconds in "6h", "1h30m", "1.5 days" or "PT6H". Raises ValueError for anything else."""
    text = " ".join(text.split())
    if _ISO.fullmatch(text):
        text = text[1:].replace("T", "").lower()
    parts = re.findall(_PART, text.lower()) if _PLAIN.fullmatch(text) else []
    if all(unit in _AFTER_NUMBER and float(amount) < 1e18 for amount, unit in parts):
        total = sum(_nanoseconds(float(amount), _AFTER_NUMBER[unit]) for amount, unit in parts)
        if 0 < total < 1e13 * _SECOND:
            return total // _SECOND + total % _SECOND / _SECOND
    raise ValueError("should be a duration such as 90s, 30min, 6h or 1.5d")


def _nanoseconds(amount: float, unit: int) -> int:
    """Whole nanoseconds, rounded as pandas does, since stored fingerprints hold the last digit."""
    return int(amount) * unit + int(round(amount % 1, len(str(unit)) - 1) * unit)


def seconds_in(units: str) -> float | None:
    """The length of the unit in "hours" or "hours since 2001-01-01"; None if it is no time."""
    length = _UNITS.get(re.split(r"[\s@]", units.strip().lower())[0])
    return length / _SECOND if length else None
