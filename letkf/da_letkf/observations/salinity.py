"""Practical and absolute salinity, which differ by half a per cent although both lie near 35."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.formats.units import spelt

_NAMES = {
    "absolute": r"absolute|(\b|_)abs(\b|_|sal)|^sa\b|^asal",
    "practical": r"practical|(\b|_)pra(\b|_)|^psal|^sp\b",
}


def kind_of_field(name: str, attrs: Mapping[Any, Any]) -> str:
    """Whether a field of salinity is "absolute" or "practical"; "" if it does not say."""
    labels = attrs.get("standard_name"), attrs.get("long_name"), name
    by_unit = "practical" * (spelt(str(attrs.get("units"))) == "psu")
    return next(filter(None, map(_named, labels)), by_unit)


def kind_observed(label: str, unit: str, of_field: str) -> str:
    """Whether observations are of "absolute" or "practical" salinity, by their name and unit and
    their field's unit; "" if those do not say."""
    named, unit = _named(f"{label} {unit}"), spelt(unit)
    if unit == "psu":
        return "practical"
    if unit == "g/kg":
        return named if named == "absolute" else ""
    # Instruments measure practical salinity, which files also label as 1, 1e-3 or ppt.
    return named or "practical" * (unit in {"1", "1e-3", "ppt"} - {spelt(of_field)})


def absolute_per_practical(practical: Floats, dbar: Floats, lon: Floats, lat: Floats) -> Floats:
    """The ratio of absolute to practical salinity by TEOS-10's atlas, or that of standard sea water
    where the atlas has nothing or the place is unknown."""
    import gsw

    with np.errstate(all="ignore"):
        ratio = gsw.SA_from_SP(practical, np.fmax(dbar, 0), lon, lat) / practical
    return np.where(np.isfinite(ratio), np.asarray(ratio), float(gsw.SR_from_SP(1.0)))


def _named(label: object) -> str:
    return next((kind for kind, form in _NAMES.items() if re.search(form, str(label).lower())), "")
