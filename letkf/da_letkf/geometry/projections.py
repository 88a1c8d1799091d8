"""CF's grid mappings (its Appendix F): from a map's x and y to longitude and latitude."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.formats.units import conversion, spelt

# Attributes that name a whole system, in place of its parameters.
WHOLE = ("crs_wkt", "spatial_ref", "epsg", "epsg_code")
# Each projection wants one name of each row, and files use any of them.
_SYNONYMS = (
    (
        "longitude_of_projection_origin",
        "longitude_of_central_meridian",
        "straight_vertical_longitude_from_pole",
    ),
    ("scale_factor_at_projection_origin", "scale_factor_at_central_meridian"),
)
_CONES = ("lambert_conformal_conic", "albers_conical_equal_area")
_ON_EQUATOR = ("mercator", "lambert_cylindrical_equal_area", "sinusoidal", "geostationary")
_LONGITUDE, _LATITUDE = "longitude_of_projection_origin", "latitude_of_projection_origin"
_HEIGHT = "perspective_point_height"


def is_mapping(attrs: Mapping[Any, Any]) -> bool:
    """Whether these are a grid mapping's attributes. Delft3D's "unknown" mapping is none."""
    known = not str(attrs.get("grid_mapping_name", "unknown")).lower().startswith("unknown")
    return known or any(attrs.get(key) for key in WHOLE)


def states_figure(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping states the sphere or the ellipsoid that it takes for the Earth."""
    keys = "earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name"
    return any(key in attrs for key in (*keys, "geographic_crs_name", *WHOLE))


def unproject(
    name: str, attrs: Mapping[Any, Any], axes: list[tuple[str, str, Floats]]
) -> tuple[Floats, Floats, str]:
    """The longitudes and latitudes, NaN off the globe, and any doubt about them. `axes` has the
    name, the unit and the values of x and of y."""
    from pyproj.exceptions import ProjError

    try:
        given = _parameters(attrs)
        system, transformer = _system(json.dumps(given))
        plane, doubts = [], []
        for (axis, units, values), key in zip(axes, ("easting", "northing"), strict=True):
            if "crs_wkt" not in given:  # CF gives these in the coordinate's unit
                values = values - float(attrs.get(f"false_{key}", 0))
                if system.is_projected and not spelt(units):
                    units = "rad" if given["grid_mapping_name"] == "geostationary" else "m"
                    doubts.append((f"{axis}.units", units))
            plane.append(values * _scale(axis, units, system, given))
        lon, lat = transformer.transform(*plane)
    except (ProjError, KeyError, ValueError, TypeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[-200:]
        raise InputError(
            f"the grid mapping {name!r} cannot be used ({cause}). Correct it in "
            "analysis.attributes, or name the longitudes and latitudes in analysis.grid."
        ) from None
    if system.is_projected and "crs_wkt" not in given:
        needed = [_LONGITUDE] + [_LATITUDE] * (given["grid_mapping_name"] not in _ON_EQUATOR)
        doubts += [(f"{name}.{key}", "0") for key in needed if key not in given]
    keys = " and ".join(f"analysis.attributes.{key}={value}" for key, value in doubts)
    doubt = f"The projection {name} is incomplete, so {keys} was assumed. Set what is right."
    found = np.isfinite(lon) & np.isfinite(lat)
    return np.where(found, lon, np.nan), np.where(found, lat, np.nan), doubt if doubts else ""


def _parameters(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes in the form in which pyproj reads them as CF means them."""
    given = {key: np.squeeze(value).tolist() for key, value in attrs.items()}
    # A text of the whole system counts before the parameters, and a code only in place of them.
    keys = WHOLE[:2] if given.keys() & set(_SYNONYMS[0]) else WHOLE
    if whole := next((given[key] for key in keys if given.get(key)), None):
        return {"crs_wkt": whole, _HEIGHT: given.get(_HEIGHT)}
    given = {key: value for key, value in given.items() if not key.startswith(("false_", "_"))}
    for names in _SYNONYMS:
        given = {n: given[own] for n in names for own in names if own in given} | given
    flattened = given.get("inverse_flattening") or "semi_minor_axis" in given
    if "semi_major_axis" in given and not flattened:
        given["earth_radius"] = given.pop("semi_major_axis")
    kind, scale = given["grid_mapping_name"], _SYNONYMS[1][0]
    if kind == "lambert_cylindrical_equal_area" and {scale, "earth_radius"} <= given.keys():
        # pyproj would find the parallel on WGS 84.
        given["standard_parallel"] = np.degrees(np.arccos(float(given.pop(scale))))
    if (parallel := given.get("standard_parallel")) is not None and np.ndim(parallel) == 0:
        parallels = str(parallel).replace(",", " ").split()
        first = float(parallels[0])
        if kind in _CONES:  # with a single parallel, pyproj would ignore the origin
            given["standard_parallel"] = [first, float(parallels[-1])]
            given = {_LATITUDE: first} | given if len(parallels) == 1 else given
        elif kind == "polar_stereographic":
            pole = given.setdefault(_LATITUDE, np.copysign(90, first))
            given["standard_parallel"] = np.copysign(first, float(pole))
    return given


@lru_cache(maxsize=16)  # a cycling run asks the same at every analysis
def _system(parameters: str) -> tuple[Any, Any]:
    """Return the coordinate system, and its transformer to longitudes and latitudes."""
    import pyproj

    system = pyproj.CRS.from_cf(json.loads(parameters))
    return system, pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)


def _scale(axis: str, units: str, system: Any, given: Mapping[str, Any]) -> float:
    """The factor from a coordinate's unit to the system's own."""
    own = float(system.axis_info[0].unit_conversion_factor)  # in metres or radians
    if not spelt(units):
        return 1.0
    if system.is_projected and (length := conversion(units, "m")):
        return length[0] / own
    # A geostationary satellite's coordinates are angles of view.
    height = 1 if system.is_geographic else given.get(_HEIGHT)
    if not (height and (angle := conversion(units, "radians"))):
        raise ValueError(f"it does not take {axis} in {units!r}")
    return angle[0] * float(height) / own
