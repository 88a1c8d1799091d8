"""What an observation's level is, and what it counts from."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Settings, analyse_files, read_observations
from letkf.samples import LAT, LON, layered, members, run, save, surface

SEA = members(layered("deptht", [0, 2000], [0, 2000], units="m", positive="down"))
AIR = members(layered("plev", [1000, 100], [1000, 100], units="hPa"))
LOOSE = {"field": "t", "error_std": 1e4}


def rows(columns, *lines):
    lines = [f"{line},{n},1e4" for n, line in enumerate(lines)]
    return " / ".join([f"variable,lon,lat,{columns},value,error_std", *lines])


@pytest.mark.parametrize(
    ("states", "column", "level", "vertical", "expected"),
    [
        (SEA, "height", 50, "depth", 50),
        (SEA, "height (km)", 0.5, "depth", 500),
        (SEA, "level", 50, "depth", 50),
        (SEA, "z", -50, "height", 50),
        (SEA, "depth", -50, "height", 50),
        (SEA, "pressure (dbar)", 1000, "depth", 1000),
        (SEA, "depth", 1000, "pressure", 992.1),
        (AIR, "height", 500, "pressure", 500),
        (AIR, "z (Pa)", 50000, "pressure", 500),
    ],
)
def test_a_key_says_what_a_level_is(tmp_path, states, column, level, vertical, expected):
    variables = {"probe": LOOSE | {"vertical": vertical}}
    wide = f"lon,lat,{column},probe / 22,0,{level},1"
    for text in rows(column, f"probe,22,0,{level}"), wide:
        result = run(tmp_path, states, text, variables=variables)
        assert result.forecast == pytest.approx([expected], abs=0.1) and not result.warnings


@pytest.mark.parametrize("column", ["z", "depth"])
def test_each_variable_has_its_own_kind_of_level(tmp_path, column):
    kinds = {"a": None, "b": "height", "c": "pressure"}
    variables = {name: LOOSE | {"vertical": kind} for name, kind in kinds.items()}
    text = rows(column, "a,22,0,30", "b,22,0,-40", "c,22,0,1000")
    result = run(tmp_path, SEA, text, variables=variables)
    assert result.forecast == pytest.approx([30, 40, 992.1], abs=0.1)


def test_a_field_with_levels_needs_them(tmp_path):
    with pytest.raises(InputError, match=r"t\.vertical is none, but the field t has 2 levels"):
        run(tmp_path, SEA, rows("depth", "t,22,0,5"), variables={"t": {"vertical": "none"}})


def obs_seq(folder, *records):
    types = list(dict.fromkeys(name for name, _ in records))
    lines = ["obs_sequence", "obs_type_definitions", len(types)]
    lines += [f"{code} {name}" for code, name in enumerate(types)]
    lines += ["num_copies: 1 num_qc: 0", f"num_obs: {len(records)} max_num_obs: 9", "observation"]
    for n, (name, z) in enumerate(records, 1):
        lines += [f"OBS {n}", n, "-1 -1 -1", "obdef", "loc3d", f"{np.radians(22)} 0 {z} 3"]
        lines += ["kind", types.index(name), "0 153000", 1]
    (folder / "obs_seq.out").write_text("\n".join(map(str, lines)))
    return folder / "obs_seq.out"


def test_darts_ocean_types_have_depths_and_its_others_heights(tmp_path):
    records = [("XBT_TEMPERATURE", 70), ("SALINITY", 0), ("CTD_SALINITY", -30)]
    records += [("DOPPLER_U_CURRENT_COMPONENT", 5), ("DOPPLER_RADIAL_VELOCITY", 1500)]
    path, variables = obs_seq(tmp_path, *records), {name: LOOSE for name, _ in records}
    result = run(tmp_path, SEA, path, variables=variables)
    assert result.forecast[:4] == pytest.approx([70, 0, 30, 5])
    assert result.fates[4] == "outside domain"
    assert list(read_observations(path, ["height"])["height"]) == [z for _, z in records]

    variables["XBT_TEMPERATURE"] = LOOSE | {"vertical": "height"}
    variables["DOPPLER_RADIAL_VELOCITY"] = LOOSE | {"vertical": "depth"}
    result = run(tmp_path, SEA, path, variables=variables)
    assert result.forecast[[0, 4]] == pytest.approx([0, 1500])


def screen(metres=2.0, **attrs):
    attrs = attrs or {"standard_name": "height"}
    return members(surface().assign_coords(height=((), metres, attrs | {"units": "m"})))


@pytest.mark.parametrize("metres", [2.0, 10.0])
def test_a_field_near_the_ground_meets_stations_at_any_elevation(tmp_path, metres):
    heights = [(352, 350), (350, 350), (metres, 350), (-28, -30), (850, 350)]
    text = rows("height,stationElevation", *(f"t,22,0,{h},{ground}" for h, ground in heights))
    result = run(tmp_path, screen(metres), text)
    assert result.fates == [*["used"] * 4, "outside domain"] and not result.warnings


def mast(standard_name="height"):
    """t is the height of its levels."""
    return layered("height", [10, 500], [10, 500], units="m", standard_name=standard_name)


def test_an_elevation_is_subtracted_only_from_what_is_said_to_be_an_altitude(tmp_path):
    text = rows("height,elevation (ft)", "t,22,0,364.8,1000", "t,22,0,300,1000", "t,22,0,60,0")
    result = run(tmp_path, members(mast()), text)
    assert result.forecast == pytest.approx([364.8, 300, 60])
    assert re.search(r"variables\.t\.vertical=height.*set it to altitude", result.warnings)
    for vertical, expected in ("height", [364.8, 300, 60]), ("altitude", [60, 10, 60]):
        result = run(tmp_path, members(mast()), text, variables={"t": {"vertical": vertical}})
        assert result.forecast == pytest.approx(expected) and not result.warnings
    result = run(tmp_path, members(mast("altitude")), text)
    assert result.forecast == pytest.approx([364.8, 300, 60]) and not result.warnings


def station(folder, feature="timeSeries", **levels):
    """One report at 22°E, with a variable for each (value, standard_name)."""
    data = {"t": ("n", [0.0]), "lon": ("n", [22.0]), "lat": ("n", [0.0])}
    for name, (value, stated) in levels.items():
        attrs = {"units": "m"} | ({"standard_name": stated} if stated else {})
        data[name] = "n", [value], attrs | ({"positive": "up"} if stated == "height" else {})
    xr.Dataset(data, attrs={"featureType": feature}).to_netcdf(folder / "o.nc")
    return folder / "o.nc"


@pytest.mark.parametrize(
    ("levels", "above_ground", "above_sea"),
    [
        ({"height": (100, "height"), "elevation": (50, "")}, 100, 150),
        ({"height": (100, "height"), "alt": (50, "altitude")}, 100, 150),
        ({"alt": (150, "altitude"), "ground": (50, "surface_altitude")}, 100, 150),
    ],
)
def test_a_file_says_what_its_heights_count_from(tmp_path, levels, above_ground, above_sea):
    path = station(tmp_path, **levels)
    for stated, expected in ("height", above_ground), ("altitude", above_sea):
        result = run(tmp_path, members(mast(stated)), path, variables={"t": LOOSE})
        assert result.forecast == pytest.approx([expected]) and not result.warnings


def test_an_altitude_beside_a_height_is_the_stations_unless_it_moves(tmp_path):
    path = station(tmp_path, height=(100, ""), alt=(50, "altitude"))
    assert run(tmp_path, members(mast()), path, variables={"t": LOOSE}).forecast[
        0
    ] == pytest.approx(100)
    path = station(tmp_path, "trajectory", height=(100, ""), alt=(150, "altitude"))
    result = run(tmp_path, members(mast("altitude")), path, variables={"t": LOOSE})
    assert result.forecast[0] == pytest.approx(150)


def test_an_altitude_without_an_elevation_counts_from_the_members_ground(tmp_path):
    path, settings = station(tmp_path, alt=(400, "altitude")), {"variables": {"t": LOOSE}}
    slope = 0.3 + 0.01 * (LON - 22) + 0 * LAT[:, None]
    hill = mast().assign(
        orog=(("lat", "lon"), slope, {"units": "km", "standard_name": "surface_altitude"})
    )
    result = run(tmp_path, members(hill, "t"), path, fields=["t"], **settings)
    assert result.forecast == pytest.approx([100]) and not result.warnings
    result = run(tmp_path, members(mast()), path, **settings)
    assert result.forecast == pytest.approx([400]) and "surface_altitude" in result.warnings


@pytest.mark.parametrize(
    ("column", "level", "expected"),
    [("pressure", 1000, 992.1), ("altitude", -50, 50), ("lev", 50, 50)],
)
def test_a_refusal_names_the_key_that_makes_a_column_serve(tmp_path, column, level, expected):
    text = rows(column, f"t,22,0,{level}")
    with pytest.raises(InputError) as error:
        run(tmp_path, SEA, text)
    (vertical,) = re.findall(r"variables\.t\.vertical=(\w+)", str(error.value))
    result = run(tmp_path, SEA, text, variables={"t": {"vertical": vertical}})
    assert result.forecast == pytest.approx([expected], abs=0.1)


def test_a_z_of_the_other_sign_is_told_its_key(tmp_path):
    text = rows("z", "t,22,0,-1500")
    (vertical,) = re.findall(r"variables\.t\.vertical=(\w+)", run(tmp_path, SEA, text).warnings)
    result = run(tmp_path, SEA, text, variables={"t": {"vertical": vertical}})
    assert result.forecast == pytest.approx([1500])


def test_a_height_alone_is_taken_for_an_elevation_until_a_key_settles_it(tmp_path):
    text = rows("height", "t,22,0,350", "t,23,0,2", "t,23,0,80", "t,24,0,9000", "t,25,0,2")
    result = run(tmp_path, screen(), text)
    assert result.fates == ["used", "used", "outside domain", "outside domain", "used"]
    assert re.search(r"variables\.t\.vertical=none.*set it to height", result.warnings)
    for vertical, fate in ("none", "used"), ("height", "outside domain"):
        result = run(tmp_path, screen(), text, variables={"t": {"vertical": vertical}})
        assert result.fates[0] == result.fates[2] == fate and "elevation" not in result.warnings


def test_x_and_y_stand_for_a_longitude_and_a_latitude(tmp_path):
    state = surface()
    state["t"] += LON + 10 * LAT[:, None]
    states, variables = members(state), {"t": {"error_std": 99}}
    result = run(tmp_path, states, "station,X (degrees),Y (°N),t / A,22,1,0", variables=variables)
    assert result.forecast == pytest.approx([322]) and not result.warnings
    (tmp_path / "bare.csv").write_text("station,x,y,t\nA,22,1,322")
    settings = Settings(variables=variables)
    bare = analyse_files(save(tmp_path, states), tmp_path / "bare.csv", tmp_path / "bare", settings)
    assert pd.read_csv(bare.feedback)["forecast"][0] == pytest.approx(322)
    assert "call it lon" in " ".join(bare.warnings)
    for metres in "x (m),y (m),t / 22,1,0", "x,y,t / 2200,100,0":
        with pytest.raises(InputError, match=r"or 'l.*itude' is missing"):
            run(tmp_path, states, metres, variables=variables)


def test_a_netcdf_table_of_stations_may_lie_in_a_plane(tmp_path):
    plane = xr.Dataset({"t": (("y", "x"), LON + 10 * LAT[:, None])}, {"x": LON, "y": LAT})
    places = {"x": ("station", [21.0, 24.5]), "y": ("station", [0.0, 1.0])}
    xr.Dataset({"t": (("station", "time"), [[20.0], [35.0]])}, places).to_netcdf(tmp_path / "o.nc")
    result = run(tmp_path, members(plane), tmp_path / "o.nc", {"radius": 3}, variables={"t": LOOSE})
    assert result.forecast == pytest.approx([21, 34.5])
