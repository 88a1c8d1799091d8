"""`analysis.attributes` reads files as if they had other attributes, and changes none."""

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

from da_letkf import Members, Settings, analyse, compare, interpolate
from letkf.samples import FLAT, NEAR, REGION, layered, members, run, save, skewed, surface, table

AT = "variable,lon,lat,value,error_std,units / t,23,0,"


def test_a_wrong_unit_is_replaced_and_the_outputs_keep_it(tmp_path):
    states = members(surface(10.0, units="K"))
    result = run(tmp_path, states, AT + "285.15,1,K", attributes={"T": {"units": "degC"}})
    assert result.increment().max() == pytest.approx(1)
    assert result.after["t"].attrs == {"units": "K"}
    assert not result.warnings


def test_null_removes_an_attribute(tmp_path):
    states = members(surface(290.0, valid_max=100.0))
    result = run(tmp_path, states, AT + "292,1,", attributes={"t": {"valid_max": None}})
    assert result.increment().max() == pytest.approx(1)
    assert result.after["t"].attrs == {"valid_max": 100.0}


@pytest.mark.parametrize("given", [{"missing_value": -7}, {"valid_range": [0, 500]}])
@pytest.mark.parametrize(
    "encoding", [{}, {"dtype": "int16", "scale_factor": 1.0, "_FillValue": -1}]
)
def test_missing_values_can_be_declared(tmp_path, given, encoding):
    states = members(surface())
    for state in states:
        state["t"][3, 4] = -7
        state["t"].encoding = dict(encoding)
    rows = AT + "292,1, / t,24,0,292,1,"
    result = run(tmp_path, states, rows, attributes={"t": given})
    assert result.fates == ["used", "masked"]
    assert result.after["t"][3, 4] == -7
    assert not result.after["t"].attrs


def test_the_grid_file_is_corrected_too(tmp_path):
    lon, lat = skewed()
    xr.Dataset({"a": (("j", "i"), lon), "b": (("j", "i"), lat)}).to_netcdf(tmp_path / "grid.nc")
    result = run(
        tmp_path,
        members(xr.Dataset({"t": (("j", "i"), lat.copy())})),
        f"variable,lon,lat,value,error_std / t,{lon[3, 4]},{lat[3, 4]},33,1",
        grid={"file": str(tmp_path / "grid.nc")},
        attributes={"a": {"units": "degrees_east"}, "b": {"units": "degrees_north"}},
    )
    assert result.forecast == pytest.approx([lat[3, 4]])
    assert "no effect" not in result.warnings


def test_an_xarray_ensemble_is_corrected_and_keeps_its_own_attributes():
    state = layered("k", [10, 20, 30], [1, 2, 3], units="1")
    ensemble = xr.concat(members(state.assign(t=state["t"].assign_attrs(units="K"))), "member")
    given = {"k": {"units": "m", "positive": "down"}, "t": {"units": "degC"}}
    settings, before = Settings(localisation=NEAR, attributes=given), ensemble.copy(deep=True)
    rows = table("variable,lon,lat,depth,value,error_std,units / t,23,0,20,277.15,1,K")
    result = analyse(ensemble, rows, settings)
    assert list(result.feedback["analysis"]) == pytest.approx([3])
    assert list(compare(ensemble, rows, settings)["value"]) == pytest.approx([4])
    assert interpolate(ensemble, rows, settings)[:, 0] == pytest.approx([1, 2, 3])
    xr.testing.assert_identical(ensemble, before)
    assert [result.ensemble[name].attrs for name in "kt"] == [{"units": "1"}, {"units": "K"}]
    assert result.ensemble["t"][1, 1, 3, 3] == pytest.approx(3)


@pytest.mark.parametrize("opened", ["raw", "decoded", "by Members"])
def test_a_corrected_packing_is_applied_once(tmp_path, opened):
    packing = {"t": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}}
    paths = save(tmp_path, members(surface(20.0)), encoding=packing)
    settings = Settings(localisation=NEAR, attributes={"t": {"scale_factor": 0.01}})
    if opened == "by Members":
        ensemble = Members(paths, settings).read()
    else:
        states = [xr.load_dataset(path, mask_and_scale=opened == "decoded") for path in paths]
        ensemble = xr.concat(states, "member")
    result = analyse(ensemble, table(AT + "2.2,0.1,"), settings)
    assert list(result.feedback["forecast"]) == pytest.approx([2])
    assert result.ensemble["t"][1, 3, 3] == pytest.approx(2.1)


def test_a_time_that_xarray_has_decoded_is_corrected(tmp_path):
    state = surface().assign_coords(time=((), 1.0, {"units": "days since 2001-01-01"}))
    ensemble = xr.decode_cf(xr.concat(members(state), "member"))
    given = {"time": {"units": "days since 2002-01-01"}}
    rows = table(
        "variable,lon,lat,value,error_std,time / t,23,0,1,1,2001-01-02 / t,23,0,1,1,2002-01-02"
    )
    result = analyse(ensemble, rows, Settings(localisation=NEAR, attributes=given, window="6h"))
    assert list(result.feedback["fate"]) == ["outside window", "used"]
    assert result.ensemble["time"] == np.datetime64("2001-01-02")


def test_what_yaml_makes_of_text_is_text_again():
    given = Settings(attributes={"s": {"units": 1, "_Unsigned": True, "modulo": 40}}).attributes
    assert given == {"s": {"units": "1", "_Unsigned": "true", "modulo": 40}}
    with pytest.raises(ValidationError, match="attributes by variable"):
        Settings(attributes={"units": "psu"})


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [400.0, 200.0]}, {}),
        ({"valid_min": 400.0, "valid_max": 200.0}, {}),
        (
            {"valid_range": np.int16([-400, -800])},
            {"dtype": "int16", "scale_factor": -0.5, "_FillValue": 1},
        ),
    ],
)
def test_a_reversed_valid_range_masks_only_what_lies_beyond_it(tmp_path, attrs, encoding):
    states = members(xr.Dataset({"t": (("lat", "lon"), FLAT + 290, attrs)}, REGION))
    for state in states:
        state["t"][3, 4] = 100
        state["t"].encoding = dict(encoding)
    result = run(tmp_path, states, AT + "292,1, / t,24,0,292,1,")
    assert result.fates == ["used", "masked"]
    assert result.increment().max() == pytest.approx(1)
