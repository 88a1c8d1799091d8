"""One space dimension of a grid, as its coordinate and that coordinate's attributes describe it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Floats
from da_letkf.errors import InputError

# What a coordinate without CF attributes is taken for. The first match holds.
_NAMES = {
    "longitude": r"(.*_)?s?lon(gitude|[a-z])?(_.*|\d+)?",
    "latitude": r"(.*_)?s?lat(itude|[a-z])?(_.*|\d+)?",
    "X": r"x[a-z]?(_.*|\d+)?|west_east.*|projection_x.*",
    "Y": r"y[a-z]?(_.*|\d+)?|south_north.*|projection_y.*",
    "Z": r"z[a-z]?(_.*|\d+)?|bottom_top.*|[ip]?lev.*|(depth|height|altitude|(air_)?pressure).*",
    "T": r"(.*_)?times?(_.*)?|t",
}
_METRES = {"meter", "meters", "metre", "metres"}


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
        """|a − b| the short way round. It is zero where a position is not known."""
        offset = a - b
        if self.period:
            offset -= self.period * np.rint(offset * (1 / self.period))
        np.abs(offset, out=offset)
        offset[..., np.isnan(b)] = 0.0
        return offset


def meaning(name: str, attrs: Mapping[Any, Any]) -> str:
    """What a coordinate measures: "longitude", "latitude", "X", "Y", "Z", "T", or "" if unknown."""
    units = str(attrs.get("units", "")).strip().lower()
    if re.fullmatch(r"degrees?[_ ]?(e|east)", units):
        return "longitude"
    if re.fullmatch(r"degrees?[_ ]?(n|north)", units):
        return "latitude"
    guess = ""
    for label in (str(attrs.get("standard_name", "")), name.lower()):
        guess = guess or next((k for k, form in _NAMES.items() if re.fullmatch(form, label)), "")
    if guess in ("longitude", "latitude"):
        if units[:3] in ("", "deg"):
            return guess
        guess = "X" if guess == "longitude" else "Y"
    stated = str(attrs.get("axis", attrs.get("cartesian_axis", ""))).strip().upper()
    if stated in ("X", "Y", "Z", "T"):
        return stated
    if "positive" in attrs or units in ("pa", "hpa", "mbar", "millibar", "millibars", "dbar"):
        return "Z"
    return "T" if " since " in units else guess


def unit(kind: str, attrs: Mapping[Any, Any]) -> str:
    """A coordinate's unit in one spelling, or "" if it has none. `kind` is its `meaning`."""
    if kind in ("longitude", "latitude"):
        return "degrees"
    units = str(attrs.get("units", "")).strip()
    return "m" if units.lower() in _METRES else units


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
    if bounds is not None and bounds.min() <= points[0] and points[-1] <= bounds.max():
        walls = (float(bounds.min()), float(bounds.max()))
    if kind == "latitude":
        # A Gaussian grid stops more than half a cell short of the poles.
        south = -90.0 if points[0] - steps[0] < -90 else walls[0]
        walls = (south, 90.0 if points[-1] + steps[-1] > 90 else walls[1])
    return Axis(
        name=name,
        direction={"longitude": "X", "latitude": "Y"}.get(kind, kind),
        units=unit(kind, attrs),
        geographic=kind in ("longitude", "latitude"),
        points=points,
        descends=descends,
        period=period,
        # A regional grid's longitudes wrap too, but the gap between its ends is outside.
        closed=bool(seam < 1.5 * steps.max()) if kind == "longitude" else period is not None,
        walls=walls,
        tolerance=tolerance,
    )


def _monotonic(points: Floats) -> bool:
    steps = np.diff(points)
    return bool((steps > 0).all() or (steps < 0).all())


def _modulo(name: str, attrs: Mapping[Any, Any]) -> float | None:
    if "modulo" not in attrs:
        return None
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
