"""CF's grid mappings, against PROJ's own definitions of the same projections."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from da_letkf import InputError, Settings, analyse, interpolate
from letkf.samples import members, run

LON, LAT = "longitude_of_projection_origin", "latitude_of_projection_origin"
MERIDIAN, PARALLEL = "longitude_of_central_meridian", "standard_parallel"
SCALE, HEIGHT = "scale_factor_at_projection_origin", "perspective_point_height"
SPHERE = {"earth_radius": 6371229.0}
CENTRE = {LON: 10.0, LAT: 45.0}
CONE = {MERIDIAN: 10.0, LAT: 45.0}
POLE = {LON: -45.0, LAT: 90.0}
CASES = [
    ("albers_conical_equal_area", CONE | {PARALLEL: 50.0}, "aea lat_1=50 lat_2=50"),
    ("albers_conical_equal_area", CONE | {PARALLEL: [30.0, 60.0]}, "aea lat_1=30 lat_2=60"),
    ("azimuthal_equidistant", CENTRE, "aeqd"),
    ("lambert_azimuthal_equal_area", CENTRE, "laea"),
    ("lambert_conformal_conic", CONE | {PARALLEL: np.float32([50])}, "lcc lat_1=50 lat_2=50"),
    ("lambert_conformal_conic", CENTRE | {PARALLEL: "30 60"}, "lcc lat_1=30 lat_2=60"),
    ("lambert_conformal_conic", {MERIDIAN: 10.0, PARALLEL: 45.0}, "lcc lat_1=45"),
    ("lambert_cylindrical_equal_area", {MERIDIAN: 10.0, PARALLEL: 30.0}, "cea lat_ts=30"),
    ("lambert_cylindrical_equal_area", {MERIDIAN: 10.0, SCALE: 0.8}, "cea k_0=0.8"),
    ("mercator", {LON: 10.0, PARALLEL: 30.0}, "merc lat_ts=30 lat_0=0"),
    ("mercator", {LON: 10.0, SCALE: 0.8}, "merc k_0=0.8 lat_0=0"),
    (
        "oblique_mercator",
        CENTRE | {"azimuth_of_central_line": 30.0, SCALE: 0.9},
        "omerc lonc=10 alpha=30 gamma=0 k=0.9",
    ),
    ("orthographic", CENTRE, "ortho"),
    ("polar_stereographic", POLE | {PARALLEL: 70.0}, "stere lat_0=90 lon_0=-45 lat_ts=70"),
    ("polar_stereographic", POLE | {SCALE: 0.9}, "stere lat_0=90 lon_0=-45 k_0=0.9"),
    (
        "polar_stereographic",
        {"straight_vertical_longitude_from_pole": 10.0, LAT: -90.0, PARALLEL: 71.0},
        "stere lat_0=-90 lat_ts=-71",
    ),
    ("sinusoidal", {LON: 10.0}, "sinu"),
    ("sinusoidal", {MERIDIAN: 10.0}, "sinu"),
    ("stereographic", CENTRE | {SCALE: 0.9}, "stere k_0=0.9"),
    ("transverse_mercator", CONE | {"scale_factor_at_central_meridian": 0.9}, "tmerc k_0=0.9"),
    ("transverse_mercator", CENTRE | {SCALE: 0.9}, "tmerc k_0=0.9"),
    ("vertical_perspective", CENTRE | {HEIGHT: 2e6}, "nsper h=2e6"),
    ("stereographic", CENTRE | {"longitude_of_prime_meridian": 2.5}, "stere lon_0=12.5"),
]
X, Y = np.linspace(1e5, 9e5, 5), np.linspace(-7e5, -1e5, 4)
NUMBERS = np.arange(20.0).reshape(4, 5)


def places(definition):
    name, *rest = definition.split()
    given = {"lon_0": 10, "lat_0": 45, "R": 6371229} | dict(each.split("=") for each in rest)
    return pyproj.Proj(proj=name, **given)(*np.meshgrid(X, Y), inverse=True)


def state(mapping, x=X, y=Y, units="m"):
    axes = {
        name: (name, values, {"standard_name": f"projection_{name}_coordinate", "units": units})
        for name, values in (("x", x), ("y", y))
    }
    fields = {"t": (("y", "x"), NUMBERS, {"grid_mapping": "crs"})}
    return xr.Dataset(fields, axes | {"crs": ((), 0, mapping)})


def probes(lon, lat):
    return pd.DataFrame({"variable": "t", "lon": lon.ravel(), "lat": lat.ravel()})


def check(data, lon, lat):
    found = interpolate(data.expand_dims(member=1), probes(lon, lat))
    np.testing.assert_allclose(found[0], NUMBERS.ravel(), atol=1e-4)


def warned(data, lon, lat, attributes=None):
    table = probes(lon, lat).assign(value=NUMBERS.ravel(), error_std=1.0)
    ensemble = xr.concat(members(data, "t"), "member")
    settings = Settings(attributes=attributes or {}, localisation={"radius": 500})
    return " ".join(analyse(ensemble, table, settings).warnings)


@pytest.mark.parametrize(("name", "parameters", "definition"), CASES)
def test_each_projection_in_km_with_a_false_origin(name, parameters, definition):
    false = {"false_easting": 500.0, "false_northing": -200.0}
    mapping = {"grid_mapping_name": name} | parameters | SPHERE | false
    check(state(mapping, X / 1e3 + 500, Y / 1e3 - 200, "km"), *places(definition))


@pytest.mark.parametrize(
    ("axis", "sweep", "units", "per_metre"),
    [
        ({"sweep_angle_axis": "X"}, "x", "rad", 1 / 35786e3),
        ({"fixed_angle_axis": "x"}, "y", "microradian", 1e6 / 35786e3),
        ({"sweep_angle_axis": "y"}, "y", "m", 1),
    ],
)
def test_a_geostationary_satellite_has_angles_of_view(axis, sweep, units, per_metre):
    mapping = {"grid_mapping_name": "geostationary", LON: 10.0, HEIGHT: 35786e3} | axis | SPHERE
    lon, lat = places(f"geos h=35786e3 lat_0=0 sweep={sweep}")
    check(state(mapping, X * per_metre, Y * per_metre, units), lon, lat)


@pytest.mark.parametrize("figure", [{}, {"inverse_flattening": 0.0}])
def test_a_sphere_may_be_given_by_its_axis_and_a_unit_may_have_a_factor(figure):
    mapping = {"grid_mapping_name": "stereographic", "semi_major_axis": 6371229.0} | CENTRE | figure
    check(state(mapping, X / 1e5, Y / 1e5, "100 km"), *places("stere"))


@pytest.mark.parametrize("key", ["crs_wkt", "epsg"])
def test_a_whole_system_in_feet_serves_coordinates_in_metres(tmp_path, key):
    system = pyproj.CRS(2230)
    feet = np.meshgrid(X * 3937 / 1200, Y * 3937 / 1200)
    lon, lat = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform(*feet)
    data = state({key: system.to_wkt() if key == "crs_wkt" else 2230})
    text = f"variable,lon,lat,value,error_std / t,{lon[2, 1]},{lat[2, 1]},11,1"
    result = run(tmp_path, members(data), text)
    assert result.forecast == pytest.approx([11], abs=1e-4) and not result.warnings


def test_a_field_may_name_a_mapping_for_each_pair_of_coordinates():
    data = state({"grid_mapping_name": "stereographic"} | CENTRE | SPHERE)
    data.coords["wgs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    data["t"].attrs["grid_mapping"] = "wgs: lat lon crs: x y"
    check(data, *places("stere"))


def test_a_mapping_is_checked_against_the_files_own_longitudes():
    mapping, (lon, lat) = {"grid_mapping_name": "stereographic"} | CENTRE | SPHERE, places("stere")

    def with_own(shift):
        own = {"lon": (lon + shift, "degrees_east"), "lat": (lat, "degrees_north")}
        own = {name: (("y", "x"), each, {"units": unit}) for name, (each, unit) in own.items()}
        return state(mapping).assign_coords(own)

    assert not warned(with_own(0.01), lon + 0.01, lat)
    check(with_own(3), lon + 3, lat)
    assert "analysis.attributes.lon.units=unused" in warned(with_own(3), lon + 3, lat)
    assert not warned(with_own(3), lon, lat, {"lon": {"units": "unused"}})
    mapping["grid_mapping_name"] = "no_such_projection"
    check(with_own(0), lon, lat)
    with pytest.raises(InputError, match=r"'crs' cannot be used.*analysis\.attributes"):
        check(state(mapping), lon, lat)
    assert not warned(state(mapping), lon, lat, {"crs": {"grid_mapping_name": "stereographic"}})


def test_what_a_mapping_leaves_out_is_a_doubt_that_its_key_settles():
    mapping = {"grid_mapping_name": "stereographic", LAT: 45.0} | SPHERE
    data, (lon, lat) = state(mapping, units=""), places("stere lon_0=0")
    said = warned(data, lon, lat)
    assert "analysis.attributes.x.units=m" in said and f"analysis.attributes.crs.{LON}=0" in said
    assert not warned(data, lon, lat, {"crs": {LON: 0}, "x": {"units": "m"}, "y": {"units": "m"}})


@pytest.mark.parametrize("figure", [SPHERE, {"reference_ellipsoid_name": "WGS84"}])
def test_the_figure_of_the_earth_is_a_doubt_where_it_moves_the_points_by_a_cell(figure):
    mapping, (x, y) = {"grid_mapping_name": "mercator", LON: 0.0}, (X / 100, Y / 100 + 5e6)
    assert "figure" not in warned(state(mapping), *places("merc lon_0=0 lat_0=0"))
    earth = {"R": 6371229} if figure is SPHERE else {"ellps": "WGS84"}
    lon, lat = pyproj.Proj(proj="merc", **earth)(*np.meshgrid(x, y), inverse=True)
    on_wgs84 = pyproj.Proj(proj="merc", ellps="WGS84")(*np.meshgrid(x, y), inverse=True)
    assert "analysis.attributes.crs.earth_radius" in warned(state(mapping, x, y), *on_wgs84)
    assert not warned(state(mapping, x, y), lon, lat, {"crs": figure})
