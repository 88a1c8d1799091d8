"""Units as files spell them, salinity's two scales, and the warnings about conversions."""

import re

import gsw
import pytest
import xarray as xr

from da_letkf import InputError
from da_letkf.formats.units import conversion
from letkf.samples import layered, members, run, surface

HEAD = "variable,lon,lat,value,error_std,units / "
ABSOLUTE = {"units": "g kg-1", "standard_name": "sea_water_absolute_salinity"}
SALINITY = ["psu", "PSU", "PSS-78", "p.s.u.", "1", "1.0", "1e-3", "1.E-03", "0.001", "ppt", "PPT"]
SALINITY += ["‰", "g/kg", "G/KG", "g kg^{-1}", "gram/kilogram", "grams salt per kilogram seawater"]


def test_salinity_is_one_number_in_all_its_spellings():
    assert {conversion(a, b, salinity=True) for a in SALINITY for b in SALINITY} == {(1, 0)}
    for fraction in "kg/kg", "kg kg^{-1}", "gram/gram", "msu":
        assert {conversion(a, fraction, salinity=True) for a in SALINITY} == {(0.001, 0)}


@pytest.mark.parametrize(
    ("source", "target", "scale"),
    [
        ("m s^{-1}", "cm/s", 100),
        ("kg m^(-3)", "g/m3", 1000),
        ("g/kg", "kg kg^{-1}", 0.001),
        ("1", "gram/kilogram", 1000),
        ("M/S", "m s-1", 1),
        ("ms-1", "CM S-1", 100),
        ("w/m2", "W M-2", 1),
        ("KG/KG", "g/kg", 1000),
        ("MM", "m", 0.001),
        ("Mm", "m", 1e6),
        ("mS/cm", "S/m", 0.1),
        ("ppt", "ppb", 0.001),
    ],
)
def test_a_conversion(source, target, scale):
    assert conversion(source, target) == (pytest.approx(scale), 0)


@pytest.mark.parametrize(("source", "target"), [("M/S", "K"), ("Mg/M3", "kg/m3"), ("m/s", "s/m")])
def test_no_conversion_is_made_up(source, target):
    assert conversion(source, target) is None


def followed(warning, which=0):
    """The settings that a warning's hint gives."""
    name, unit = re.findall(r"analysis\.variables\.(\w+)\.units=('.*?'|\w+)", warning)[which]
    return {"variables": {name: {"units": unit.strip("'")}}}


@pytest.mark.parametrize(("stated", "field"), [("kg/kg", "g/kg"), ("g/kg", "kg/kg")])
def test_a_factor_of_1000_that_misleads_is_named(tmp_path, stated, field):
    states, text = members(surface(5.0, "q", units=field)), HEAD + f"q,22,0,6,2,{stated}"
    warning = run(tmp_path, states, text).warnings
    assert f"from {stated!r} to {field!r}, which takes them far" in warning
    mended = run(tmp_path, states, text, **followed(warning))
    assert list(mended.feedback["value"]) == [6] and not mended.warnings


def test_a_factor_of_1000_that_fits_gives_no_warning(tmp_path):
    result = run(tmp_path, members(surface(5.0, "q", units="g/kg")), HEAD + "q,22,0,6e-3,2e-3,1")
    assert list(result.feedback["value"]) == [6] and not result.warnings
    assert list(result.feedback["converted_from"]) == [1]


def test_the_hint_for_a_wrong_unit_works(tmp_path):
    states, text = members(surface(5.0, "u", units="m/s")), HEAD + "u,22,0,6,2,m"
    with pytest.raises(InputError, match=r"analysis\.variables\.u\.units"):
        run(tmp_path, states, text)
    assert run(tmp_path, states, text, variables={"u": {"units": "m/s"}}).fates == ["used"]


@pytest.mark.parametrize(("name", "unit"), [("S", "psu"), ("S", "1"), ("S", "1e-3"), ("PSAL", "")])
def test_practical_salinity_becomes_absolute_at_its_place(tmp_path, name, unit):
    state = (
        layered("depth", [5, 3000], [35, 35])
        .rename(t="so")
        .assign_coords(lon=lambda s: s.lon + 160)
    )
    state["so"].attrs = ABSOLUTE
    text = f"variable,lon,lat,depth,value,error_std,units / {name},182,1,2000,35,1,{unit}"
    result = run(tmp_path, members(state), text, variables={name: {"field": "so"}})
    assert result.feedback["value"][0] == pytest.approx(gsw.SA_from_SP(35, 2000, 182, 1), abs=1e-6)
    assert result.feedback["value"][0] > 35.175 and not result.warnings


@pytest.mark.parametrize(
    ("attrs", "unit"),
    [(ABSOLUTE, "g/kg"), (ABSOLUTE, ""), ({"units": "g/kg"}, "psu"), ({"units": "psu"}, "1")],
)
def test_salinity_stays_unless_its_kinds_differ(tmp_path, attrs, unit):
    result = run(tmp_path, members(surface(35.0, "so", **attrs)), HEAD + f"so,22,0,35,1,{unit}")
    assert list(result.feedback["value"]) == [35] and not result.warnings


def test_grams_of_salt_for_a_practical_field_are_settled_by_a_key(tmp_path):
    states, text = members(surface(35.0, "so", units="psu")), HEAD + "so,22,0,35.165,1,g/kg"
    warning = run(tmp_path, states, text).warnings
    for which, value in enumerate([35.165, 35]):
        result = run(tmp_path, states, text, **followed(warning, which))
        assert result.feedback["value"][0] == pytest.approx(value, abs=2e-3) and not result.warnings


def test_a_file_says_by_its_standard_name_that_its_salinity_is_absolute(tmp_path):
    columns = {"lon": ("n", [22.0]), "lat": ("n", [0.0]), "S": ("n", [35.165], ABSOLUTE)}
    columns["time"] = ("n", [1.0], {"units": "HOURS SINCE 2020-01-01 12"})
    xr.Dataset(columns).to_netcdf(tmp_path / "obs.nc")
    states, mapping = members(surface(35.0, "so", units="psu")), {"field": "so", "error_std": 1}
    result = run(tmp_path, states, tmp_path / "obs.nc", variables={"S": mapping})
    assert result.feedback["value"][0] == pytest.approx(35, abs=2e-3) and not result.warnings
    assert result.feedback["time"][0] == "2020-01-01T13:00:00Z"


def test_converted_salinity_is_not_said_to_be_taken_as_it_is(tmp_path):
    states = members(surface(35, "so", standard_name=ABSOLUTE["standard_name"]))
    result = run(tmp_path, states, HEAD + "so,22,0,35,1,psu")
    assert result.feedback["value"][0] == pytest.approx(gsw.SA_from_SP(35, 0, 22, 0), abs=0.01)
    assert not result.warnings
