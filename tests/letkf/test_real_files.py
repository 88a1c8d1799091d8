"""Public files of real models and observations, and the command as their users would run it."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import Members, Settings, analyse_files
from letkf import samples


@pytest.fixture
def real(real_files, tmp_path):
    def find(name):
        path = real_files / name
        if path.suffix != ".cdl":
            return path
        if not shutil.which("ncgen"):
            pytest.skip("needs ncgen on PATH")
        subprocess.run(["ncgen", "-4", "-o", tmp_path / "made.nc", path], check=True)
        return tmp_path / "made.nc"

    return find


# Each has a field, an index into it, and that point's position by the file's own variables.
MODELS = {
    "wrfout.nc": (
        "T",
        (2, 5, 20, 30),
        lambda f, t, k, *at: (
            f["XLONG"][t][at],
            f["XLAT"][t][at],
            "pressure",
            f["P"][t, k][at] + np.float64(f["PB"][t, k][at]),
        ),
    ),
    "nemo_grid_T.nc": (
        "toce",
        (0, 1, 10, 15),
        lambda f, t, k, *at: (f["nav_lon"][at], f["nav_lat"][at], "depth", f["deptht"][k]),
    ),
    "roms_his.nc": (
        "temp",
        (1, 1, 4, 6),
        lambda f, t, k, *at: (
            f["lon_rho"][at],
            f["lat_rho"][at],
            "height",
            f["zeta"][t][at] + (f["zeta"][t][at] + 100) * f["Cs_r"][k],
        ),
    ),
    "vinth2p.nc": (
        "T",
        (1, 12, 43, 31),
        lambda f, t, k, j, i: (
            f["lon"][i],
            f["lat"][j],
            "pressure",
            1e5 * f["hyam"][k] + f["hybm"][k] * f["PS"][t, j, i],
        ),
    ),
    # EURO-CORDEX gives this corner of its domain.
    "tas_rotated_grid_EUR11.nc": ("tas", (0, 0, 0, 0), lambda *_: (-10.0639, 21.9878, "height", 2)),
    "triangular_grid_ICON.nc": (
        "S",
        (0, 1, 9000),
        lambda f, t, k, n: (
            np.degrees(f["clon"][n]),
            np.degrees(f["clat"][n]),
            "depth",
            f["depth"][k],
        ),
    ),
    "tos_ocean_bipolar_grid.nc": (
        "tos",
        (0, 120, 140),
        lambda f, t, *at: (f["lon"][at], f["lat"][at], "station", 1),
    ),
    "archv.0021_016_00_3zu.nc": (
        "u",
        (0, 3, 25, 28),
        lambda f, t, k, j, i: (f["Longitude"][i] - 360, f["Latitude"][j], "depth", f["Depth"][k]),
    ),
    "geos_c12.nc4": (
        "T",
        (0, 10, 2, 0, 11),
        lambda f, t, k, *at: (f["lons"][at], f["lats"][at], "pressure", f["lev"][k]),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_file_is_analysed_at_the_right_point(real, tmp_path, name):
    field, index, position = MODELS[name]
    paths = [tmp_path / f"m{k}.nc" for k in range(3)]
    for shift, path in zip((-1, 0, 1), paths, strict=True):
        with netCDF4.Dataset(shutil.copyfile(real(name), path), "r+") as file:
            file[field][...] = file[field][...] + shift
    with netCDF4.Dataset(paths[1]) as file:
        (lon, lat, column, vertical), mean = position(file, *index), float(file[field][index])
    row = ",".join(repr(float(each)) for each in (lon, lat, vertical, mean + 2))
    (tmp_path / "obs.csv").write_text(f"variable,lon,lat,{column},value,error_std\n{field},{row},1")

    settings = Settings(localisation={"radius": 100}, time=index[0])
    summary = analyse_files(paths, tmp_path / "obs.csv", tmp_path / "out", settings)
    assert pd.read_csv(summary.feedback)["forecast"][0] == pytest.approx(mean, abs=2e-3)
    with netCDF4.Dataset(summary.files[1]) as file:
        assert float(file[field][index]) == pytest.approx(mean + 1, abs=2e-3)


def test_darts_lorenz_96_wraps_round(real, tmp_path):
    (tmp_path / "obs.csv").write_text("variable,location,value,error_std\nstate,0.995,3,1")
    path, settings = real("dart_l96.cdl"), Settings(localisation={"radius": 0.05})
    summary = analyse_files(path, tmp_path / "obs.csv", tmp_path / "out", settings)
    before, after = (
        xr.load_dataset(p, decode_times=False)["state"] for p in (path, *summary.files)
    )
    assert list(np.flatnonzero((before != after).any(["time", "member"]))) == [0, 1, 38, 39]


@pytest.mark.parametrize(
    ("name", "variable", "count", "first"),
    [
        (
            "obs_seq.final.ascii.small",
            "ACARS_TEMPERATURE",
            10,
            {"pressure": 23950, "lon": 274.46, "error_std": 1},
        ),
        (
            "ioda_prof.cdl",
            "waterTemperature",
            436,
            {"depth": 60, "value": 18.94, "longitude": -125},
        ),
        ("argo_R13857_001.nc", "TEMP", 112, {"depth": 11.83, "value": 22.235, "latitude": 0.267}),
    ],
)
def test_a_file_of_observations_is_read(real, tmp_path, name, variable, count, first):
    state = samples.layered("z", [1, 2], [0, 0], units="Pa" if "pressure" in first else "m")
    mapping = {variable: {"field": "t", "error_std": 0.1 if "argo" in name else None}}
    table = Members(samples.save(tmp_path, [state]), Settings(variables=mapping)).observations(
        real(name)
    )
    row = table[table["variable"] == "t"].iloc[0]
    assert len(table) == count and row["left_out"] == "" and row["time"].endswith("Z")
    assert row[list(first)].to_dict() == pytest.approx(first, abs=0.01)


def test_the_command_with_a_config_an_operator_and_two_files(command, tmp_path):
    """The state holds a perturbation, as WRF's does, and the observations the whole."""
    dims, (lon, lat) = ("y", "x"), samples.skewed()
    state = xr.Dataset(
        {"T": (dims, 0 * lon, {"units": "K"})}, {"XLONG": (dims, lon), "XLAT": (dims, lat)}
    )
    paths = samples.save(tmp_path, samples.members(state))
    (tmp_path / "mine.py").write_text(
        "from da_letkf import interpolate\n"
        "def observe(ensemble, table):\n"
        "    return interpolate(ensemble.assign(theta=ensemble['T'] + 300), table)"
    )
    (tmp_path / "my.yaml").write_text("name: any\nanalysis:\n  operator: mine.py:observe")
    head = "variable,lon,lat,value,error_std\n"
    (tmp_path / "a.csv").write_text(f"{head}theta,{lon[3, 4]},{lat[3, 4]},302,1")
    (tmp_path / "<b>.csv").write_text(f"{head}theta,0,0,302,1")
    arguments = ["analyse", *paths, "--config", tmp_path / "my.yaml"]
    arguments += ["--obs", tmp_path / "a.csv", "--obs", tmp_path / "<b>.csv"]
    radius, before = ["--set", "analysis.localisation.radius=200"], set(tmp_path.iterdir())

    status, printed = command(*arguments, "--dry-run")
    assert (
        status == 2
        and "curvilinear, 7 × 9 points at XLONG" in printed
        and "Give analysis.loc" in printed
    )
    status, printed = command(*arguments, *radius, "--dry-run", "--out", tmp_path / "out")
    assert status == 0 and "theta: 1 used, 1 no forecast" in printed and "mean 2, rms 2" in printed
    assert set(tmp_path.iterdir()) == before and command(*arguments, *radius)[0] == 2

    assert command(*arguments, *radius, "--out", tmp_path / "out")[0] == 0
    assert float(xr.load_dataset(tmp_path / "out/m1.nc")["T"][3, 4]) == pytest.approx(1)
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("data:image/png") == 3 and "1 of 2 observations" in page


@pytest.mark.parametrize("shape", [("x",), ("z", "x"), ("z", "lat", "lon")])
def test_the_report_draws_any_grid_and_keeps_names_as_text(tmp_path, shape):
    name = "<i>$a^$"
    state = xr.Dataset({"t": (shape, np.zeros([3] * len(shape)), {"units": name})})
    rows = f"variable,{','.join(shape)},value,error_std\n{name},{'1,' * len(shape)}1,1"
    (tmp_path / "obs.csv").write_text(rows)
    paths, settings = (
        samples.save(tmp_path, samples.members(state)),
        Settings(variables={name: {"field": "t"}}),
    )
    summary = analyse_files(paths, tmp_path / "obs.csv", tmp_path / "out", settings, report=True)
    page = summary.report.read_text()
    assert page.count("data:image/png") == 3 and "<i>" not in page and "&lt;i&gt;" in page
