"""Observations as other systems write them, and in other units than their fields'."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, compare, read_observations
from letkf import samples
from letkf.samples import layered, members, run, save, surface, table

HEAD = "variable,lon,lat,value,error_std"
AIR = members(surface(290.0, units="K"))


@pytest.mark.parametrize(
    ("unit", "mean", "text", "value", "error"),
    [
        ("K", 290, f"{HEAD},units / t,22,0,17,2,°C", 290.15, 2),
        ("K", 290, f"{HEAD},Units / t,22,0,62.6,1.8,deg F", 290.15, 1),
        ("Pa", 1e5, "variable,lon,lat,value (hPa),error_std / t,22,0,1001,2", 100100, 200),
        ("Pa", 1e5, f"{HEAD} / ,degrees_east,degrees_north,mb,Pa / t,22,0,1001,50", 100100, 50),
        ("m", 900, "variable,lon,lat,value,error_variance,units / t,22,0,1,0.04,km", 1000, 200),
        ("1e-3", 35, f"{HEAD},units / t,22,0,35.5,1,PSU", 35.5, 1),
        ("kg kg-1", 0, f"{HEAD},units / t,22,0,8,1,g/kg", 0.008, 0.001),
    ],
)
def test_a_stated_unit_is_converted_with_its_error(tmp_path, unit, mean, text, value, error):
    result = run(tmp_path, members(surface(mean, units=unit)), text)
    assert list(result.feedback.loc[0, ["value", "error_std"]]) == pytest.approx([value, error])
    assert result.fates == ["used"] and not result.warnings


def test_units_hold_in_netcdf_and_in_memory_too(tmp_path):
    frame, ensemble = table(f"{HEAD} / t,22,0,17,2"), xr.concat(AIR, "member")
    data = frame.rename_axis("obs").to_xarray()
    data["value"].attrs["units"] = "degC"
    data.to_netcdf(tmp_path / "obs.nc")
    assert run(tmp_path, AIR, tmp_path / "obs.nc").feedback["value"][0] == 290.15
    for given in (
        data,
        frame.assign(units="C"),
        read_observations(tmp_path / "obs.nc", ["lon", "lat"]),
    ):
        once = compare(ensemble, given)
        assert once["value"][0] == compare(ensemble, once)["value"][0] == 290.15
    with pytest.raises(
        InputError, match="row 0: t is in 'm/s', which cannot be converted to the 'K'"
    ):
        compare(ensemble, frame.assign(units="m/s"))


@pytest.mark.parametrize(
    ("mean", "rows", "warning"),
    [
        (290, "t,22,0,16,1", "as if they were in °C, and the field in K"),
        (1e5, "t,22,0,1002,1", "such as hPa for Pa"),
        (290, "t,22,0,330,1", "typically 28 standard deviations"),
        (290, "t,22,0,290,1 / t,23,0,290,1 / t,24,0,16,1", "row 4, is 16"),
    ],
)
def test_far_departures_are_warned_of_with_their_likely_cause(tmp_path, mean, rows, warning):
    assert warning in run(tmp_path, members(surface(mean)), f"{HEAD} / {rows}").warnings


def test_an_observation_that_reaches_no_point_is_warned_of(tmp_path):
    result = run(tmp_path, AIR, f"{HEAD} / t,22.5,0.5,291,1 / t,22,0,291,1", {"radius": 5})
    assert "in reach of 1 of the used" in result.warnings and "radius is in km" in result.warnings


def test_fill_codes_are_missing_unless_they_are_plausible(tmp_path):
    rows = [
        "22,0,9.96921e36,1",
        "22,0,-999,1",
        "22,0,-9999,-9999",
        "-999,0,1e5,1",
        "22,99999,1e5,1",
    ]
    rows += ["22,0,1e5,9.96921e36", "22,0,99999,1"]
    result = run(tmp_path, members(surface(1e5)), " / t,".join([HEAD, *rows]))
    assert result.fates == ["missing value"] * 6 + ["used"]
    converted = run(tmp_path, AIR, f"{HEAD},units / t,22,0,-999,1,degC")
    assert converted.fates == ["missing value"]


def obs_seq(path, records, copies=("NCEP BUFR observation", "truth")):
    """A record is its type, value, two flags, the lines of its location, and any of its own."""
    lines = ["obs_sequence", "obs_kind_definitions", "2", "12 SONDE_T", "40 GPS_BENDING"]
    lines += [f"num_copies: {len(copies)} num_qc: 2", f"num_obs: {len(records)} max_num_obs: 99"]
    lines += [*copies, "Data QC", "DART quality control", f"first: 1 last: {len(records)}"]
    for key, (kind, value, flags, place, *own) in enumerate(records, 1):
        lines += [f" OBS {key}", *[value, 0][: len(copies)], *flags, "-1 -1 -1", "obdef", *place]
        lines += ["kind", kind, *own, "3600 147192", "2.5D-1"]
    path.write_text("\n".join(map(str, lines)))
    return path


def test_darts_obs_seq(tmp_path):
    def at(vertical, which):
        return "loc3d", f"{np.radians(22)} 0.0 {vertical} {which}"

    records = [
        (12, 271, (1, 0), at(70000, 2)),
        (40, 0.02, (0, 0), at(5000, 3), "gpsroref 1", "0.1 0.2 0.3"),
        (12, -888888.0, (0, 0), at(70000, 2)),
        (12, 272, (9, 0), at(70000, 2)),
        (12, 273, (0, 7), at(70000, 2)),
        (12, 274, (0, 0), at(3000, 3)),
    ]
    file = obs_seq(tmp_path / "obs_seq.final", records)
    states = members(layered("lev", [900, 500], [280, 260], units="hPa"))
    with pytest.raises(
        InputError, match=r"(?s)unknown variable 'SONDE_T'.*GPS_BENDING: \{field: \?\}"
    ):
        run(tmp_path, states, file)
    result = run(tmp_path, states, file, variables={"SONDE_T": {"field": "t"}})
    assert result.fates == [
        "used",
        "unmapped",
        "missing value",
        "flagged",
        "flagged",
        "other vertical",
    ]
    first = result.feedback.loc[
        0, ["time", "lon", "pressure", "error_std", "forecast", "observed_as"]
    ]
    assert list(first) == ["2004-01-01T01:00:00Z", 22, 700, 0.5, 270, "SONDE_T"]

    file.write_text(file.read_text()[:-14])
    with pytest.raises(InputError, match="OBS 6: the record is truncated"):
        run(tmp_path, states, file)
    file.write_bytes(b"\x0c\0\0\0obs_sequence\x0c\0\0\0")
    with pytest.raises(InputError, match="binary obs_seq"):
        run(tmp_path, states, file)


def test_darts_network_on_a_ring(tmp_path):
    file = obs_seq(tmp_path / "obs_seq.in", [(-3, 0, (0, 0), ("loc1d", 0.5))], copies=())
    state = xr.Dataset({"u": ("location", np.zeros(4))}, {"location": np.arange(4) / 4})
    files = Members(save(tmp_path, [state]), Settings(variables={"STATE": {"field": "u"}}))
    row = files.observations(file, network=True).loc[0]
    assert list(row[["variable", "location", "error_std"]]) == ["u", 0.5, 0.5] and np.isnan(
        row["value"]
    )


@pytest.mark.parametrize("version", [2, 3])
def test_jedis_ioda(tmp_path, version):
    along, name = ("nlocs", "air_temperature") if version == 2 else ("Location", "airTemperature")
    with netCDF4.Dataset(tmp_path / "obs.h5", "w") as file:
        file.createDimension(along, 4)
        file.createDimension("Channel", 2)
        file.createVariable("Channel", "i4", "Channel")[:] = [7, 9]

        def put(path, values, kind="f4", dims=(along,), **attrs):
            variable = file.createVariable(
                path, kind, dims, fill_value=-3e38 if kind == "f4" else None
            )
            variable[:] = np.array(values, object if kind is str else kind)
            variable.setncatts(attrs)

        put("MetaData/longitude", [22, 23, 24, 25])
        put("MetaData/latitude", [0] * 4)
        put("MetaData/stationIdentification", ["007", "b", "c", "d"], str)
        if version == 2:
            put("MetaData/air_pressure", [70000] * 4)
            put("MetaData/datetime", ["2004-01-01T00:01:00Z"] * 4, str)
        else:
            put("MetaData/pressure", [700] * 4, units="hPa")
            put("MetaData/dateTime", [60] * 4, "i8", units="seconds since 2004-01-01T00:00:00Z")
        put(f"ObsValue/{name}", [271, -3e38, 272, 273])
        put(f"ObsError/{name}", [2] * 4)
        put(f"{'PreQC' if version == 2 else 'QualityMarker'}/{name}", [0, 0, 2, 15], "i4")
        put("ObsValue/radiance", np.ones((4, 2)), dims=(along, "Channel"))

    states = members(layered("lev", [900, 500], [280, 260], units="hPa"))
    result = run(tmp_path, states, tmp_path / "obs.h5", variables={name: {"field": "t"}})
    assert result.fates == ["used", "missing value", "flagged", "flagged"] + ["unmapped"] * 8
    first = result.feedback.loc[0, ["time", "error_std", "forecast", "stationIdentification"]]
    assert list(first) == ["2004-01-01T00:01:00Z", 2, 270, "007"]
    assert list(result.feedback["channel"][4:6]) == [7, 9]
    lenient = {name: {"field": "t", "flags": [0, 1, 2]}}
    assert run(tmp_path, states, tmp_path / "obs.h5", variables=lenient).fates[2:4] == [
        "used",
        "flagged",
    ]


def test_argos_profiles(tmp_path):
    def letters(*rows):
        return np.array([list(row) for row in rows], "S1")

    both, gap = ("N_PROF", "N_LEVELS"), 99999.0
    content = {
        "LONGITUDE": (both[:1], [22.0, 23, 24]),
        "LATITUDE": (both[:1], [0.0] * 3),
        "JULD": (both[:1], [19723.5] * 3),
        "DATA_MODE": (both[:1], letters("RDR")[0]),
        "POSITION_QC": (both[:1], letters("114")[0]),
        "PRES": (both, [[1000, 1100], [1, gap], [1000, gap]]),
        "PRES_ADJUSTED": (both, [[gap, gap], [1000, gap], [gap, gap]]),
        "TEMP": (both, [[4.0, 30], [9, gap], [4, gap]]),
        "TEMP_ADJUSTED": (both, [[gap, gap], [5, gap], [gap, gap]]),
        "TEMP_QC": (both, letters("14", "4 ", "1 ")),
        "TEMP_ADJUSTED_QC": (both, letters("  ", "1 ", "  ")),
    }
    units = {
        "JULD": "days since 1950-01-01 00:00:00 UTC",
        "PRES": "decibar",
        "TEMP": "degree_Celsius",
    }
    with netCDF4.Dataset(tmp_path / "float.nc", "w") as file:
        file.createDimension("N_PROF", 3)
        file.createDimension("N_LEVELS", 2)
        for name, (dims, values) in content.items():
            kind = "S1" if name.endswith(("QC", "MODE")) else "f8"
            file.createVariable(name, kind, dims, fill_value=gap if kind == "f8" else None)[:] = (
                values
            )
            file[name].setncatts({"units": units[name]} if name in units else {})

    state = layered("z", [500, 1500], [280, 275], units="m", positive="down")
    state["t"].attrs["units"] = "K"
    with pytest.raises(InputError, match="no error_std for TEMP"):
        run(tmp_path, members(state), tmp_path / "float.nc", variables={"TEMP": {"field": "t"}})
    mapping = {"TEMP": {"field": "t", "error_std": 0.5}}
    result = run(tmp_path, members(state), tmp_path / "float.nc", variables=mapping)
    assert result.fates == ["used", "flagged", "used", "flagged"]
    used = result.feedback.iloc[[0, 2]]
    assert list(used["value"]) == [277.15, 278.15] and set(used["time"]) == {"2004-01-01T12:00:00Z"}
    # UNESCO's formula gives 992.1 m for 1000 dbar on the equator.
    assert list(used["depth"]) == pytest.approx([992.1] * 2, abs=0.3)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "air",
            "id,time,longitude,latitude,air,air_qc,wind / "
            ",UTC,degrees_east,degrees_north,degree_C,,m s-1 / 01,{0},22,0,17,1,3 / "
            "02,{0},23,0,NaN,9,",
        ),
        (
            "air",
            "id,time (UTC),longitude (degrees_east),latitude (degrees_north),air (degree_C),"
            "wind (m s-1) / 01,{0},22,0,17,3 / 02,{0},23,0,,",
        ),
        (
            "air",
            'id,time,lon[unit="degrees_east"],lat[unit="degrees_north"],air[unit="Celsius"],'
            "wind / 01,{0},22,0,17,3 / 02,{0},23,0,,",
        ),
        (
            "air",
            "No errors / 2 results / id,observation_time,longitude,latitude,air_c,wind_kt / "
            "01,{0},22,0,17,3 / 02,{0},23,0,,",
        ),
        (
            "tmpf",
            "#DEBUG: a note / id,valid,lon,lat,tmpf,sknt,sky / "
            "01,2004-01-01 06:00,22,0,62.6,3,Variable / 02,2004-01-01 06:00,23,0,M,M,FEW",
        ),
    ],
)
def test_a_wide_table(tmp_path, name, text):
    text = text.format("2004-01-01T06:00:00Z")
    with pytest.raises(
        InputError, match=rf"(?s)analysis:\n  variables:\n    {name}.*error_std: \?"
    ):
        run(tmp_path, AIR, text)
    result = run(tmp_path, AIR, text, variables={name: {"field": "t", "error_std": 1.8}})
    assert result.fates == ["used", "unmapped", "missing value"]
    first = pd.read_csv(result.summary.feedback, dtype={"id": str}).loc[0]
    assert list(first[["id", "time"]]) == ["01", "2004-01-01T06:00:00Z"]
    assert [first["value"], first["error_std"]] == pytest.approx(
        [290.15, 1 if name == "tmpf" else 1.8]
    )


def test_a_wide_table_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .*no lat\. Is the file truncated"):
        run(tmp_path, AIR, "lon,lat,t / 22,0,290 / 2")


def test_a_wide_table_in_netcdf_with_its_flags(tmp_path):
    series = {"air": (("station", "time"), [[17.0, 18.0]], {"units": "degC"})}
    series |= {
        "air_qc": (("station", "time"), [[1, 4]]),
        "x": ("station", [22.0], {"units": "degrees_east"}),
    }
    series |= {
        "lat": ("station", [0.0]),
        "time": ("time", [0, 1], {"units": "hours since 2004-01-01"}),
    }
    xr.Dataset(series).to_netcdf(tmp_path / "buoy.nc")
    result = run(
        tmp_path, AIR, tmp_path / "buoy.nc", variables={"air": {"field": "t", "error_std": 1}}
    )
    assert (
        result.fates == ["used", "flagged"] and result.feedback["time"][1] == "2004-01-01T01:00:00Z"
    )


def test_several_files_keep_their_own_columns_as_text(tmp_path):
    (tmp_path / "a.csv").write_text(f"{HEAD},station,=note,fate\nt,22,0,291,1,0071,=1+1,good")
    (tmp_path / "b.csv").write_text(
        "variable;Longitude;Latitude;value;error_std\nt;23;0;291,5;1\nt;22;0;291;1"
    )
    result = run(tmp_path, AIR, [tmp_path / "a.csv", tmp_path / "b.csv"])
    assert result.fates == ["used", "used", "duplicate"]
    texts = pd.read_csv(result.summary.feedback, dtype=str, keep_default_na=False)
    assert list(texts.loc[0, ["station", "'=note", "fate_in_file"]]) == ["0071", "'=1+1", "good"]
    assert list(texts.loc[2, ["station", "row", "source_file"]]) == [
        "",
        "3",
        str(tmp_path / "b.csv"),
    ]


def test_a_mapping_holds_for_a_callers_own_table():
    given = table("variable,lon,lat,value / air,22,0,17.85 / wind,22,0,3").set_axis([5, 9])
    mapping = {"air": {"field": "t", "error_std": 1, "units": "degC"}}
    result = analyse(
        xr.concat(AIR, "member"), given, Settings(variables=mapping, localisation=samples.NEAR)
    )
    assert result.feedback["fate"].to_dict() == {5: "used", 9: "unmapped"}
    assert result.feedback["analysis"][5] == pytest.approx(290.5)


def test_a_row_of_ones_is_no_row_of_units(tmp_path):
    (tmp_path / "obs.csv").write_text("variable,x,z,value,error_std,site\nt,1,1,1,1,m")
    assert len(read_observations(tmp_path / "obs.csv")) == 1


def test_a_padded_header_is_read_and_a_table_on_one_line_is_refused(tmp_path):
    path, head, row = tmp_path / "obs.csv", "variable,x,z,value,error_std", "t,1,2,3,4"
    path.write_text(head + "," * 200_000 + f"\n{row}" * 2000)
    assert read_observations(path)["value"].sum() == 6000
    path.write_text(head + f",{row}" * 50_000)
    with pytest.raises(InputError, match="lost its line ends"):
        read_observations(path)
