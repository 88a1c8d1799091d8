"""One space dimension of a grid, as its coordinate and that coordinate's attributes describe it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Floats
from da_letkf.errors import InputError
from da_letkf.formats.units import in_si, measures, spelt

# What a coordinate without CF attributes is taken for. The first match holds.
_NAMES = {
    "longitude": r"(.*_)?s?lon(gitude|[a-z])?(_.*|\d+)?",
    "latitude": r"(.*_)?s?lat(itude|[a-z])?(_.*|\d+)?",
    "X": r"x[a-z]?(_.*|\d+)?|west_east.*|projection_x.*",
    "Y": r"y[a-z]?(_.*|\d+)?|south_north.*|eta_(rho|u|v|psi|vert)|projection_y.*",
    "Z": r"z[a-z]?(_.*|\d+)?|bottom_top.*|[ip]?lev.*|(depth|height|altitude|(air_)?pressure).*"
    r"|s_(rho|w)|nav_lev",
    "T": r"(.*_)?times?(_.*)?|t",
}


@dataclass(frozen=True, eq=False)
class Axis:
    name: str  # of the coordinate
    direction: str  # "X", "Y", "Z", or "" if unknown
    units: str  # "degrees" for a longitude or a latitude, "" if unknown
    geographic: bool
    points: Floats  # ascending
    descends: bool  # in the user's arrays
    period: float | None  # positions and distances wrap with it
    closed: bool  # the last point's neighbour is the first
    walls: tuple[float, float]  # the ends of the domain
    tolerance: float  # positions closer than this differ only by rounding
    in_air: bool = False  # it is an air pressure, so positions of zero or less are outside
    logarithmic: bool = False  # the points and walls are logarithms of the coordinate
    dim: str = ""

    def in_log(self) -> "Axis":
        low, high = np.log(np.maximum(self.walls, 1e-300))
        return replace(
            self,
            points=np.log(self.points),
            walls=(float(low), float(high)),
            tolerance=1e-6,
            units="log pressure",
            logarithmic=True,
        )

    def value(self, index: Any) -> Any:
        """Return the coordinate's own values at these points, even on a logarithmic axis."""
        return np.exp(self.points[index]) if self.logarithmic else self.points[index]

    def excludes(self, position: Floats) -> Flags:
        """Return which positions miss an axis of one level, or are pressures of zero or less."""
        beyond = (position < self.walls[0] - self.tolerance) | (
            position > self.walls[1] + self.tolerance
        )
        vacuum = position <= (np.log(1e-300) if self.logarithmic else 0.0)
        return (beyond & (len(self.points) == 1)) | (vacuum & self.in_air)

    @property
    def spacing(self) -> float | None:
        """The width of a cell, or None if the points are not evenly spaced."""
        if len(self.points) == 1:
            return np.inf
        step = float(self.points[-1] - self.points[0]) / (len(self.points) - 1)
        # Coordinates that were once printed have lost digits.
        even = np.abs(np.diff(self.points) - step).max() <= 1e-3 * step + self.tolerance
        return step if even else None

    def separation(self, a: Floats | float, b: Floats) -> Floats:
        """Return |a − b| the short way round, or zero where b is not known."""
        offset = a - b
        if self.period:
            offset -= self.period * np.rint(offset * (1 / self.period))
        np.abs(offset, out=offset)
        offset[..., np.isnan(b)] = 0.0
        return offset


def meaning(name: str, attrs: Mapping[Any, Any]) -> str:
    """What a coordinate measures: "longitude", "latitude", "X", "Y", "Z", "T", or "" if unknown."""
    axis = attrs.get("axis", attrs.get("cartesian_axis", ""))
    texts = (str(each) for each in (attrs.get("units", ""), attrs.get("standard_name", ""), axis))
    return _meaning(name, *texts, "positive" in attrs)


@lru_cache(maxsize=4096)  # a cycling run asks the same at every analysis
def _meaning(name: str, units: str, standard_name: str, axis: str, has_sign: bool) -> str:
    units = units.strip().lower()
    if re.fullmatch(r"degrees?[_ ]?(e|east)", units):
        return "longitude"
    if re.fullmatch(r"degrees?[_ ]?(n|north)", units):
        return "latitude"
    guess = ""
    for label in (standard_name, name.lower()):
        guess = guess or next((k for k, form in _NAMES.items() if re.fullmatch(form, label)), "")
    if guess in ("longitude", "latitude"):
        if units[:3] in ("", "deg"):
            return guess
        guess = "X" if guess == "longitude" else "Y"
    stated = axis.strip().upper()
    if stated in ("X", "Y", "Z", "T"):
        return stated
    if has_sign or units in ("pa", "hpa", "mb", "mbar", "millibar", "millibars", "dbar"):
        return "Z"
    return "T" if " since " in units else guess


def unit(kind: str, attrs: Mapping[Any, Any]) -> str:
    """A coordinate's unit in one spelling, or "" if it has none. `kind` is its `meaning`."""
    if kind in ("longitude", "latitude"):
        return "degrees"
    return spelt(str(attrs.get("units", "")))


def is_rotated(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a longitude or a latitude counts from a rotated pole."""
    stated = str(attrs.get("standard_name")) in ("grid_longitude", "grid_latitude")
    return stated or name.lower() in ("rlon", "rlat", "srlon", "srlat")


def is_parametric(attrs: Mapping[Any, Any]) -> bool:
    """Whether a vertical coordinate only labels levels that follow the terrain."""
    words = " ".join(str(attrs.get(key, "")) for key in ("standard_name", "long_name", "units"))
    named = re.search(r"hybrid|sigma|sleve|ocean_s_coord", words.lower())
    return "formula_terms" in attrs or bool(named)


def is_numbered(attrs: Mapping[Any, Any]) -> bool:
    """Whether a vertical coordinate says that it numbers the levels, as ICON's `height` does."""
    if "level_number" in str(attrs.get("standard_name")):
        return True
    named = re.search(r"generali[sz]ed.height|level.(number|index)", str(attrs.get("long_name")))
    return bool(named) and not measures(str(attrs.get("units", "")))


def label_of(name: str, attrs: Mapping[Any, Any]) -> str:
    """Join a variable's name, standard name and long name in lower case, to search for words."""
    return f"{name} {attrs.get('standard_name', '')} {attrs.get('long_name', '')}".lower()


def quantity(name: str, attrs: Mapping[Any, Any], values: NDArray[Any]) -> str:
    """What a vertical position is: a "pressure", a "depth" (down), a "height" (up), a "length"
    that may be either, or "" if it is none of those."""
    units = spelt(str(attrs.get("units", "")))
    label = label_of(name, attrs)
    if is_parametric(attrs) or is_numbered(attrs):
        return ""
    if measures(units) == "pressure" or (not units and re.match("plev|pres|isobaric", label)):
        return "pressure"
    named = re.match(r"z([a-z]?|_\w+) |nav_lev|g?dept|height|altitude", label)
    if measures(units) != "length" and (units or not named):
        return ""
    known = values[np.isfinite(values)]
    if known.size and known.mean() < 0 and known.max() < -0.1 * known.min():
        return "height"  # below the sea, whatever it is called
    positive = str(attrs.get("positive", "")).strip().lower()
    if re.search("dept|nav_lev", label) or positive == "down":
        return "depth"
    return "height" if positive == "up" or re.search("height|altitude", label) else "length"


def read_axis(
    name: str, values: NDArray[Any], attrs: Mapping[Any, Any], bounds: NDArray[Any] | None = None
) -> Axis:
    """The axis of a coordinate. `bounds` are its cells' edges, if the data has them."""
    if values.dtype.kind not in "fiu" or not len(values) or not np.isfinite(values).all():
        raise InputError(f"the coordinate {name!r} must hold finite numbers.")
    kind = meaning(name, attrs)
    period = 360.0 if kind == "longitude" else _modulo(name, attrs)

    points = values.astype(np.float64)
    if period and not _monotonic(points):
        points = np.unwrap(points, period=period)
    if not _monotonic(points):
        raise InputError(f"the coordinate {name!r} must rise or fall from each point to the next.")
    descends = bool(points[0] > points[-1])
    points = points[::-1] if descends else points

    steps = np.diff(points) if len(points) > 1 else np.array([np.inf])
    precision = np.finfo(values.dtype).eps if values.dtype.kind == "f" else 0.0
    tolerance = float(precision * np.abs(points).max())
    if len(points) > 1:
        tolerance += 1e-6 * steps.min()
    if kind == "latitude" and np.abs(points).max() > 90 + tolerance:
        raise InputError(f"the latitude {name!r} goes beyond 90 degrees.")
    seam = points[0] + period - points[-1] if period else np.inf
    if seam < -tolerance and kind != "longitude":
        raise InputError(f"the coordinate {name!r} spans more than its modulo, {period:g}.")

    walls = (points[0] - steps[0] / 2, points[-1] + steps[-1] / 2)
    units, measured = unit(kind, attrs), quantity(name, attrs, points) if kind in ("Z", "") else ""
    if kind == "Z" and len(points) == 1:
        # Without bounds, one level stands for little more than itself: 5 %, or 5 m.
        least = 0.5 if not measured else 0.0 if measured == "pressure" else 5 / in_si(units)
        half = max(0.05 * abs(points[0]), least)
        walls = (points[0] - half, points[0] + half)
    if bounds is not None and bounds.min() <= points[0] and points[-1] <= bounds.max():
        walls = (float(bounds.min()), float(bounds.max()))
    if kind == "latitude":
        # A Gaussian grid stops more than half a cell short of the poles.
        south = -90.0 if points[0] - steps[0] < -90 else walls[0]
        walls = (south, 90.0 if points[-1] + steps[-1] > 90 else walls[1])
    return Axis(
        name=name,
        direction={"longitude": "X", "latitude": "Y"}.get(kind, kind),
        units=units,
        geographic=kind in ("longitude", "latitude"),
        points=points,
        descends=descends,
        period=period,
        # A regional grid's longitudes wrap too, but the gap between its ends is outside.
        closed=bool(seam < 1.5 * steps.max()) if kind == "longitude" else period is not None,
        walls=walls,
        tolerance=tolerance,
        in_air=measured == "pressure" and units != "dbar" and bool(points[0] > 0),
    )


def _monotonic(points: Floats) -> bool:
    steps = np.diff(points)
    return bool((steps > 0).all() or (steps < 0).all())


def _modulo(name: str, attrs: Mapping[Any, Any]) -> float | None:
    if "modulo" not in attrs:
        return 1.0 if str(attrs.get("short_name")) == "loc1d" else None  # DART's unit circle
    try:
        period = float(np.asarray(attrs["modulo"]).item())
    except (TypeError, ValueError):
        period = np.nan
    if not 0 < period < np.inf:
        raise InputError(
            f"the modulo of the coordinate {name!r} is {attrs['modulo']!r}; "
            "it must be the period, a positive number."
        )
    return period
