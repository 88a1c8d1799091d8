"""Warnings give their evidence, and the hint in each works when it is followed."""

import re

import numpy as np
import pytest
import xarray as xr

from da_cycler.config.analysis_only import load_analysis_settings
from da_letkf import InputError, Settings, analyse_files, preview_files
from letkf.samples import FLAT, NEAR, REGION, layered, members, run, save, skewed, spiral, surface

HEAD = "variable,lon,lat,value,error_std"
GOOD = f"{HEAD} / t,23,0,291,1"
SEA = layered("depth", [0, 100, 200], [10, 9, 8], units="m", positive="down")
AIR = layered("p", [1e5, 5e4, 2e4], [290, 250, 220], units="Pa")
NOON = surface().assign_coords(time=((), 12.0, {"units": "hours since 2001-01-01"}))


def preview(folder, states, rows, *keys):
    """A dry run, with keys as `--set` takes them."""
    states = members(states) if isinstance(states, xr.Dataset) else states
    (folder / "obs.csv").write_text(rows.replace(" / ", "\n"))
    settings = load_analysis_settings(["analysis.localisation.radius=250", *keys])
    return preview_files(save(folder, states), folder / "obs.csv", settings)


def said(found):
    return " ".join(found.warnings)


def pasted(found):
    """The keys with values that the warnings spell out."""
    return [key.rstrip(".,") for key in re.findall(r"analysis\.[\w.]+=\S+", said(found))]


def coast(land):
    states = members(surface(10.0, standard_name="sea_surface_temperature", units="degC"))
    for state in states:
        state["t"][:, :4] = land
    return states


def curved():
    lon, lat = skewed(west=20)
    return xr.Dataset(
        {"t": (("j", "i"), lat + 0)}, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    )


LOSSES = {
    "no value": (surface(), GOOD + " / t,24,0,,1 / t,25,0,,1", [], "2 of 3 t rows have no value"),
    "code": (surface(), f"{HEAD} / t,24,0,-999,1", [], "have a code such as -999"),
    "no error": (surface(), GOOD + " / t,24,0,1, / t,25,0,1,", [], "have no error_std"),
    "no place": (surface(), f"{HEAD} / t,,0,290,1", [], "have no position"),
    "latitude": (
        surface(),
        f"{HEAD} / t,23,40,1,1 / t,23,50,1,1",
        [],
        "lat runs from 40 to 50, and the grid's from -3.5 to 2.5",
    ),
    "a turn away": (surface(), f"{HEAD} / t,383,40,1,1", [], "lat runs from 40 to 40"),
    "curved": (
        curved(),
        f"{HEAD} / t,100,32,1,1",
        [],
        "lon runs from 100 to 100, and the grid's from 18.2 to 27.2",
    ),
    "deep": (
        SEA,
        f"{HEAD},depth / t,23,0,1,1,900",
        [],
        "depth runs from 900 to 900, and the grid's from -50 to 250",
    ),
    "vertical": (SEA, f"{HEAD},depth,pressure / t,23,0,1,1,,5", [], "have their level as pressure"),
    "land": (coast(np.nan), f"{HEAD} / t,21,0,1,1", [], "t is masked by missing values"),
    "repeats": (surface(), GOOD + " / t,23,0,291,1" * 2, [], "2 of 3 t rows repeat an earlier row"),
    "several": (
        surface(),
        GOOD + " / t,23,9,1,1 / t,23,8,1,1 / t,23,0,,1",
        [],
        "Another 1 are left out too",
    ),
    "mapped": (
        surface(),
        f"{HEAD} / TEMP,23,9,1,1 / PSAL,23,0,1,1",
        ["analysis.variables.TEMP.field=t"],
        "1 of 1 TEMP rows are outside",
    ),
}


@pytest.mark.parametrize("way", LOSSES)
def test_losing_most_of_a_variable_is_told_with_evidence(tmp_path, way):
    state, rows, keys, evidence = LOSSES[way]
    found = preview(tmp_path, state, rows, *keys)
    assert evidence in said(found)
    assert len(re.findall(r"\d+ of \d+ \w+ rows", said(found))) == 1


def test_losing_half_is_no_warning(tmp_path):
    assert not preview(tmp_path, surface(), GOOD + " / t,23,40,291,1").warnings


def test_rows_that_an_operator_cannot_forecast_are_told(tmp_path):
    (tmp_path / "own.py").write_text("def none(data, rows): return [[float('nan')]] * 3")
    found = preview(tmp_path, surface(), GOOD, f"analysis.operator={tmp_path}/own.py:none")
    assert "1 of 1 t rows have no forecast" in said(found)


@pytest.mark.parametrize(
    ("state", "rows", "evidence"),
    [
        (SEA, f"{HEAD},height / t,23,0,9,1,100 / t,23,0,8,1,180", "height runs from 100 to 180"),
        (
            layered("height", [0, 100, 200], [3, 2, 1], units="m", positive="up"),
            f"{HEAD},depth / t,23,0,2,1,100",
            "If they are heights",
        ),
        (
            surface(),
            "lon,lat,t,t_qc / 23,0,291,4 / 24,0,291,3 / 25,0,291,1",
            "flagged as bad, with 3, 4",
        ),
        (coast(0.0), f"{HEAD} / t,21,0,0,1", "1 of 1 t rows lie where t is masked by"),
    ],
)
def test_the_key_that_a_loss_spells_out_wins_the_rows_back(tmp_path, state, rows, evidence):
    error = "analysis.variables.t.error_std=1"
    found = preview(tmp_path, state, rows, error)
    assert evidence in said(found)
    after = preview(tmp_path, state, rows, error, *pasted(found))
    assert after.fates == {"used": rows.count(" / ")}


TIMES = f"{HEAD},time / t,23,0,291,1,2001-01-01T15:00 / t,24,0,291,1,2001-01-01T17:00"
WILD = f"{GOOD} / t,24,0,290,1 / t,25,0,290,1 / t,26,0,700,1"
KELVIN = surface(units="K")
HYBRID = layered(
    "lev",
    [200, 500, 1000],
    [1, 2, 3],
    standard_name="atmosphere_hybrid_sigma_pressure_coordinate",
    axis="Z",
)
PRESSURES = HYBRID.assign(pres=(HYBRID["t"] * 3e4).assign_attrs(units="Pa"))
LEVELS = layered("k", [0, 1, 2], [1, 2, 3], axis="Z")
MESH = xr.Dataset(
    {"t": ("cell", np.ones(3000))},
    dict(zip(("lon", "lat"), (("cell", each) for each in spiral(3000)), strict=True)),
)

# The state, the rows and keys that give a warning, its hint, and the rows and keys that follow it.
HINTS = {
    "window": (
        NOON,
        TIMES,
        ["window=1h"],
        "T15:00:00Z to .*T17:00:00Z.* wider analysis.window",
        None,
        ["window=7h"],
    ),
    "times": (NOON, TIMES, [], "analysis.window leaves out", None, ["window=7h"]),
    "outliers": (
        surface(),
        f"{HEAD} / t,23,0,295,1",
        ["outlier_threshold=2"],
        "from 295 to 295.* larger analysis.outlier_threshold",
        None,
        ["outlier_threshold=5"],
    ),
    "wild": (
        surface(),
        WILD,
        [],
        "analysis.outlier_threshold leaves such out",
        None,
        ["outlier_threshold=5"],
    ),
    "unit": (
        KELVIN,
        f"{HEAD} / t,23,0,17,1",
        [],
        "in °C.*State their unit",
        f"{HEAD},units / t,23,0,17,1,degC",
        [],
    ),
    "no unit": (
        surface(),
        f"{HEAD},units / t,23,0,17,1,degC",
        [],
        "needs one too.* give its unit in analysis.attributes.t.units",
        None,
        ["attributes.t.units=K"],
    ),
    "hPa": (
        AIR,
        f"{HEAD},pressure / t,23,0,250,1,500",
        [],
        r"'pressure \(hPa\)'",
        f"{HEAD},pressure (hPa) / t,23,0,250,1,500",
        [],
    ),
    "Pa": (
        AIR.assign_coords(p=("p", [1e3, 500, 200], {"units": "hPa"})),
        f"{HEAD},pressure / t,23,0,250,1,50000",
        [],
        r"'pressure \(Pa\)'",
        f"{HEAD},pressure (Pa) / t,23,0,250,1,50000",
        [],
    ),
    "z": (
        SEA,
        f"{HEAD},z / t,23,0,9,1,100",
        [],
        "call it depth",
        f"{HEAD},depth / t,23,0,9,1,100",
        [],
    ),
    "hybrid": (
        PRESSURES,
        f"{HEAD},lev / t,23,0,2,1,500",
        ["fields=[t]"],
        "call the column pressure, and set analysis.grid.vertical",
        f"{HEAD},pressure / t,23,0,2,1,60000",
        ["fields=[t]", "grid.vertical=pres"],
    ),
    "labels": (
        LEVELS,
        f"{HEAD},k,depth / t,23,0,2,1,,20",
        [],
        r"t takes k\. Give that\.",
        f"{HEAD},k / t,23,0,2,1,1",
        [],
    ),
    "levels": (
        SEA.assign_coords(own=(1e5 * (11 - SEA["t"])).assign_attrs(units="Pa")),
        f"{HEAD},depth,pressure / t,23,0,9,1,,200000",
        [],
        "of their kind in analysis.grid.vertical",
        None,
        ["grid.vertical=own"],
    ),
    "mesh": (
        MESH,
        "variable,cell,value,error_std / t,5,1,1",
        [],
        "Give their lon and lat",
        f"{HEAD} / t,5,5,1,1",
        ["localisation.radius=900"],
    ),
    "km": (
        surface(),
        f"{HEAD} / t,23.5,0,291,1",
        ["localisation.radius=2"],
        "radius is in km",
        None,
        ["localisation.radius=200"],
    ),
}


@pytest.mark.parametrize("name", HINTS)
def test_following_a_hint_ends_the_warning(tmp_path, name):
    state, rows, keys, hint, new_rows, new_keys = HINTS[name]
    assert re.search(hint, said(preview(tmp_path, state, rows, *(f"analysis.{k}" for k in keys))))
    after = preview(tmp_path, state, new_rows or rows, *(f"analysis.{k}" for k in new_keys))
    assert after.fates["used"]
    assert not after.warnings


def test_a_variable_in_another_file_is_found_as_the_refusal_says(tmp_path):
    xr.Dataset({"sea": (("lat", "lon"), FLAT + 1)}, REGION).to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(InputError, match=r"give analysis\.grid\.file"):
        preview(tmp_path, surface(), GOOD, "analysis.grid.mask=sea")
    keys = "analysis.grid.mask=sea", f"analysis.grid.file={tmp_path}/grid.nc"
    assert preview(tmp_path, surface(), GOOD, *keys).fates == {"used": 1}


def test_each_dimension_that_the_refusal_of_one_member_names_will_do(tmp_path):
    (obs := tmp_path / "obs.csv").write_text(GOOD.replace(" / ", "\n"))
    settings = Settings(localisation=NEAR)
    with pytest.raises(InputError, match="dimension called") as refusal:
        analyse_files(save(tmp_path, [surface()]), obs, tmp_path / "out", settings)
    for dim in re.search(r"called (\w+), (\w+) or (\w+)", str(refusal.value)).groups():
        paths = save(tmp_path, [xr.concat(members(surface()), dim)])
        assert analyse_files(paths, obs, tmp_path / dim, settings).members == 3


@pytest.mark.parametrize("key", ["memory", "time", "window", "attributes"])
def test_the_examples_in_a_keys_refusal_are_accepted(key):
    with pytest.raises(InputError, match="such as") as refusal:
        load_analysis_settings([f"analysis.{key}=wrong"])
    for example in re.findall(r"such as (\{.*\}|[^\s,]+)", str(refusal.value)):
        assert getattr(load_analysis_settings([f"analysis.{key}={example}"]), key)


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("attributes.salt.units=psu", "attributes.salt"),
        ("attributes.t.unit=K", "attributes.t.unit"),
        ("variables={t: {}, s: {field: t}}", "variables.s"),
        ("variables.t.flags=[1]", "variables.t.flags"),
        ("variables.t.vertical=depth", "variables.t.vertical"),
        ("window=6h", "window"),
        ("lower_bounds.fixed=0", "lower_bounds.fixed"),
        ("localisation.vertical_radius=5", "localisation.vertical_radius"),
        ("localisation.log_pressure=true", "localisation.log_pressure"),
        ("grid.vertical=fixed", "grid.vertical"),
    ],
)
def test_a_key_without_effect_is_a_warning(tmp_path, setting, key):
    state = surface().assign(fixed=(("lat", "lon"), FLAT, {"units": "m", "positive": "up"}))
    (warning,) = preview(tmp_path, members(state, "t"), GOOD, f"analysis.{setting}").warnings
    assert warning.startswith(f"analysis.{key} has no effect: ")


def test_keys_that_have_an_effect_are_no_warning(tmp_path):
    result = run(
        tmp_path,
        members(AIR.assign(unread=AIR["t"] * 0), "t"),
        f"{HEAD},pressure,quality_flag / T,23,0,250,1,50000,3",
        NEAR | {"vertical_radius": 1, "log_pressure": True},
        fields=["t"],
        lower_bounds={"T": 0},
        variables={"t": {"flags": [3], "vertical": "pressure"}},
        attributes={"unread": {"units": "1", "comment": "any"}},
    )
    assert result.fates == ["used"]
    assert not result.warnings


def test_the_dry_run_tells_attributes_from_keys_and_guesses(tmp_path):
    state = SEA.assign_coords(time=NOON["time"], lon=SEA["lon"].values, lat=SEA["lat"].values)
    rows = f"{HEAD},depth / t,23,0,9,1,100"
    found = preview(tmp_path, state, rows, "analysis.attributes.t.units=degC")
    lines = dict(re.findall(r"(\w+): .*\((.*)\)$", found.description, re.MULTILINE))
    assert lines["Time"] == "from time:units"
    assert lines["unit"] == "from analysis.attributes.t.units"
    assert lines["grid"] == "guessed from the names lat and lon"
    assert lines["levels"].startswith("from depth:")
    assert "variable, depth, lat, lon, value, error_std: from the columns of" in found.description
    assert not found.warnings


def test_a_doubt_is_told_only_if_an_observation_depends_on_it(tmp_path):
    state = layered("depth", [1, 2, 3], [10, 9, 8]).assign(h=surface(0.0)["t"])
    rows = f"{HEAD},depth / h,23,0,1,1,"
    assert not preview(tmp_path, state, rows).warnings
    found = preview(tmp_path, state, rows + " / t,23,0,9,1,2")
    assert len(found.warnings) == 1
    settled = preview(tmp_path, state, rows + " / t,23,0,9,1,2", pasted(found)[0])
    assert "(from analysis.attributes.depth.units)" in settled.description
    assert not settled.warnings
