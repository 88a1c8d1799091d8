"""Units as files spell them, and the conversions between them."""

import re
import threading
from functools import cache

_LOCK = threading.Lock()  # UDUNITS keeps its parser's state in globals

# Spellings that UDUNITS lacks or takes for something else: C is no coulomb, and mb no millibarn.
# Those of lengths and pressures are here too, so that a plain grid need not load it.
_SPELLINGS = {
    "m": r"m|met(er|re)s?|gpm",
    "km": r"km|kilomet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "ft": r"ft|feet|foot",
    "Pa": r"pa|pascals?",
    "hPa": r"hpa|hectopascals?|mb|mbars?|millibars?",
    "kPa": r"kpa",
    "dbar": r"db|dbars?|decibars?",
    "degC": r"((deg(rees?)?|°|º)[ _.]*)?(c|cel[sc]ius)|℃",
    "degF": r"((deg(rees?)?|°|º)[ _.]*)?(f|fahrenheit)",
    "K": r"((deg(rees?)?|°|º)[ _.]*)?(k|kelvins?)",
    "degrees": r"°[en]?|(decimal[ _])?deg(rees?)?([ _]?(e|n|east|north|t|true))?",
    "radians": r"rad(ians?)?",
    "psu": r"p\.?s\.?u\.?|pss([-_ ]?(19)?78)?|practical[ _]salinity([ _](units?|scale.*))?",
    "g/kg": r"g(rams?)?( (of )?salt)?( ?/ ?| per )(kg|kilograms?)( (of )?sea ?water| absolute)?"
    r"|g[ .*]?kg(\^|\*\*)?-1",
    "1e-3": r"1(\.0*)?e-0*3|0?\.001|10(\^|\*\*)?-3|‰|[o0]/(oo|00)|ppth|per ?mille?"
    r"|parts[ _]per[ _]thousand",
    "ppt": r"ppt",  # per thousand for salinity, but per trillion for a gas
    "kg/kg": r"msu",  # POP's model salinity unit
    "knots": r"kts",
    "mile/hour": r"mph",
    "km/hour": r"kph|kmh",
    "m/s": r"mps|ms(\^|\*\*)?-1",
    "inHg": r"in[ _]?hg",
    "1": r"1(\.0*)?|fraction|\(0 ?- ?1\)",
    "": r"|-|none|unitless|unknown|n/?a|nan|(non|no )dimensional|dimensionless",
}
_IN_SI = {
    "length": {"m": 1.0, "km": 1e3, "cm": 0.01, "ft": 0.3048},
    "pressure": {"Pa": 1.0, "hPa": 100.0, "kPa": 1e3, "dbar": 1e4, "bar": 1e5},
}
# Practical salinity is a pure number near 35, which files label in all these ways.
SALINITY = {"psu", "1", "1e-3", "ppt", "g/kg"}
# The capitals that a unit needs, once all its letters have been made small.
_CAPITALS = {"k": "K", "w": "W", "j": "J", "n": "N", "pa": "Pa", "hpa": "hPa", "degc": "degC"}


@cache
def spelt(units: str) -> str:
    """One spelling for each of the usual units, and "" for none."""
    units = re.sub(r"[{(]([-+]?\d+)[})]", r"\1", units.strip())  # as in MPAS's m s^{-1}
    if units in ("Mm", "M"):
        return units
    return next((k for k, form in _SPELLINGS.items() if re.fullmatch(form, units.lower())), units)


def measures(units: str) -> str:
    """What the unit measures: "length", "pressure", or "" for anything else."""
    return next((kind for kind, known in _IN_SI.items() if spelt(units) in known), "")


def in_si(units: str) -> float:
    """The metres or pascals in a length or a pressure, and 1 for any other unit."""
    return _IN_SI.get(measures(units), {}).get(spelt(units), 1.0)


@cache
def conversion(source: str, target: str, salinity: bool = False) -> tuple[float, float] | None:
    """The scale and offset from one unit to another; None if there are none.

    Where either is not stated, numbers stay as they are.
    """
    source, target = spelt(source), spelt(target)
    both = {source, target}
    if len(both) == 1 or "" in both or (both <= SALINITY and (salinity or "psu" in both)):
        return 1.0, 0.0
    if salinity or "psu" in both:
        source, target = ("g/kg" if name in SALINITY else name for name in (source, target))
    return _by_udunits(source, target) or _by_udunits(_recased(source), _recased(target))


def _recased(units: str) -> str:
    """The units in their usual letter case, for spellings such as M/S and w/m2."""
    if re.search(r"\bM[a-z]", units):  # mega is meant
        return units
    return re.sub("[a-z]+", lambda word: _CAPITALS.get(word[0], word[0]), units.lower())


def _by_udunits(source: str, target: str) -> tuple[float, float] | None:
    from cf_units import Unit, suppress_errors

    with _LOCK, suppress_errors():
        try:
            old, new = Unit(source), Unit(target)
            offset, far, half = (float(old.convert(x, new)) for x in (0.0, 2e6, 1e6))
        except ValueError:
            return None
    # UDUNITS also converts a unit to its reciprocal, and to its logarithm.
    if not abs(far - 2 * half + offset) < 1e-9 * abs(far - offset):
        return None
    return float(f"{(half - offset) / 1e6:.15g}"), float(f"{offset:.15g}")


def is_unit(text: str) -> bool:
    if spelt(text) != text.strip() or text.strip() in _SPELLINGS:
        return bool(spelt(text))
    from cf_units import Unit, suppress_errors

    with _LOCK, suppress_errors():
        try:
            return not Unit(text).is_unknown()
        except ValueError:
            return False
