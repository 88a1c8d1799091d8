"""The layouts, times and quality flags of files of observations."""

import re
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr
import yaml

from da_letkf import InputError, Members, Settings, analyse_files
from da_letkf.observations.table import Table
from letkf.samples import layered, members, run, save, surface

SEA = members(layered("depth", [0, 100], [20, 10], units="m", positive="down"))
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
HOURS, DOWN = {"units": "hours since 2020-01-01"}, {"units": "m", "positive": "down"}
TEMP = {"temp": {"field": "t", "error_std": 1}}


def read(folder, file, variables=TEMP, states=SEA):
    """The rows that are mapped and have a value. `file` is a path, text or NetCDF variables."""
    if isinstance(file, dict):
        xr.Dataset(file).to_netcdf(file := folder / "obs.nc")
    elif isinstance(text := file, str):
        (file := folder / "obs.csv").write_text(text.replace(" / ", "\n"))
    found = Members(save(folder, states), Settings(variables=variables)).observations(file)
    found = found.rename(columns={"longitude": "lon", "latitude": "lat"})
    return found[(found["left_out"] != "unmapped") & found["value"].notna()]


def point(count, **others):
    places = {"lon": ("n", [22.0] * count, EAST), "lat": ("n", [0.0] * count, NORTH)}
    return places | {"temp": ("n", 15.0 + np.arange(count))} | others


def flagged(found):
    return list((found["left_out"] == "flagged").astype(int))


# Two profiles: one with 19 and 18 degrees at 10 and 20 m, and a later one with 17 at 30 m.
PROFILES = {
    "x": ("profile", [22.0, 23], EAST),
    "y": ("profile", [0.0, 1], NORTH),
    "when": ("profile", [0.0, 1], HOURS),
}
SAMPLES = {"z": ("obs", [10.0, 20, 30], DOWN), "temp": ("obs", [19.0, 18, 17])}
COUNTS = {"size": ("profile", [2, 1], {"sample_dimension": "obs"})}
INDEX = {"instance_dimension": "profile"}
LAYOUTS = {
    "contiguous": PROFILES | SAMPLES | COUNTS,
    "indexed, with a sample that is not written": PROFILES
    | {
        "z": ("obs", [-10.0, -30, -20, np.nan], {"units": "m", "positive": "up"}),
        "temp": ("obs", [19, 17, 18, np.nan]),
        "of": ("obs", [0, 1, 0, np.nan], INDEX),
    },
    "profiles at stations": SAMPLES
    | {
        "of": ("profile", [1, 0], {"instance_dimension": "station"}),
        "x": ("station", [23.0, 22], EAST),
        "y": ("station", [1.0, 0], NORTH),
        "when": PROFILES["when"],
    }
    | COUNTS,
    "incomplete": PROFILES
    | {
        "DEPH": (
            ("profile", "k"),
            [[10, 20], [30, np.nan]],
            {"units": "m", "standard_name": "depth"},
        ),
        "temp": (("k", "profile"), [[19, 17], [18, np.nan]]),
    },
    "a dimension for each variable": PROFILES
    | {
        "temp_size": ("profile", [2, 1], {"sample_dimension": "temp_obs"}),
        "z_size": ("profile", [3, 1], {"sample_dimension": "z_obs"}),
        "z": ("z_obs", [10.0, 20, 25, 30], DOWN),
        "temp": ("temp_obs", [19.0, 18, 17]),
    },
    "OceanSITES": {
        "TIME": ("TIME", [0.0, 1], HOURS),
        "LONGITUDE": ("LONGITUDE", [22.0, 23], EAST),
        "LATITUDE": ("LATITUDE", [0.0, 1], NORTH),
        "DEPH": (("TIME", "DEPTH"), [[10, 20], [30, np.nan]], DOWN),
        "TEMP": (("TIME", "DEPTH"), [[19, 18], [17, np.nan]]),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_profiles(tmp_path, layout):
    found = read(tmp_path, LAYOUTS[layout]).sort_values("value", ascending=False)
    depth = found["depth"] if "depth" in found else -found["height"]
    assert list(zip(found["lon"], found["lat"], depth, found["value"], strict=True)) == [
        (22, 0, 10, 19),
        (22, 0, 20, 18),
        (23, 1, 30, 17),
    ]
    assert [time[11:13] for time in found["time"]] == ["00", "00", "01"]
    result = run(tmp_path, SEA, tmp_path / "obs.nc", variables=TEMP).feedback.query(
        "fate == 'used'"
    )
    assert list(result["forecast"]) == pytest.approx(list(result["value"])) and len(result) == 3


def test_a_value_of_a_whole_profile_is_one_observation(tmp_path):
    file = LAYOUTS["contiguous"] | {"air": ("profile", [5.0, 6])}
    found = read(tmp_path, file, TEMP | {"air": TEMP["temp"]})
    assert list(found.query("observed_as == 'air'")["value"]) == [5, 6] and len(found) == 5


def test_a_level_is_a_coordinate_and_not_the_sea_floor(tmp_path):
    assert "depth" not in read(tmp_path, point(1, floor=("n", [90.0], DOWN)))
    temp = ("n", [15.0], {"coordinates": "sensor"})
    found = read(tmp_path, point(1, temp=temp, floor=("n", [90.0], DOWN), sensor=((), 5.0, DOWN)))
    assert list(found["depth"]) == [5]


def test_a_mooring_has_one_position_and_bounds_are_no_rows(tmp_path):
    file = {
        "time": ("time", [0.0, 1], HOURS | {"bounds": "ends"}),
        "ends": (("time", "two"), [[0, 1], [1, 2]]),
        "LONGITUDE": ("LONGITUDE", [22.0], EAST),
        "LATITUDE": ("LATITUDE", [1.0], NORTH),
        "temp": ("time", [19.0, 18]),
    }
    assert read(tmp_path, file)[["lat", "value", "row"]].values.tolist() == [[1, 19, 1], [1, 18, 2]]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"size": ("profile", [2, 2], {"sample_dimension": "obs"})}, "counts do not fit the 3"),
        ({"of": ("obs", [1, 1, 2], INDEX)}, "2 cells of profile from 0"),
    ],
)
def test_a_ragged_array_that_does_not_add_up_is_refused(tmp_path, wrong, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PROFILES | SAMPLES | wrong)


def test_variables_that_make_no_one_table_are_read_one_at_a_time(tmp_path):
    file = point(2, wave=("m", [1.0, 2, 3]))
    with pytest.raises(InputError, match=r"temp\(n\), wave\(m\) make no one table"):
        read(tmp_path, file, TEMP | {"wave": TEMP["temp"]})
    assert list(read(tmp_path, file)["value"]) == [15, 16]


@pytest.mark.parametrize("digits", ["time", "time_dtg"])
def test_of_two_times_the_one_with_cfs_units_counts(tmp_path, digits):
    others = {
        digits: ("n", [20200101030000.0], {"units": "yyyymmddhhmmss"}),
        "reference_time": ((), 0.0, HOURS),
        "seen": ("n", [3.0], HOURS),
    }
    found = read(tmp_path, point(1, **others))
    assert list(found["time"]) == ["2020-01-01T03:00:00Z"]
    assert str(Table.of(found).bases["time"]) == "from seen:units"


def test_iodas_own_time_counts_and_a_placeholder_has_no_rows(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "ioda.nc", "w") as file:
        file.createDimension("Location", 1)
        cells = {"dateTime": 3, "time": -0.5, "longitude": 22, "latitude": 0}
        for name, value in cells.items():
            file.createVariable(f"MetaData/{name}", "f8", ["Location"])[:] = value
        file["MetaData/dateTime"].setncatts(HOURS)
        file.createVariable("ObsValue/temp", "f8", ["Location"])[:] = 15
    with netCDF4.Dataset(empty := tmp_path / "none.nc", "w") as file:
        file.createDimension("nlocs", 0)
    assert list(read(tmp_path, [empty, path])["time"]) == ["2020-01-01T03:00:00Z"]
    assert analyse_files(save(tmp_path, SEA), empty, tmp_path / "out").fates == {"used": 0}


def test_each_pixel_has_its_own_time(tmp_path):
    others = {"time": ((), 1.0, HOURS), "delta_time": ("n", [0, 90, np.nan], {"units": "minute"})}
    times = list(read(tmp_path, point(3, **others))["time"])
    assert times == ["2020-01-01T01:00:00Z", "2020-01-01T02:30:00Z", ""]


@pytest.mark.parametrize(
    ("attrs", "left_out"),
    [
        (
            {"flag_values": [0, 1, 2, 3], "flag_meanings": "bad suspect not_evaluated good"},
            [1, 1, 0, 0],
        ),
        ({"flag_values": "0b, 1b, 2b, 3b", "flag_meanings": "good spike no_qc iced"}, [0, 1, 0, 1]),
        ({"flag_masks": [1, 2], "flag_meanings": "daytime sensor_failure"}, [0, 0, 1, 1]),
        ({"flag_values": [0, 1, 2, 3], "flag_meanings": "night dawn day dusk"}, [0, 0, 0, 0]),
        ({"standard_name": "status_flag"}, [0, 0, 0, 1]),
        *(
            ({"flag_values": [0, 1, 2, 3], "flag_meanings": f"good {words}"}, [0, 1, 1, 0])
            for words in (
                "bad_estimate interpolation_failed interpolated_value",
                "failed_nominal_range_test rejected_not_used not_checked_for_errors",
                "suspect_adjustment questionable_estimate not_used",
            )
        ),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_ancillary_flags_mean_what_the_file_says(tmp_path, attrs, left_out, long):
    file = point(4, state=("n", [0, 1, 2, 3], attrs))
    values = ("n", file.pop("temp")[1], {"ancillary_variables": "absent state"})
    file |= {"value": values, "variable": ("n", ["temp"] * 4)} if long else {"temp": values}
    found = read(tmp_path, file)
    assert flagged(found) == left_out
    basis = Table.of(found).bases["quality_flag of temp"]
    assert basis.kind == "attribute"
    assert ("analysis.variables.temp.flags" in basis.doubt) == ("flag_meanings" not in attrs)

    found = read(tmp_path, file, {"temp": TEMP["temp"] | {"flags": [1, 3]}})
    assert flagged(found) == [1, 0, 1, 0]
    assert not Table.of(found).bases["quality_flag of temp"].doubt


def test_flags_that_are_letters_leave_nothing_out_and_get_a_warning(tmp_path):
    text = "lon,lat,depth,temp,temp_qc / 22,0,0,19,X / 22,0,0,20,V / 22,0,0,21,4"
    (path := tmp_path / "letters.csv").write_text(text.replace(" / ", "\n"))
    summary = analyse_files(
        save(tmp_path, SEA),
        path,
        tmp_path / "out",
        Settings(variables=TEMP, localisation={"radius": 250}),
    )
    assert summary.fates == {"used": 2, "flagged": 1}
    assert "letters among the flags in temp_qc" in summary.warnings[0]
    file = point(2, temp=("n", [1.0, 2], {"ancillary_variables": "q"}))
    found = read(tmp_path, file | {"q": ("n", ["X", "V"], {"standard_name": "status_flag"})})
    assert flagged(found) == [0, 0]
    assert "letters" in Table.of(found).bases["quality_flag of temp"].doubt


def test_flags_may_be_listed_for_a_column_that_serves_the_whole_row(tmp_path):
    text = "lon,lat,temp,quality_flag / 22,0,15,7 / 22,0,15,6"
    assert flagged(read(tmp_path, text, {"temp": TEMP["temp"] | {"flags": [6]}})) == [1, 0]


def test_an_ancillary_variable_may_give_the_errors(tmp_path):
    error = ("n", [0.3], {"standard_name": "sea_water_temperature standard_error"})
    file = point(1, temp=("n", [15.0], {"ancillary_variables": "doubt"}), doubt=error)
    assert list(read(tmp_path, file, {"temp": {"field": "t"}})["error_std"]) == [0.3]


@pytest.mark.parametrize("argo", [True, False])
def test_the_worst_of_a_values_flags_counts(tmp_path, argo):
    own, of_level = "41128", "34281"
    if argo:
        both = ("N_PROF", "N_LEVELS")
        file = {"LONGITUDE": ("N_PROF", [22.0]), "LATITUDE": ("N_PROF", [0.0])}
        with netCDF4.Dataset(path := tmp_path / "argo.nc", "w") as made:
            made.createDimension("N_PROF", 1), made.createDimension("N_LEVELS", 5)
            for name, (dim, cells) in file.items():
                made.createVariable(name, "f8", [dim])[:] = cells
            for name, flags in {"TEMP": own, "PRES": of_level}.items():
                made.createVariable(name, "f8", both)[:] = 10 + np.arange(5)
                made.createVariable(f"{name}_QC", "S1", both)[0] = np.array(list(flags), "S1")
    else:
        rows = [f"22,0,10,15,{a},{b}" for a, b in zip(own, of_level, strict=True)]
        path = " / ".join(["lon,lat,depth,temp,temp_qc,depth_qc", *rows])
    found = read(tmp_path, path)
    assert "".join(found["quality_flag"]) == "44228" and flagged(found) == [1, 1, 0, 0, 0]
    assert flagged(read(tmp_path, path, {"temp": TEMP["temp"] | {"flags": [1, 2, 3]}})) == [
        1,
        1,
        0,
        0,
        1,
    ]


def test_a_title_in_words_has_its_unit_and_flags(tmp_path):
    found = read(tmp_path, "lon,lat,Temp C,Temp C QC / 22,0,15,4")
    assert list(found["units"]) == ["degC"] and flagged(found) == [1]


def test_repeated_columns_are_numbered_unless_one_is_asked_for(tmp_path):
    text = "lon,lat,temp,sky,base,sky,base / 22,0,15,FEW,12,OVC,30"
    assert read(tmp_path, text)[["value", "sky_1", "sky_2"]].values.tolist() == [[15, "FEW", "OVC"]]
    assert list(read(tmp_path, text, {"base_2": TEMP["temp"]})["value"]) == [30]
    for asked, given in ("base", text), ("temp", text.replace("sky", "lat")):
        with pytest.raises(InputError, match="columns are called"):
            read(tmp_path, given, {asked: TEMP["temp"]})


def suggestion(folder, file, states):
    with pytest.raises(InputError, match="analysis:") as refusal:
        read(folder, file, {}, states)
    lines = re.search("(?s)\nanalysis:.*", str(refusal.value))[0]
    return yaml.safe_load(lines.replace("?", "null"))["analysis"]["variables"]


def test_a_field_is_suggested_only_if_its_name_and_unit_agree(tmp_path):
    waves = surface(2, "swh", units="m", long_name="Significant height of wind waves and swell")
    air = surface(290, "t2m", units="K", long_name="2 metre temperature")
    fields = {"wind_speed": None, "wind": None, "wave_height": "swh", "temp_c": "t2m"}
    fields |= {"temperature_mb": None}
    text = f"lon,lat,{','.join(fields)} / 22,0,1,1,1,1,1"
    found = suggestion(tmp_path, text, members(xr.merge([waves, air])))
    assert {name: entry["field"] for name, entry in found.items()} == fields


def test_initials_are_suggested_first_and_a_grid_mapping_is_no_variable(tmp_path):
    states = members(xr.merge([surface(9, name, units="degC") for name in ("temp", "sst")]))
    file = point(1, projection=((), 0, {"grid_mapping_name": "latitude_longitude"}), crs=((), 0))
    found = suggestion(tmp_path, file | {"sea_surface_temperature": ("n", [9.0])}, states)
    fields = {name: entry["field"] for name, entry in found.items()}
    assert fields == {"temp": "temp", "sea_surface_temperature": "sst"}


@pytest.fixture
def real(real_files, tmp_path):
    def make(name):
        if not shutil.which("ncgen"):
            pytest.skip("needs ncgen on PATH")
        made = tmp_path / "made.nc"
        subprocess.run(["ncgen", "-4", "-o", made, real_files / name], check=True)
        return made

    return make


def test_a_real_swath_with_spoilt_pixels(tmp_path, real):
    with netCDF4.Dataset(path := real("ghrsst_sst_ma_202103241540.cdl"), "a") as file:
        file["quality_level"][0, 0, :4] = [1, 2, 3, 4]
        sst, error = (
            file[n][:].compressed() for n in ("sea_surface_temperature", "sses_standard_deviation")
        )
    states = members(surface(280, "sst", units="K", long_name="Sea surface temperature"))
    entry = {
        "sea_surface_temperature": suggestion(tmp_path, path, states)["sea_surface_temperature"]
    }
    found = read(tmp_path, path, entry, states)
    np.testing.assert_allclose(found[["value", "error_std"]].T, [sst, error], rtol=1e-5)
    assert flagged(found) == [1, 1, 1] + [0] * (len(sst) - 3)
    assert found["time"].iloc[0] == "2021-03-24T15:44:06.5Z"  # 986 quarter seconds after the file's


def test_a_real_track_with_two_times(tmp_path, real):
    states = members(surface(0, "ssh", units="m"))
    entry = {"adt_egm2008": {"field": "ssh", "error_std": 0.1}}
    found = read(tmp_path, real("rads_adt_3a_2021181.cdl"), entry, states)
    assert list(found["time"]) == [f"2021-06-30T21:20:{second}Z" for second in range(39, 50)]
