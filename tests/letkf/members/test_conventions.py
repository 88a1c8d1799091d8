"""What real members' files mean besides their values: land, times, ranges and flags."""

import resource

import netCDF4
import numpy as np
import pytest
import xarray as xr

from da_letkf import InputError, Members, Settings, analyse, analyse_files
from letkf import samples
from letkf.samples import FLAT, LON, layered, members, run, save, surface, table

HEAD = "variable,lon,lat,value,error_std / "
TIMED = "variable,lon,lat,value,error_std,time / "
SEA = LON > 22


def coast(state, *zeroed):
    states = members(state)
    for each in states:
        for name in zeroed:
            each[name].values[...] *= SEA
    return states


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("Temp", {"units": "degC"}),
        ("S", {"units": "psu"}),
        ("a", {"standard_name": "sea_water_temperature"}),
    ],
)
def test_land_that_is_zero_is_masked_in_every_field_on_it(tmp_path, name, attrs):
    states = coast(surface(15.0, name, **attrs).assign(ssh=surface(3.0)["t"]), name)
    text = HEAD + f"{name},22.6,0,16,1 / {name},21,0,16,1 / ssh,21,0,3,1"
    result = run(tmp_path, states, text)
    assert result.fates == ["used", "masked", "masked"] and result.forecast[0] == 15
    assert f"{name} is exactly zero in all members at 18 points" in result.warnings
    assert not result.after[name][:, :3].any() and not result.increment("ssh")[:, :3].any()
    in_memory = analyse(
        xr.concat(states, "member"), table(text), Settings(localisation=samples.NEAR)
    )
    np.testing.assert_array_equal(in_memory.ensemble["ssh"][1], result.after["ssh"])
    assert run(tmp_path, states, text, grid={"mask": "none"}).fates == ["used"] * 3


def test_a_surface_field_is_masked_only_where_the_whole_column_is(tmp_path):
    state = layered("depth", [5, 50], [35, 35]).rename(t="salt").assign(ssh=surface(0.0)["t"])
    states = coast(state, "salt")
    for each in states:
        each["salt"].values[1] = 0
    assert run(tmp_path, states, HEAD + "ssh,21,0,0,1 / ssh,25,0,0,1").fates == ["masked", "used"]


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("ice", {}),
        ("rain", {"units": "mm"}),
        ("psi", {}),
        ("temp", {"units": "degC", "long_name": "ice temperature"}),
    ],
)
def test_a_field_that_may_be_zero_is_not_masked(tmp_path, name, attrs):
    result = run(tmp_path, coast(surface(5.0, name, **attrs), name), HEAD + f"{name},22.5,0,2,1")
    assert result.forecast == [2.5] and not result.warnings


def test_an_atmosphere_is_not_masked_where_it_has_no_sea(tmp_path):
    states = coast(surface(290.0, "SST", units="K").assign(T2=surface()["t"]), "SST")
    assert run(tmp_path, states, HEAD + "T2,21,0,290,1 / SST,21,0,290,1").fates == [
        "used",
        "masked",
    ]


def test_an_undeclared_fill_code_is_missing(tmp_path):
    result = run(tmp_path, members(surface(np.where(SEA, 5, 1e20))), HEAD + "t,22.6,0,5,1")
    assert result.forecast == [5] and "taken as missing" in result.warnings


def test_attributes_that_describe_the_values_are_kept_true(tmp_path):
    state = surface(LON, checksum="A1").assign(h=surface(checksum="B2")["t"])
    states = members(state.assign(kind=surface(flag_values=[1.0, 2.0])["t"]), "t", "kind")
    for each in states:
        ends = [float(each["t"].min()), float(each["t"].max())]
        each["t"].attrs |= {"valid_range": ends, "actual_range": ends}
    result = run(tmp_path, states, HEAD + "t,27,0,31,1")
    assert result.feedback["analysis"][0] == pytest.approx(29) and not result.warnings
    attrs, values = result.after["t"].attrs, result.after["t"].values
    assert list(attrs["valid_range"]) == list(attrs["actual_range"]) == [20, values.max()]
    assert "checksum" not in attrs and result.after["h"].attrs["checksum"] == "B2"
    assert result.summary.fields == ["t"]


@pytest.mark.parametrize(("ends", "greatest"), [([0, 1.0], 1), ([0, 3.0], 4.5)])
def test_a_valid_range_is_a_limit_unless_it_is_the_datas_own(tmp_path, ends, greatest):
    values = np.linspace(*ends, 3)[:, None] * np.ones(2)
    xr.Dataset({"a": (("member", "x"), values, {"valid_range": ends})}).to_netcdf(tmp_path / "e.nc")
    (tmp_path / "obs.csv").write_text("variable,x,value,error_std\na,0,4.5,1e-9")
    analyse_files(tmp_path / "e.nc", tmp_path / "obs.csv", tmp_path / "out")
    with netCDF4.Dataset(tmp_path / "out/e.nc") as file:
        assert file["a"][:, 0].count() == 3 and file["a"][:].max() == pytest.approx(greatest)


def test_an_upper_bound_holds(tmp_path):
    states = members(surface(0.5).astype("f4"))
    result = run(tmp_path, states, HEAD + "t,22,0,3,1", upper_bounds={"t": 1.1})
    assert 1.1 - 2e-7 < float(result.after["t"].max()) <= 1.1


@pytest.mark.parametrize("scale", [1e-23, 1.0, 2e19])
def test_float32_members_are_relaxed_in_float64(scale):
    values = (scale * (1000 + np.random.default_rng(0).normal(size=(40, 3)))).astype("f4")
    single = xr.Dataset({"a": (("member", "x"), values)})
    observation = table(f"variable,x,value,error_std / a,1,{1001 * scale},{scale}")
    settings = Settings(relaxation={"rtps": 0.9, "rtpp": 0.5})
    found, exact = (
        analyse(e, observation, settings).ensemble for e in (single, single.astype(float))
    )
    xr.testing.assert_equal(found, exact.astype("f4"))


def test_an_overflow_is_no_analysis():
    ensemble = xr.concat(members(surface(0.0).astype("f4")), "member")
    with pytest.raises(InputError, match="too large for its type"):
        analyse(ensemble, table(HEAD + "t,22,0,7e39,1"))


def history(**attrs):
    hours = ("time", [0.0, 6, 12], {"units": "hours since 2004-02-29 18:00"} | attrs)
    return xr.concat([surface(k) for k in (0.0, 1.0, 2.0)], "time").assign_coords(time=hours)


@pytest.mark.parametrize(
    ("state", "observed", "time"),
    [
        (history(), "2004-03-01T03:00+02:00", None),
        (history(), "", "2004-03-01T00:00"),
        (history(), "", -2),
        (history(), "", 6.0),
        (history(calendar="360_day"), "2004-02-30 00:10", None),
        (
            history()
            .drop_vars("time")
            .assign(Times=("time", np.array([f"2004-03-0{d}_00:00:00" for d in "123"], "S"))),
            "2004-03-02T00:00Z",
            None,
        ),
    ],
)
def test_one_of_several_times_is_analysed(tmp_path, state, observed, time):
    result = run(tmp_path, members(state, "t"), TIMED + f"t,22,0,2,1,{observed}", time=time)
    assert result.forecast == [1] and list(result.increment().max(axis=(1, 2))) == pytest.approx(
        [0, 0.5, 0]
    )
    assert "index 1 of 3" in result.summary.time and not result.warnings


def test_a_time_that_is_not_clear_is_refused(tmp_path):
    for times in [""], ["2004-02-29T18:00", "2004-03-01T06:00"], ["2005-03-01"]:
        with pytest.raises(
            InputError, match=r"3 times along 'time' \(2004-02-29T18.*analysis\.time"
        ):
            run(tmp_path, members(history()), TIMED + " / ".join(f"t,22,0,2,1,{t}" for t in times))
    for time in 3, "2004-03-01T01:00":
        with pytest.raises(InputError, match=f"analysis.time is {time}, but"):
            Members(tmp_path / "m0.nc", Settings(time=time))


def test_the_window_leaves_out_what_is_too_early_or_late(tmp_path):
    times = ["2004-03-01T03:00Z", "2004-02-29T21:00Z", "", "2003-03-01"]
    text = TIMED + " / ".join(f"t,22,0,2,1,{time}" for time in times)
    for window in "6h", 6:
        result = run(tmp_path, members(history()), text, time=1, window=window)
        assert result.fates == ["used", "outside window", "missing value", "outside window"]
    assert "366 days off" in run(tmp_path, members(history()), text, time=1).warnings
    with pytest.raises(InputError, match="row 2: the time '01/03/2004' is no date"):
        run(tmp_path, members(history()), TIMED + "t,22,0,2,1,01/03/2004", time=1, window="6h")
    with pytest.raises(InputError, match="needs the members' time"):
        run(tmp_path, members(surface()), text, window="6h")
    told = run(tmp_path, members(surface()), text, window="6h", time="2004-03-01")
    assert told.fates == result.fates


def test_members_of_another_time_and_copies_are_named(tmp_path):
    states = [state.isel(time=[k]) for state, k in zip(members(history()), (1, 1, 0), strict=True)]
    warnings = run(tmp_path, states, HEAD + "t,22,0,2,1").warnings
    assert (
        "m2.nc is at 2004-02-29T18:00:00Z, but" in warnings and "2004-03-01T00:00:00Z" in warnings
    )
    assert f"m2.nc is a copy of {tmp_path}/m1.nc" in warnings


def test_spellings_of_one_unit_agree_and_hdf5_may_have_a_user_block(tmp_path):
    axes = {"x": ("x", [0.0, 1], {"units": "km"}), "y": ("y", [0.0, 1], {"units": "kilometers"})}
    states = members(xr.Dataset({"t": (("y", "x"), FLAT[:2, :2], {"units": "K"})}, axes))
    states[1]["t"].attrs["units"] = "kelvin"
    paths = save(tmp_path, states)
    paths[2].write_bytes(b"notes".ljust(1024) + paths[2].read_bytes())
    (tmp_path / "obs.csv").write_text("variable,x (m),y,value,error_std\nt,1000,0,1,1")
    settings = Settings(localisation={"radius": 1})
    summary = analyse_files(paths, tmp_path / "obs.csv", tmp_path / "out", settings)
    found = xr.load_dataset(summary.files[2], engine="netcdf4")["t"]
    np.testing.assert_allclose(found, [[1, 0.5 + 0.5**0.5], [1, 1]])


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"member": 10**9, "x": 2}, "1000000000 members, and the limit"),
        ({"member": 3, "z": 2**31, "y": 2**31, "x": 2**31}, "more than any memory holds"),
        ({"member": 3, "x": 2**40}, "GB of memory"),
        ({"member": 3, "time": 2**40, "x": 2}, "GB of memory|times along"),
    ],
)
def test_a_small_file_that_declares_a_huge_ensemble_is_refused(tmp_path, sizes, message):
    with netCDF4.Dataset(tmp_path / "e.nc", "w") as file:
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        file.createVariable("t", "f4", tuple(sizes), chunksizes=[1] * len(sizes))
    (tmp_path / "obs.csv").write_text("variable,x,y,z,value,error_std\nt,1,1,1,1,1")
    with pytest.raises(InputError, match=message):
        analyse_files(tmp_path / "e.nc", tmp_path / "obs.csv", tmp_path / "out")


def test_a_write_that_fails_in_a_compressed_file_is_an_os_error(tmp_path):
    state = xr.Dataset({"t": (("y", "x"), np.zeros((150, 150)))})
    files = Members(save(tmp_path, [state], encoding={"t": {"zlib": True}}))
    noise = files.read() + np.random.default_rng(0).normal(size=(150, 150))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(OSError, match="Writing failed"):
            files.write(noise, [tmp_path / "new.nc"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
