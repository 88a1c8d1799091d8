"""Analyses of NetCDF files, as they come."""

import os
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_flows import cli
from da_letkf import InputError, Settings, analyse, analyse_files
from letkf import plain


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ensemble():
    return plain.staggered(3, nx=6, nz=4)


@pytest.fixture
def observations(ensemble):
    table = plain.scattered(ensemble, 10)
    table.to_csv("obs.csv", index=False)
    return table


def save(ensemble, **options):
    paths = [f"m{k}.nc" for k in range(ensemble.sizes["member"])]
    for k, path in enumerate(paths):
        ensemble.isel(member=k).to_netcdf(path, **options)
    return paths


def load(paths, **options):
    states = [xr.load_dataset(path, **options) for path in paths]
    return xr.concat(states, "member", data_vars="all")


def description(path):
    """All but the values and the history."""
    with netCDF4.Dataset(path) as file:
        variables = {
            name: (v.dimensions, v.dtype, str(v.__dict__), v.filters())
            for name, v in file.variables.items()
        }
        attrs = {key: value for key, value in file.__dict__.items() if key != "history"}
        return file.file_format, str(file.dimensions), variables, attrs


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_each_output_is_its_input_with_the_analysis_in_place(
    tmp_path, ensemble, observations, format
):
    def as_a_model_writes(data):
        data = data.isel(z=slice(None, None, -1)).expand_dims("time")
        return data.assign(
            u=data["u"].transpose(..., "x", "z").astype(np.float32).assign_attrs(units="m/s"),
            cloudy=(ensemble["u"] > 3).astype(np.int32),
            orography=("x", np.arange(6.0)),
            gain=("member", [1.0, 2.0, 4.0]),
            model="mine",
        ).assign_attrs(history="spun up", title="Run")

    ensemble["u"] = ensemble["u"].astype(np.float32).astype(float)
    paths = save(as_a_model_writes(ensemble), format=format, unlimited_dims=["time"])
    before = [(tmp_path / path).read_bytes() for path in paths]
    summary = analyse_files(paths, "obs.csv", "out")

    expected = as_a_model_writes(plain.analyse(ensemble, observations, plain.in_cells(11)))
    for k, (path, output) in enumerate(zip(paths, summary.files, strict=True)):
        result = xr.load_dataset(output)
        xr.testing.assert_allclose(result, expected.isel(member=k), rtol=2e-7)
        plain.assert_close(result["P"], expected["P"].isel(member=k))
        assert description(output) == description(path)
        earlier, added = result.attrs["history"].split("\n")
        assert earlier == "spun up" and "3 members with 10 observations" in added
    assert before == [(tmp_path / path).read_bytes() for path in paths]
    assert (summary.fields, summary.fates, summary.warnings) == (["u", "P", "pi"], {"used": 10}, [])


@pytest.mark.parametrize("name", ["member", "realization"])
def test_one_file_with_a_member_dimension(ensemble, observations, name):
    ensemble.transpose("z", "member", ...).rename(member=name).to_netcdf("all.nc")
    analyse_files("all.nc", "obs.csv", "out")
    result = xr.load_dataset("out/all.nc").rename({name: "member"}).transpose("member", ...)
    xr.testing.assert_equal(result, analyse(ensemble, observations).ensemble)


def test_outputs_keep_their_paths_below_the_common_folder(tmp_path, ensemble, observations):
    paths = [tmp_path / "run" / f"mem{k}" / "restart.nc" for k in range(3)]
    for saved, path in zip(save(ensemble), paths, strict=True):
        path.parent.mkdir(parents=True)
        (tmp_path / saved).rename(path).chmod(0o444)
    analyse_files(paths, "obs.csv", "out")
    written = sorted(
        p.relative_to(tmp_path / "out").as_posix() for p in (tmp_path / "out").rglob("*.*")
    )
    assert written == ["feedback.csv", "mem0/restart.nc", "mem1/restart.nc", "mem2/restart.nc"]


def test_staggered_longitudes_share_a_column_and_need_not_name_their_dimension():
    rng = np.random.default_rng(0)
    fields = {"h": ("member", "j", "i"), "u": ("member", "j", "i_u")}
    ensemble = xr.Dataset(
        {name: (dims, rng.normal(size=(3, 2, 4))) for name, dims in fields.items()}
    )
    ensemble["geo_y"] = ("j", [10, 20.0], {"units": "degrees_north"})
    ensemble["lon_h"] = ("i", np.arange(4) * 90.0)
    ensemble["lon_u"] = ("i_u", np.arange(4) * 90.0 + 45)
    rows = [("h", -45, 10, 0, 1), ("u", -45, 15, 0, 1)]
    plain.table(*rows, columns="variable Longitude Lat value error_std").to_csv("obs.csv")
    analyse_files(save(ensemble), "obs.csv", "out", Settings(localisation={"radius": 5000}))
    expected = [ensemble["h"][:, 0, [3, 0]].mean(), ensemble["u"][:, :, 3].mean()]
    np.testing.assert_allclose(pd.read_csv("out/feedback.csv")["forecast"], expected)


@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -999.0, "dtype": "float32"},
        {"_FillValue": None, "missing_value": 1e20},
        {"_FillValue": -32767, "dtype": "int16", "scale_factor": 1e-3, "add_offset": 3.0},
    ],
)
def test_land_keeps_its_fill_value(ensemble, encoding):
    ensemble["u"][:, 1, 2] = np.nan
    paths = save(ensemble, encoding={"u": encoding})
    table = plain.table(("u", 50.0, 10.5, 5.0, 0.5), ("u", 250 / 3, 10.5, 5.0, 0.5))
    table.to_csv("obs.csv")
    summary = analyse_files(paths, "obs.csv", "out")
    assert summary.fates == {"used": 1, "masked": 1}

    expected = plain.analyse(load(paths).fillna(0), table[:1], plain.in_cells(11))["u"]
    plain.assert_close(load(summary.files)["u"], expected.where(ensemble["u"].notnull()), 5.1e-4)
    before, after = (load(p, mask_and_scale=False)["u"][:, 1, 2] for p in (paths, summary.files))
    xr.testing.assert_identical(after, before)


@pytest.mark.parametrize(
    ("attrs", "target", "bound", "stored"),
    [
        ({"_FillValue": -128}, 99.0, None, 127),
        ({"_FillValue": -128}, -99.0, None, -127),
        ({"_FillValue": 127}, 99.0, None, 126),
        ({"_FillValue": 50}, 5.02, None, 51),
        ({"_FillValue": 50}, 4.98, None, 49),
        ({"_FillValue": -1, "_Unsigned": "true"}, 99.0, None, -2),
        ({"valid_range": np.int8([0, 100])}, 99.0, None, 100),
        ({}, -99.0, 0.01, 1),
    ],
)
def test_a_packed_value_never_wraps_round_or_turns_into_land(attrs, target, bound, stored):
    numbers = np.int8([[10, 10], [20, 20], [30, 30]])
    xr.Dataset({"q": (("member", "x"), numbers, attrs | {"scale_factor": 0.1})}).to_netcdf("all.nc")
    plain.table(("q", 0, target, 1e-6), columns="variable x value error_std").to_csv("obs.csv")
    settings = Settings(lower_bounds={} if bound is None else {"q": bound})
    summary = analyse_files("all.nc", "obs.csv", "out", settings)
    assert (xr.load_dataset("out/all.nc", mask_and_scale=False)["q"][:, 0] == stored).all()
    clipped = any("beyond what its type" in warning for warning in summary.warnings)
    assert clipped == (abs(target) == 99 and bound is None)
    in_the_file = xr.load_dataset("out/all.nc")["q"][:, 0].mean()
    np.testing.assert_allclose(pd.read_csv(summary.feedback)["analysis"], in_the_file)


def test_the_feedback_lists_every_observation_and_keeps_text_as_text(tmp_path, ensemble):
    rows = ["=1+1,u,50,3.5,1,1", "noon,u,50,3.5,#N/A,1", "noon,P,50,-9,1,1", "noon,P,50,3.5,-1,1"]
    (tmp_path / "obs.csv").write_text("\n".join(["time,variable,x,z,value,error_std", *rows]))
    summary = analyse_files(save(ensemble), "obs.csv", "out")
    feedback = pd.read_csv(summary.feedback)
    assert list(feedback["fate"]) == ["used", "missing value", "outside domain", "used"]
    assert list(feedback["row"]) == [2, 3, 4, 5] and feedback["time"][0] == "'=1+1"
    np.testing.assert_allclose(feedback["analysis"][0], load(summary.files)["u"][:, 0, 1].mean())
    assert "2 different times" in summary.warnings[0]


def test_with_no_usable_observation_the_members_are_copied_with_a_warning(ensemble):
    plain.table().to_csv("obs.csv")
    paths = save(ensemble)
    summary = analyse_files(paths, "obs.csv", "out", Settings(inflation=2))
    xr.testing.assert_equal(load(summary.files), load(paths))
    assert summary.fates == {"used": 0} and "No observation" in summary.warnings[0]


def refused(tmp_path, paths, message, out="new/out"):
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=message):
        analyse_files(paths, "obs.csv", out)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m: m.assign(P=m["P"].where(m.x != 50, np.inf)),
            "'P' is missing or not finite at z = 3.5, x = 50",
        ),
        (lambda m: m.isel(x=slice(5)), r"grids differ: 'u' is on \(z: 4, x: 5\)"),
        (lambda m: m.assign_coords(z=m.z + 1), "grids differ: the coordinate 'z' has 4.5, but 3.5"),
        (lambda m: m.drop_vars("pi"), "'pi' is missing"),
        (lambda m: m.assign_attrs(format_version=2), "format_version 2"),
    ],
)
def test_a_member_unlike_the_others_is_refused(tmp_path, ensemble, observations, change, message):
    paths = save(ensemble)
    change(ensemble.isel(member=1)).to_netcdf("m1.nc")
    refused(tmp_path, paths, rf"^m1\.nc.*{message}")


@pytest.mark.parametrize(
    "format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_truncated_member_is_refused(tmp_path, ensemble, observations, format, unlimited):
    paths = save(
        ensemble.expand_dims("time"), format=format, engine="netcdf4", unlimited_dims=unlimited
    )
    whole = (tmp_path / "m2.nc").read_bytes()
    for length in (len(whole) - 1, len(whole) // 2, 40):
        (tmp_path / "m2.nc").write_bytes(whole[:length])
        refused(tmp_path, paths, r"m2\.nc is truncated")


def test_wrong_lists_of_members_are_refused(tmp_path, ensemble, observations):
    paths = save(ensemble)
    refused(tmp_path, paths[:1], "m0.nc: an analysis needs at least two members")
    refused(tmp_path, [*paths, "obs.csv"], "obs.csv is not a NetCDF file")
    refused(tmp_path, [*paths, "absent.nc"], "absent.nc cannot be read")
    refused(tmp_path, [*paths, tmp_path / "m0.nc"], "m0.nc is given twice")
    refused(tmp_path, paths * 334, "1002 members, and the limit is 1000")


def test_a_missing_position_names_the_files_own_columns(tmp_path, ensemble, observations):
    observations.rename(columns={"x": "east"}).to_csv("obs.csv", index=False)
    refused(tmp_path, save(ensemble), "obs.csv: the column 'x' .* it has variable, z, east, value")


def test_nothing_is_overwritten(tmp_path, ensemble, observations):
    paths = save(ensemble)
    for out in (".", "new/.."):
        refused(tmp_path, paths, "nothing is ever overwritten", out)
    refused(tmp_path, paths, "obs.csv is a file", "obs.csv/out")


def test_an_ensemble_too_large_is_refused_before_it_is_read(tmp_path):
    with netCDF4.Dataset("huge.nc", "w") as file:
        for dim, size in {"member": 900, "z": 10**6, "x": 10**6}.items():
            file.createDimension(dim, size)
        file.createVariable("u", "f8", ("member", "z", "x"), chunksizes=(1, 100, 100))
    plain.table(("u", 1, 1, 1, 1)).to_csv("obs.csv")
    refused(tmp_path, ["huge.nc"], r"huge\.nc needs about .* GB of memory")


def test_a_full_disk_is_refused_at_once(tmp_path, ensemble, observations, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage._replace(free=1000))
    refused(tmp_path, save(ensemble), "GB on the disk")


def test_an_interrupted_analysis_leaves_nothing(tmp_path, ensemble, observations):
    def interrupt(done, total):
        if list(tmp_path.glob("out/*/results/m1.nc")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyse_files(save(ensemble), "obs.csv", "out", progress=interrupt)
    assert not (tmp_path / "out").exists()


def test_a_curvilinear_grid_takes_positions_as_indices():
    j, i = np.indices((3, 4))
    coords = {"lon": (("ny", "nx"), i + 0.3 * j), "lat": (("ny", "nx"), j - 0.3 * i)}
    values = np.array([10.0 * j + i - 1, 10.0 * j + i + 1])
    ensemble = xr.Dataset({"h": (("member", "ny", "nx"), values)}, coords)
    plain.table(("h", 2.5, 0.25, 7, 2), columns="variable nx ny value error_std").to_csv("obs.csv")
    feedback = pd.read_csv(analyse_files(save(ensemble), "obs.csv", "out").feedback)
    assert feedback["forecast"][0] == pytest.approx(5) and 5.6 < feedback["analysis"][0] < 5 + 2 / 3


def test_the_command(ensemble, observations):
    paths = save(ensemble)
    pd.concat([observations, observations[:2]]).to_csv("obs.csv")
    options = ["--obs", "obs.csv", "--out", "[bold]out", "--set", "analysis.localisation.size=3"]
    command = [sys.executable, "-X", "importtime", "-m", "da_flows", "analyse", *paths, *options]
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0 and "prefect" not in done.stderr
    for line in ("100%", "10  used", "2  duplicate", "[bold]out/feedback.csv"):
        assert line in done.stdout
    expected = plain.analyse(ensemble, observations, plain.in_cells(3))
    plain.assert_close(load(f"[bold]out/{path}" for path in paths), expected)


def test_the_command_refuses_with_status_2(ensemble, observations, monkeypatch, capsys):
    observations.assign(error_std=0).to_csv("obs.csv")
    arguments = ["analyse", *save(ensemble), "--obs", "obs.csv", "--out", "out"]
    monkeypatch.setattr(sys, "argv", ["cycler", *arguments])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "obs.csv, row 2: error_std is 0" in capsys.readouterr().err
