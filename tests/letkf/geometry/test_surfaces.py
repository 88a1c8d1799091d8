"""Curvilinear grids, meshes, cubes and rotated poles, with observations in degrees."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, compare, interpolate, update
from letkf import plain, samples
from letkf.samples import members, peak, run, skewed, spiral

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
HEAD = "variable,lon,lat,value,error_std / "


def cube(n=4):
    a, b = np.meshgrid(*[np.tan(np.pi / 2 * ((np.arange(n) + 0.5) / n - 0.5))] * 2)
    faces = [np.roll([side + 0 * a, a, b], turn, 0) for turn in range(3) for side in (1, -1)]
    x, y, z = np.swapaxes(faces, 0, 1)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def ring():
    """All round the globe with a seam, in cells twelve times as wide as they are high."""
    lon, lat = np.meshgrid(np.arange(0.0, 360, 12), np.arange(-8.0, 9))
    return lon + 0.1 * lat, lat


def on_points(lon, lat, values, upright=()):
    dims = ("face", "j", "i")[-lon.ndim :]
    coords = {"lon": (dims, lon, EAST), "lat": (dims, lat, NORTH)}
    return xr.Dataset({"t": (("member", *upright, *dims), values)}, coords)


def probes(lon, lat):
    return pd.DataFrame({"variable": "t", "lon": lon, "lat": lat, "value": 0.0, "error_std": 1.0})


GRIDS = {"curvilinear": skewed(), "mesh": spiral(150), "cube": cube(), "ring": ring()}


@pytest.mark.parametrize(
    ("grid", "radius", "vertical_radius"),
    [("curvilinear", 300, 40), ("mesh", 4000, None), ("mesh", 30000, 40), ("cube", 5000, None)],
)
def test_the_analysis_is_the_plain_one(monkeypatch, grid, radius, vertical_radius):
    monkeypatch.setattr(update, "_TILE_POINTS", 70)
    (lon, lat), rng, depth = GRIDS[grid], np.random.default_rng(0), np.array([5.0, 30.0])
    ensemble = on_points(lon, lat, rng.normal(size=(5, 2, *lon.shape)), ["z"])
    ensemble = ensemble.assign_coords(z=("z", depth, {"units": "m", "positive": "down"}))
    at, level = rng.choice(lon.size, 30, replace=False), rng.integers(2, size=30)
    table = probes(lon.flat[at], lat.flat[at]).assign(depth=depth[level], value=rng.normal(size=30))

    forecast = ensemble["t"].values.reshape(5, 2, -1)
    expected = np.empty_like(forecast)
    for k, point in np.ndindex(2, lon.size):
        km = plain.great_circle(lon.flat[point], lat.flat[point], lon.flat[at], lat.flat[at])
        weight = plain.gaspari_cohn(km, radius)
        weight *= plain.gaspari_cohn(depth[level] - depth[k], vertical_radius or np.inf)
        expected[:, k, point] = plain.analyse_point(
            forecast[:, k, point],
            forecast[:, level, at],
            table["value"].values,
            np.ones(30),
            weight,
            1.1,
        )
    localisation = {"radius": radius, "vertical_radius": vertical_radius}
    settings = Settings(localisation=localisation, inflation=1.1)
    # Dimensions may come in any order.
    result = analyse(ensemble.transpose(..., "member", "z"), table, settings, threads=2).ensemble
    actual = result["t"].transpose(*ensemble["t"].dims).values.reshape(expected.shape)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("grid", "west", "east", "south", "north"),
    [
        (skewed(), 177, 181, 32, 34),
        (ring(), -14, 14, -7, 7),
        (spiral(3000), -30, 30, -50, 50),
        (cube(16), 30, 60, 20, 50),
        (tuple(np.random.default_rng(2).uniform(0, 10, (2, 500))), 2, 8, 2, 8),
    ],
)
def test_a_linear_field_is_interpolated_exactly(grid, west, east, south, north):
    def linear(lon, lat):
        return 3 + 0.5 * ((lon - west + 180) % 360) - 2 * lat

    lon, lat = np.random.default_rng(1).uniform((west, south), (east, north), (200, 2)).T
    found = interpolate(on_points(*grid, linear(*grid)[None]), probes(lon, lat))
    np.testing.assert_allclose(found[0], linear(lon, lat), rtol=0, atol=1e-10)


@pytest.mark.parametrize("grid", ["mesh", "cube"])
def test_a_globe_has_no_outside_and_its_poles_are_one_place(grid):
    lon, lat = GRIDS[grid]
    ensemble = on_points(lon, lat, np.sin(np.radians(lat))[None])
    table = probes(*spiral(400))
    np.testing.assert_allclose(
        interpolate(ensemble, table)[0], np.sin(np.radians(table["lat"])), atol=0.08
    )
    assert np.ptp(interpolate(ensemble, probes([0, 100, -70], 90.0))) < 1e-12


def test_a_fold_is_interpolated_across():
    """A cap on the pole whose last row meets itself, as in a tripolar grid."""
    u, v = np.meshgrid((np.arange(24) + 0.5) * np.pi / 12, np.linspace(0.9, 0.1, 5))
    x, y = 4 * np.cosh(v) * np.cos(u), 4 * np.sinh(v) * np.sin(u)
    ensemble = on_points(np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y), (2 * y + x)[None])
    found = interpolate(ensemble, probes([0, 180, 90], [88.5, 89, 89.9]))
    np.testing.assert_allclose(found[0], [1.5, -1, 0.2], atol=2e-3)


@pytest.mark.parametrize("mesh", [False, True])
def test_a_region_has_an_outside_and_a_mesh_may_have_an_island(mesh):
    lon, lat = np.meshgrid(np.arange(20.0), np.arange(20.0) - 10)
    lon, sea = lon + 0.1 * lat, np.hypot(lon - 10, lat) > 4.5
    grid = (lon[sea], lat[sea]) if mesh else (lon, lat)
    table = probes([0.05, -0.3, -1.2, 190, 10, 5], [0.5, 0, 0, 0, 0, -999])
    fates = compare(on_points(*grid, grid[0][None]), table)["fate"]
    island = "outside domain" if mesh else "used"
    assert list(fates) == ["used", "used", *["outside domain"] * 2, island, "missing value"]


def test_wrf_has_its_own_points_for_each_wind_even_if_the_file_omits_them(tmp_path):
    j, i = np.indices((5, 7), dtype=float)
    mass, faces = ("Time", "south_north", "west_east"), ("Time", "south_north", "west_east_stag")
    state = xr.Dataset(
        {"T2": (mass, i[None, :, :6]), "U": (faces, i[None] - 0.5)},
        {"XLONG": (mass, 0.1 * i[None, :, :6]), "XLAT": (mass, 40 + 0.1 * j[None, :, :6])},
    )
    result = run(tmp_path, members(state), HEAD + "U,0.3,40.2,4,1", {"radius": 20})
    assert result.forecast == pytest.approx([3], abs=1e-4) and peak(result.increment("T2")) == (
        0,
        2,
        3,
    )
    assert result.increment("U")[0, 2, 3] == pytest.approx(result.increment("U")[0, 2, 4], abs=1e-6)
    with pytest.raises(InputError, match=r"size counts cells.*about 8\.5 km apart, so 68"):
        run(tmp_path, members(state), HEAD + "U,0.3,40.2,4,1", {})


@pytest.mark.parametrize(
    ("centres", "faces", "count", "between"),
    [
        (("south_north", "west_east"), ("south_north", "west_east_stag"), 8, [3, 4]),
        (("eta_rho", "xi_rho"), ("eta_u", "xi_u"), 6, [2, 3]),
    ],
)
def test_staggered_dimensions_without_coordinates_are_in_place(
    tmp_path, centres, faces, count, between
):
    place = np.arange(count) + (7 - count) / 2 + np.zeros((5, 1))
    state = xr.Dataset({"h": (centres, np.zeros((5, 7))), "u": (faces, place)})
    text = f"variable,{centres[0]},{centres[1]},value,error_std / u,2,3,4,1"
    result = run(tmp_path, members(state), text, {"radius": 2})
    assert result.forecast == [3] and peak(result.increment("h")) == (2, 3)
    left, right = result.increment("u")[2, between]
    assert left == pytest.approx(right) and left > 0.3
    # An index along the faces still counts those.
    own = f"variable,{faces[0]},{faces[1]},value,error_std / u,2,3,4,1"
    assert run(tmp_path, members(state), own, {"radius": 2}).forecast == [place[0, 3]]


def test_a_rotated_pole_gives_true_positions(tmp_path):
    degrees = np.arange(-3.0, 4)
    pole = {"grid_north_pole_latitude": 35.0, "grid_north_pole_longitude": -160.0}
    state = xr.Dataset(
        {
            "t": (("rlat", "rlon"), degrees[:, None] + 0 * degrees, {"grid_mapping": "pole"}),
            "pole": ((), "", {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        },
        {
            "rlon": ("rlon", degrees, {"standard_name": "grid_longitude", "units": "degrees"}),
            "rlat": ("rlat", degrees, {"standard_name": "grid_latitude", "units": "degrees"}),
        },
    )
    result = run(tmp_path, members(state, "t"), HEAD + "t,20,57,3,1 / t,1,1,3,1")
    assert result.fates == ["used", "outside domain"] and peak(result.increment()) == (5, 3)
    assert result.forecast[0] == pytest.approx(2)
    with pytest.raises(InputError, match="no true longitudes"):
        run(tmp_path, members(state.drop_vars("pole")), HEAD + "t,1,1,3,1")


def test_a_map_projection_in_km_gives_true_positions(tmp_path):
    cone = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [30.0, 60.0]}
    cone |= {"longitude_of_central_meridian": -100.0, "latitude_of_projection_origin": 45.0}
    axes = {name: (name, np.arange(-200.0, 201, 100), {"units": "km"}) for name in "xy"}
    state = xr.Dataset({"t": (("y", "x"), np.zeros((5, 5))), "crs": ((), 0, cone)}, axes)
    result = run(tmp_path, members(state, "t"), HEAD + "t,-100,45.9,1,1")
    assert peak(result.increment()) == (3, 2)


def test_a_mesh_in_radians_is_localised_by_distance_or_else_with_a_warning(tmp_path):
    lon, lat = spiral(80)
    state = xr.Dataset(
        {"lonCell": ("nCells", np.radians(lon)), "latCell": ("nCells", np.radians(lat))}
    )
    states = members(state.assign(t=(("Time", "nCells"), np.zeros((1, 80)))), "t")
    text = f"variable,lon,lat,nCells,value,error_std / t,{lon[30]},{lat[30]},30,1,1"
    result = run(tmp_path, states, text)
    assert list(np.flatnonzero(result.increment())) == [30] and not result.warnings
    by_number = run(tmp_path, states, "variable,nCells,value,error_std / t,30,1,1", {"radius": 2})
    assert list(np.flatnonzero(by_number.increment())) == [29, 30, 31]
    assert "numbers the cells of a mesh" in by_number.warnings


def test_small_numbers_without_a_unit_may_be_degrees_or_radians(tmp_path):
    lon, lat = np.meshgrid(np.arange(5) / 10, np.arange(4) / 10)
    state = xr.Dataset(
        {"t": (("j", "i"), lon)}, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    )
    text = HEAD + f"t,{np.degrees(0.2)},{np.degrees(0.1)},1,1 / t,0.2,0.1,1,1"
    assert "analysis.attributes.lon.units to" in run(tmp_path, members(state), text).warnings
    told = run(tmp_path, members(state), text, attributes={"lon": {"units": "radians"}})
    assert told.forecast[0] == pytest.approx(0.2) and not told.warnings


def test_a_cube_with_nominal_degrees_beside_the_true_ones(tmp_path):
    (lon, lat), dims = cube(), ("nf", "Ydim", "Xdim")
    coords = {
        "lons": (dims, lon, EAST),
        "lats": (dims, lat, NORTH),
        "nf": ("nf", range(6), {"axis": "E"}),
    }
    coords |= {"Xdim": ("Xdim", range(4), EAST), "Ydim": ("Ydim", range(4), NORTH)}
    state = xr.Dataset({"t": (("lev", *dims), np.zeros((2, 6, 4, 4)))}, coords)
    state["lev"] = ("lev", [300.0, 700.0], {"units": "hPa"})
    text = f"variable,lon,lat,pressure,value,error_std / t,{lon[3, 1, 2]},{lat[3, 1, 2]},700,1,1"
    result = run(tmp_path, members(state), text, {"radius": 3000, "vertical_radius": 100})
    assert peak(result.increment()) == (1, 3, 1, 2) and not result.increment()[0].any()


def test_the_grid_may_be_in_another_file(tmp_path):
    lon, lat = skewed()
    grid = {"geolon": lon, "geolat": lat, "geolon_u": lon + 0.45, "geolat_u": lat + 0.1}
    grid |= {"a": lon + 0.9, "b": lat + 0.2, "ocean": 1.0 * (np.arange(9) > 1) + 0 * lon}
    xr.Dataset({k: (("y", "x"), v) for k, v in grid.items()}).to_netcdf(tmp_path / "grid.nc")
    states = members(xr.Dataset(dict.fromkeys("tu", (("yaxis_1", "xaxis_1"), 0 * lon))))
    text = HEAD + f"t,{lon[0, 4]},{lat[0, 4]},1,1 / t,{lon[5, 0]},{lat[5, 0]},1,1"
    with pytest.raises(InputError, match=r"no true longitudes.*analysis\.grid\.file"):
        run(tmp_path, states, text)

    file = {"file": str(tmp_path / "grid.nc"), "mask": "ocean"}
    result = run(tmp_path, states, text, grid=file)
    assert result.fates == ["used", "masked"] and peak(result.increment()) == (0, 4)
    assert result.increment("u").max() < 0.49 and "geolon_u was taken" in result.warnings
    assert not result.increment()[:, :2].any()
    assert "analysis.attributes.u.coordinates='geolon_u geolat_u'" in result.warnings
    own = {"u": {"coordinates": "geolon_u geolat_u"}, "t": {"coordinates": "geolon geolat"}}
    assert "was taken" not in run(tmp_path, states, text, grid=file, attributes=own).warnings
    named = run(
        tmp_path, states, text, grid=file | {"longitude": "a", "latitude": "b"}, fields=["t"]
    )
    assert peak(named.increment()) == (0, 3)
    assert Settings(grid={"file": "g.nc"}).anchored("/data").grid.file == "/data/g.nc"


def test_a_ring_wraps_if_dart_or_the_settings_say_so(tmp_path):
    state = xr.Dataset({"t": ("location", np.zeros(10))}, {"location": np.arange(10) / 10})
    text, near = "variable,location,value,error_std / t,0.98,1,1", {"radius": 0.15}
    assert run(tmp_path, members(state), text, near).fates == ["outside domain"]
    told = run(tmp_path, members(state), text, near, grid={"periodic": {"location": 1}})
    state["location"].attrs["short_name"] = "loc1d"
    for result in told, run(tmp_path, members(state), text, near):
        assert list(np.flatnonzero(result.increment())) == [0, 1, 9]


def test_the_pole_is_one_place_when_cells_are_counted():
    coords = {"lat": np.arange(-90.0, 91, 30), "lon": np.arange(0.0, 360, 10)}
    state = xr.Dataset({"t": (("lat", "lon"), np.zeros((7, 36)))}, coords)
    ensemble = xr.concat(members(state), "member")
    on, near = (
        analyse(ensemble, probes([40.0], [lat]).assign(value=1)).ensemble["t"].values[1]
        for lat in (90.0, -60.0)
    )
    np.testing.assert_allclose(on[-1], 0.5)
    assert np.ptp(on[-2]) == 0 and np.ptp(near[0]) == 0 and near[0, 0] > 0.4


def test_positions_fall_on_their_points(tmp_path):
    lon, lat = (each.astype("f4") for each in skewed())
    ensemble = on_points(lon, lat, np.arange(63.0).reshape(1, 7, 9)).transpose("member", "i", "j")
    files = Members(samples.save(tmp_path, [ensemble]))
    table = probes(**files.positions("t", range(63))).round(5)
    np.testing.assert_array_equal(interpolate(files.read(), table)[0], ensemble["t"].values.ravel())


def test_pops_velocities_are_at_the_corners_and_wrap_round(tmp_path):
    (lon, lat), dims = ring(), ("nlat", "nlon")
    places = {"TLONG": lon, "TLAT": lat, "ULONG": lon + 6, "ULAT": lat + 0.5}
    fields = dict.fromkeys(("TEMP", "UVEL", "VVEL"), (dims, lat))
    state = xr.Dataset(fields | {name: (dims, values) for name, values in places.items()})
    state["TEMP"].attrs["coordinates"] = "TLONG TLAT"
    text = HEAD + "TEMP,-5,2,2,1 / UVEL,1,2,2,1 / VVEL,1,2,2,1"
    result = run(tmp_path, members(state, *fields), text, {"radius": 2000})
    assert result.forecast == pytest.approx([2, 1.5, 1.5])


def test_hybrid_levels_on_a_mesh_as_in_cam_se(tmp_path):
    (lon, lat), b = spiral(200), np.array([0.3, 0.6, 0.9])
    ground = 8e4 + 100 * lat
    state = {"lon": ("ncol", lon, EAST), "lat": ("ncol", lat, NORTH), "P0": 1e5}
    state |= {"hyam": ("lev", 0 * b), "hybm": ("lev", b), "PS": (("time", "ncol"), ground[None])}
    state |= {"t": (("time", "lev", "ncol"), (b[:, None] * ground)[None] / 100)}
    terms = {"units": "hPa", "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}
    states = members(xr.Dataset(state, {"lev": ("lev", 1000 * b, terms)}), "t", "PS")
    text = "variable,lon,lat,pressure,value,error_std / t,10,5,500,501,1 / PS,10,5,,80500,1"
    result = run(tmp_path, states, text, {"radius": 4000, "vertical_radius": 300})
    assert result.forecast == pytest.approx([500, 80500])


def test_a_mesh_and_its_depths_may_be_in_another_file_as_in_fesom(tmp_path):
    lon, lat = spiral(200)
    mesh = {"lon": ("nod2", lon), "lat": ("nod2", lat), "Z": ("nz1", [-5.0, -25], {"units": "m"})}
    xr.Dataset(mesh).to_netcdf(tmp_path / "mesh.nc")
    state = xr.Dataset({"t": (("node", "nz_1"), lat[:, None] + [0, 20.0])})
    grid = {"file": str(tmp_path / "mesh.nc"), "vertical": "Z"}
    text = "variable,lon,lat,depth,value,error_std / t,10,5,15,16,1"
    result = run(tmp_path, members(state), text, {"radius": 4000}, grid=grid)
    assert result.forecast == pytest.approx([15])
