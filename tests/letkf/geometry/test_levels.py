"""Vertical positions: by any name, with the right sign, and where levels follow the terrain."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, interpolate
from letkf import plain, samples
from letkf.samples import FLAT, LAT, LON, REGION, layered, members, run

SOLID = ("k", "lat", "lon")
GROUND = 60000 + 4000 * (LON - 20) + FLAT  # Pa


def rows(column, *positions, value=0):
    lines = [f"t,22,0,{position},{value},100" for position in positions]
    return " / ".join([f"variable,lon,lat,{column},value,error_std", *lines])


@pytest.mark.parametrize(
    ("name", "levels", "attrs", "column", "position"),
    [
        ("deptht", [10, 30], {"units": "m", "positive": "down"}, "depth", 15),
        ("deptht", [10, 30], {"units": "m", "positive": "down"}, "height", -15),
        ("z_t", [1000, 3000], {"units": "centimeters", "positive": "down"}, "depth", 15),
        ("Z", [-10, -30], {"units": "m"}, "depth", 15),
        ("depth", [-10, -30], {}, "depth", 15),
        ("nz1", [10, 30], {"units": "m"}, "depth", 15),
        ("alt", [1000, 3000], {"units": "m", "positive": "up"}, "height (km)", 1.5),
        ("isobaricInhPa", [900, 500], {"units": "hPa"}, "pressure", 800),
        ("plev", [90000, 50000], {"units": "Pa"}, "pressure [hPa]", 800),
        ("plev", [90000, 50000], {"units": "Pa"}, "plev (mb)", 800),
    ],
)
def test_a_column_finds_its_coordinate(tmp_path, name, levels, attrs, column, position):
    result = run(tmp_path, members(layered(name, levels, [0, 4], **attrs)), rows(column, position))
    assert result.forecast == pytest.approx([1]) and not result.warnings


def test_a_column_that_may_mean_something_else_is_remarked_on(tmp_path):
    states = members(layered("lev", [1e5, 5e4, 1e3], [0, 0, 0], units="Pa"))
    assert "If they are meant in hPa" in run(tmp_path, states, rows("lev", 850, 500)).warnings
    assert "column z was read as a pressure" in run(tmp_path, states, rows("z", 6e4)).warnings
    with pytest.raises(InputError, match=r"'lev' or 'pressure' is missing.*grid\.vertical"):
        run(tmp_path, states, rows("height", 100))


def test_no_pressure_is_zero_and_one_level_is_not_every_depth(tmp_path):
    air = members(layered("p", [500, 100, 10], [0, 0, 0], units="hPa"))
    assert run(tmp_path, air, rows("p", 1, 0, -5)).fates == ["used", *["outside domain"] * 2]
    sea = layered("depth", [2], [0], units="m")
    for state in sea, sea.squeeze("depth"):
        fates = run(tmp_path, members(state), rows("depth", 4, "", 900)).fates
        assert fates == ["used", "used", "outside domain"]
    sea["depth"].attrs["bounds"], sea["edges"] = "edges", (("depth", "n"), [[0, 3.0]])
    assert run(tmp_path, members(sea, "t"), rows("depth", 3, 4)).fates == ["used", "outside domain"]


def hybrid(attrs, **terms):
    """t is a hundredth of the pressure."""
    a, b = np.array([0.2, 0.1, 0.0]), np.array([0.0, 0.5, 0.95])
    state = {"t": (SOLID, (1e5 * a[:, None, None] + b[:, None, None] * GROUND) / 100)}
    state |= {"PS": (SOLID[1:], GROUND / 100, {"units": "hPa"}), "hybm": ("k", b)}
    state |= terms or {"hyam": ("k", a), "P0": ((), 1e5)}
    return xr.Dataset(state, REGION | {"k": ("k", 1000 * (a + b), attrs | {"positive": "down"})})


CAM = {"units": "hPa", "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}
CDO = {"formula_terms": "ap: ap b: hybm ps: PS", "standard_name": "hybrid_sigma_pressure"}


def terrain(transform):
    """ROMS, where t is the depth."""
    s, c = np.array([-0.9, -0.5, -0.1]), np.array([-0.8, -0.3, -0.02])
    h, zeta, s3, c3 = GROUND / 100, FLAT + 2, s[:, None, None], c[:, None, None]
    first = 20 * (s3 - c3) + h * c3
    z = {1: first + zeta * (1 + first / h), 2: zeta + (zeta + h) * (20 * s3 + h * c3) / (20 + h)}
    state = {"t": (("s_rho", "lat", "lon"), zeta - z[transform]), "Cs_r": ("s_rho", c), "hc": 20.0}
    state |= {"h": (SOLID[1:], h), "zeta": (SOLID[1:], zeta), "Vtransform": transform}
    return xr.Dataset(state, REGION | {"s_rho": s})


def with_terms(state, standard_name, terms):
    state["s_rho"].attrs = {"standard_name": standard_name, "formula_terms": terms}
    return state.drop_vars("Vtransform")


def with_field(name, factor, **attrs):
    t = np.array([0.3, 0.6, 0.9])[:, None, None] * GROUND / 100
    return xr.Dataset({"t": (SOLID, t), name: (SOLID, factor * t, attrs)}, REGION)


def layers():
    h = np.array([0.4, 0.2, 0.4])[:, None, None] * GROUND / 100
    state = {
        "t": (SOLID, h.cumsum(0) - h / 2),
        "h": (SOLID, h, {"units": "m", "long_name": "Layer Thickness"}),
    }
    return xr.Dataset(state, REGION | {"k": ("k", [1.0, 2, 3], {"units": "meter"})})


@pytest.mark.parametrize(
    ("state", "column", "grid"),
    [
        (hybrid(CAM), "k", {}),
        (hybrid(CAM), "pressure", {}),
        (hybrid({"units": "hybrid_sigma_pressure"}).drop_vars("P0"), "pressure (hPa)", {}),
        (hybrid(CDO, ap=("nhym", [2e4, 1e4, 0])), "pressure (hPa)", {}),
        (terrain(1), "depth", {}),
        (terrain(2), "depth", {}),
        (
            with_terms(
                terrain(1),
                "ocean_s_coordinate_g1",
                "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc",
            ),
            "depth",
            {},
        ),
        (with_field("pres", 1, units="hPa"), "pressure", {"vertical": "pres"}),
        (with_field("zz", -1, units="m"), "depth", {"vertical": "zz"}),
        (with_field("phi", 9.80665, units="m2 s-2"), "height", {"vertical": "phi"}),
        (with_field("P", 40).assign(PB=with_field("P", 60)["P"]), "pressure (hPa)", {}),
        (layers(), "depth", {}),
    ],
)
def test_levels_that_follow_the_terrain_have_their_true_positions(tmp_path, state, column, grid):
    text = rows(column, 400, 1500, value=400) + " / t,25.5,0.5,450,450,100"
    result = run(tmp_path, members(state, "t"), text, grid=grid)
    assert result.fates == ["used", "outside domain", "used"] and not result.warnings
    assert result.forecast[[0, 2]] == pytest.approx([400, 450], abs=1e-9)

    files = Members(tmp_path / "m1.nc", Settings(grid=grid))
    table = pd.DataFrame({"variable": "t", **files.positions("t", range(state["t"].size))})
    found = interpolate(files.read(), table, Settings(grid=grid))
    np.testing.assert_allclose(found[0], state["t"].values.ravel())


def test_hybrid_levels_without_their_terms_are_no_pressures(tmp_path):
    with pytest.raises(InputError, match="labels hybrid levels and is no pressure"):
        run(tmp_path, members(hybrid(CAM).drop_vars("PS"), "t"), rows("k", 500))
    labelled = members(hybrid({"units": "hybrid_sigma_pressure"}), "t")
    assert "read as the label of a hybrid level" in run(tmp_path, labelled, rows("k", 600)).warnings


@pytest.mark.parametrize("log_pressure", [False, True])
def test_true_levels_are_localised_point_by_point(log_pressure):
    state = hybrid(CAM).isel(lat=slice(None, None, -1))
    pressure, rng = state["t"].values, np.random.default_rng(0)
    ensemble = state.assign(t=(("member", *SOLID), rng.normal(size=(4, *pressure.shape))))
    lat, lon = np.meshgrid(LAT[::-1], LON, indexing="ij")
    k, j, i = np.unravel_index(rng.choice(pressure.size, 12, replace=False), pressure.shape)
    table = pd.DataFrame({"lon": lon[j, i], "lat": lat[j, i], "pressure": pressure[k, j, i]})
    table = table.assign(variable="t", value=rng.normal(size=12), error_std=1.0)

    scale, reach = (np.log, 0.9) if log_pressure else (np.array, 300)
    localisation = {"radius": 500, "vertical_radius": reach, "log_pressure": log_pressure}
    result = analyse(ensemble, table, Settings(localisation=localisation)).ensemble["t"].values
    forecast = ensemble["t"].values
    for point in np.ndindex(pressure.shape):
        km = plain.great_circle(lon[point[1:]], lat[point[1:]], lon[j, i], lat[j, i])
        weight = plain.gaspari_cohn(km, 500)
        weight *= plain.gaspari_cohn(scale(pressure[k, j, i]) - scale(pressure[point]), reach)
        expected = plain.analyse_point(
            forecast[:, *point], forecast[:, k, j, i], table["value"].values, np.ones(12), weight
        )
        np.testing.assert_allclose(result[:, *point], expected, rtol=0, atol=1e-10)


def test_log_pressure_reaches_alike_at_any_height(tmp_path):
    levels = 1000 / 2.0 ** np.arange(6)
    states = members(layered("p", levels, np.log(levels), units="hPa"))
    near = samples.NEAR | {"vertical_radius": 1.5, "log_pressure": True}
    low, high = (
        run(
            tmp_path,
            states,
            f"variable,lon,lat,p,value,error_std / t,22,0,{p},{np.log(p) + 1},1",
            near,
        )
        for p in (500, 62.5)
    )
    np.testing.assert_allclose(low.increment()[:3], high.increment()[3:])
    result = run(tmp_path, states, rows("pressure", 300, 0), near)
    assert result.forecast[0] == pytest.approx(np.log(300)) and result.fates[1] == "outside domain"
    with pytest.raises(InputError, match="not known as pressures"):
        run(tmp_path, members(layered("z", [1, 2], [0, 0])), rows("z", 1), near)


def test_wrf_takes_heights_beside_pressures(tmp_path):
    walls = np.array([0.0, 1000, 2000, 3000])[:, None, None] + FLAT
    z = (walls[1:] + walls[:-1]) / 2
    mass, faces = ("bottom_top", "lat", "lon"), ("bottom_top_stag", "lat", "lon")
    state = {"t": (mass, z / 1000), "P": (mass, -10 * z), "PB": (mass, 1e5 + 0 * z)}
    state |= {"PH": (faces, 0 * walls), "PHB": (faces, 9.81 * walls), "W": (faces, 0 * walls)}
    states, near = (
        members(xr.Dataset(state, REGION), "t", "W"),
        {"radius": 90, "vertical_radius": 9000},
    )
    head = "variable,lon,lat,pressure,height,value,error_std"
    result = run(tmp_path, states, f"{head} / t,21,0,85000,,2.5,1 / t,26,0,,1500,2.5,1", near)
    assert result.forecast == pytest.approx([1.5, 1.5])
    for column in result.increment("W")[:, 3, [1, 6]].T:
        assert (
            column[0] == column[3] == 0 and column[1] == pytest.approx(column[2]) and column[1] > 0
        )


def test_a_meshs_edges_take_the_levels_of_its_cells(tmp_path):
    lon, lat = (np.radians(each) for each in samples.spiral(40))
    state = {"lonCell": ("nCells", lon), "latCell": ("nCells", lat)}
    state |= {"lonEdge": ("nEdges", lon[::-1] + 0.01), "latEdge": ("nEdges", lat[::-1])}
    state |= {"zgrid": (("nCells", "nVertLevelsP1"), np.tile([0.0, 200, 600], (40, 1)))}
    state |= {
        name: ((dim, "nVertLevels"), np.tile([1.0, 4], (40, 1)))
        for name, dim in (("t", "nCells"), ("u", "nEdges"))
    }
    text = rows("height", 200) + " / u,50,10,300,0,100"
    result = run(tmp_path, members(xr.Dataset(state), "t", "u"), text, {"radius": 5000})
    assert result.forecast == pytest.approx([2, 3])
