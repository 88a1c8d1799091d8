"""The commands that need no server."""

import subprocess
import sys

import numpy as np
import pandas as pd
import xarray as xr

from experiments import TINY, options, stamps

SMALL = ["bubble", *options("case.nx=20", "case.nz=11", "model.max_dt=10")]


def test_forecast_writes_cf_states_and_probes(command, tmp_path):
    assert command("forecast", *SMALL, "--until", 30, "--out", tmp_path)[0] == 0
    final = xr.load_dataset(tmp_path / "final.nc")
    assert (final["time"].item(), final.attrs["step"], final.attrs["format_version"]) == (30, 3, 1)
    assert (final["rho"].dims, final["rho"].dtype) == (("z", "x"), np.float64)
    assert final["pi_prime"].sizes == {"z_node": 12, "x_node": 20}
    assert final["x"].attrs["modulo"] == 20000 and "modulo" not in final["z"].attrs
    probes = pd.read_csv(tmp_path / "probes.csv")
    assert list(probes) == ["time", "x", "z", "p_prime"]
    assert probes["time"].tolist() == [0, 0, 10, 10, 20, 20, 30, 30]


def test_a_continued_forecast_equals_an_unbroken_one(command, tmp_path):
    command("forecast", *SMALL, "--until", 70, "--out", tmp_path / "whole")
    command("forecast", *SMALL, "--until", 30, "--out", tmp_path / "a")
    rest = ["--from", tmp_path / "a/final.nc", "--regime", "compressible", "--until", 70]
    command("forecast", *SMALL, *rest, "--out", tmp_path / "b")
    whole, continued = (xr.load_dataset(tmp_path / name / "final.nc") for name in ("whole", "b"))
    xr.testing.assert_equal(whole, continued)


def test_forecast_refuses_bad_input(command, tmp_path):
    out = ["--out", tmp_path / "a"]
    assert command("forecast", *SMALL, "--until", 30, *out)[0] == 0
    assert command("forecast", *SMALL, "--until", 30, *out)[0] == 0  # the same run again
    before, start = stamps(tmp_path), ["--from", tmp_path / "a/final.nc", "--out", tmp_path / "b"]
    for arguments, word in [
        ([*SMALL, "--until", 40, *out], "holds other files"),
        ([*SMALL, *start, "--until", 20], "30 s"),
        (["bubble", *start], "final.nc"),
        ([*SMALL, "--out", tmp_path / "a/final.nc/x"], "is a file"),
    ]:
        status, printed = command("forecast", *arguments)
        assert (status, word in printed) == (2, True), printed
    assert stamps(tmp_path) == before


def test_a_blow_up_is_never_written(command, tmp_path):
    wild = options("model.cfl=50", "case.nx=16", "case.nz=16")
    status, printed = command("forecast", "vortex", *wild, "--until", 5000, "--out", tmp_path)
    assert status == 1 and " s" in printed
    assert not (tmp_path / "final.nc").exists()


def test_run_spares_a_folder_with_other_files(command, tmp_path):
    (tmp_path / "config.yaml").write_text("case: {kind: vortex}\n")
    status, printed = command("run", tmp_path / "config.yaml", "--out", tmp_path)
    assert status == 2 and "holds other files" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["config.yaml"]


def test_a_complete_run_is_left_alone(command, finished):
    before = stamps(finished)
    for source in ["vortex", *options(*TINY)], [finished / "config.yaml"]:
        status, printed = command("run", *source, "--out", finished)
        assert status == 0 and "RMSE of the last forecast" in printed
        assert str(finished / "report.html") in printed and "server" not in printed
    assert stamps(finished) == before


def test_these_commands_never_import_prefect(finished, tmp_path):
    members = sorted((finished / "da/cycle_001/forecast").iterdir())
    commands = [
        ["status", finished],
        ["report", finished],
        ["rerun", finished],
        ["forecast", *SMALL, "--until", 10, "--out", tmp_path / "f"],
        [
            "analyse",
            *members,
            "--obs",
            finished / "observations/cycle_001.nc",
            "--out",
            tmp_path / "a",
        ],
    ]
    script = f"""
import sys
from da_flows.cli import app
app(["--help"], standalone_mode=False)
assert "numpy" not in sys.modules
for arguments in {[list(map(str, words)) for words in commands]!r}:
    assert not app(arguments, standalone_mode=False)
assert "prefect" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
    ours = xr.load_dataset(tmp_path / "a/member_001.nc")
    xr.testing.assert_equal(ours, xr.load_dataset(finished / "da/cycle_001/analysis/member_001.nc"))
