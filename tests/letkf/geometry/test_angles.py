"""Fields that are directions."""

import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import Settings, analyse, analyse_files, preview_files
from letkf.samples import LON, run, surface

HEAD = "variable,lon,lat,value,error_std / "
FROM = {"standard_name": "wind_from_direction", "units": "degree"}


def states(directions, name="d", **attrs):
    return [
        surface(float(k), "h").merge(surface(direction, name, **attrs))
        for k, direction in enumerate(directions)
    ]


@pytest.mark.parametrize(("turn", "units"), [(360, "degrees"), (2 * np.pi, "rad")])
@pytest.mark.parametrize("start", [0, -0.5])
@pytest.mark.parametrize("options", [{}, {"relaxation": {"rtpp": 0.3, "rtps": 0.5}}])
def test_the_analysis_turns_with_the_compass(turn, units, start, options):
    """Directions about the cut are analysed like plain numbers that are far from it."""
    random = np.random.default_rng(0)
    plain, value = random.normal(0, turn / 20, (8, 12)), random.normal(0, turn / 20, 9)
    table = pd.DataFrame({"variable": "d", "x": random.uniform(0, 11, 9), "error_std": turn / 30})
    settings = Settings(localisation={"radius": 4}, outlier_threshold=4, **options)

    def turned(values):
        return values % turn + start * turn

    def analysed(values, observed, **attrs):
        ensemble = xr.Dataset({"d": (("member", "x"), values, attrs)})
        return analyse(ensemble, table.assign(value=observed), settings)

    right = analysed(plain, value)
    found = analysed(turned(plain), turned(value) % turn, **FROM | {"units": units})
    np.testing.assert_allclose(found.ensemble["d"], turned(right.ensemble["d"]), atol=1e-9)
    for stage in "forecast", "analysis":
        np.testing.assert_allclose(found.feedback[stage], turned(right.feedback[stage]), atol=1e-9)
        spread = f"{stage}_spread"
        np.testing.assert_allclose(found.feedback[spread], right.feedback[spread], atol=1e-9)
    assert not found.warnings


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("d", {"standard_name": "sea_surface_wave_to_direction"}),
        ("d", {"standard_name": "direction_of_sea_ice_velocity", "units": "degrees"}),
        ("d", {"long_name": "Peak wave direction", "units": "Degree true"}),
        ("wdir", {"units": "deg"}),
        ("d", {"modulo": 360}),
    ],
)
def test_a_direction_is_known_by_its_attributes(tmp_path, name, attrs):
    result = run(tmp_path, states([350, 0, 10], name, **attrs), HEAD + "h,22,0,0,1")
    assert result.after[name].sel(lon=22, lat=0) == pytest.approx(355) and not result.warnings


def test_another_angle_is_a_number_with_a_warning_if_its_members_are_far_apart(tmp_path):
    spread = {"standard_name": "sea_surface_wave_directional_spread", "units": "degree"}
    result = run(tmp_path, states([0, 1, 2], **spread), HEAD + "h,22,0,-3,1")
    assert result.after["d"].min() == pytest.approx(-1) and not result.warnings
    apart, text = states([350, 0, 10], units="degrees"), HEAD + "h,22,0,0,1"
    assert "analysis.attributes.d.modulo=360" in run(tmp_path, apart, text).warnings
    for modulo in 0, 360:
        result = run(tmp_path, apart, text, attributes={"d": {"modulo": modulo}})
        assert not result.warnings
        assert np.isclose(result.after["d"].sel(lon=22, lat=0), 355) == bool(modulo)


def test_interpolation_and_departures_go_the_short_way(tmp_path):
    across = [(np.where(LON < 22.5, 350, 10) + k) % 360 for k in (-10, 0, 10)]
    rows = "d,22.25,0,5,10 / d,22.75,0,999,10 / d,22.75,0,-999,10"
    result = run(tmp_path, states(across, **FROM), HEAD + rows)
    assert result.fates == ["used", "missing value", "missing value"]
    assert result.forecast == pytest.approx([355, 5, 5]) and "2 of 3 d rows" in result.warnings
    assert 359 < result.feedback["analysis"][0] < 360
    files = [tmp_path / f"m{k}.nc" for k in range(3)]
    settings = Settings(localisation={"radius": 250})
    dry = preview_files(files, tmp_path / "obs.csv", settings)
    assert "observed minus forecast: mean 10, rms 10" in dry.description
    assert "direction: 0 to 360" in dry.description


def test_a_valid_range_says_where_the_cut_is(tmp_path):
    signed = states([0, 10, 20], valid_range=[-180.0, 180.0], **FROM)
    result = run(tmp_path, signed, HEAD + "d,22,0,330,10")
    assert result.after["d"].sel(lon=22, lat=0) == pytest.approx(-10) and not result.warnings


def test_era5s_packed_wave_directions(real_files, tmp_path):
    paths = [tmp_path / f"m{k}.nc" for k in range(3)]
    for shift, path in zip((-10, 0, 10), paths, strict=True):
        source = real_files / "ERA5_DutchCoast.nc"
        with netCDF4.Dataset(shutil.copyfile(source, path), "r+") as file:
            field = file["mwd"][0]
            file["mwd"][0] = (field - field[2, 3] + 358 + shift) % 360
            lon, lat = file["longitude"][3], file["latitude"][2]
    (tmp_path / "o.csv").write_text(f"variable,lon,lat,value,error_std\nmwd,{lon},{lat},18,10")
    settings = Settings(time=0, localisation={"radius": 200})
    summary = analyse_files(paths, tmp_path / "o.csv", tmp_path / "out", settings)
    after = [float(xr.load_dataset(path)["mwd"][0, 2, 3]) for path in summary.files]
    assert after == pytest.approx(8 + np.sqrt(50) * np.arange(-1, 2), abs=0.02)


@pytest.mark.parametrize(
    ("name", "attrs", "middle"),
    [
        ("a", {"long_name": "nadir angle", "units": "degrees"}, 1),
        ("dp", {"long_name": "dew point", "units": "degrees"}, 1),
        ("turn", {"long_name": "change of wind direction", "units": "degrees"}, 1),
        ("phase", {"units": "rad"}, 20),
        ("heading", {"units": "degrees"}, 800),
    ],
)
def test_an_angle_that_is_no_direction_is_not_wrapped(tmp_path, name, attrs, middle):
    given = states([middle - 1, middle, middle + 1], name, **attrs)
    result = run(tmp_path, given, HEAD + f"{name},22,0,{middle - 4},1")
    assert result.after[name].sel(lon=22, lat=0) == pytest.approx(middle - 2)
    assert result.fates == ["used"] and not result.warnings


def test_a_phase_that_may_wrap_is_doubted_until_its_period_is_given(tmp_path):
    given, text = states([2 * np.pi - 0.1, 0, 0.1], "phase", units="rad"), HEAD + "h,22,0,0,1"
    assert "analysis.attributes.phase.modulo=6.2831853 " in run(tmp_path, given, text).warnings
    result = run(tmp_path, given, text, attributes={"phase": {"modulo": 6.2831853}})
    assert result.after["phase"].sel(lon=22, lat=0) == pytest.approx(2 * np.pi - 0.05)
    assert not result.warnings


def test_an_angle_is_not_said_to_be_a_temperature(tmp_path):
    for units, said in ("degree", False), ("degC", True):
        warnings = run(tmp_path, states([29, 30, 31], units=units), HEAD + "d,22,0,303,1").warnings
        assert "standard deviations" in warnings and ("were in K" in warnings) == said
