"""Folders with names that the netCDF library cannot take."""

import os
import shutil

import pytest
import xarray as xr

from da_cycler import open_run
from experiments import results, run_here, tiny
from letkf.samples import contents, noisy
from own_models import ring

pytestmark = pytest.mark.parametrize(
    "name", [os.fsdecode(b"m\xe9t\xe9o"), "back\\slash"], ids=["latin1", "backslash"]
)


def test_a_moved_run_can_be_looked_at(tmp_path, command, name):
    root = run_here(ring(tmp_path, "function", "cycling.end=2"), tmp_path / "run").run.root
    expected = open_run(root).analysis.load()
    moved = root.rename(tmp_path / name)
    xr.testing.assert_identical(open_run(moved).analysis.load(), expected)
    assert [command(word, moved)[0] for word in ("report", "status")] == [0, 0]


def test_a_large_run_can_be_made_there(tmp_path, name):
    config = tiny("arms=[da]", "cycling.end=10", "analysis.memory=1kB")
    run_here(config, tmp_path / name, report=True)
    assert results(tmp_path / name) == results(run_here(config, tmp_path / "plain").run.root)


@pytest.mark.parametrize("kind", ["function", "command"])
def test_a_users_model_can_run_there(tmp_path, name, kind):
    config = ring(tmp_path, kind, "cycling.end=4")
    run_here(config, tmp_path / name, report=True)
    assert results(tmp_path / name) == results(run_here(config, tmp_path / "plain").run.root)


def test_files_there_can_be_analysed(tmp_path, command, name):
    (plain := tmp_path / "plain").mkdir()
    noisy(plain, members=3, shape=(2, 8, 10))
    odd = shutil.copytree(plain, tmp_path / name)
    settings = ["--set", "analysis.localisation.radius=300"]
    settings += ["--set", "analysis.adaptive_inflation=0.1"]
    for folder, obs in (plain, "obs.csv"), (odd, f"{name}.csv"):
        given = [*sorted(folder.glob("*.nc")), "--obs", (folder / "obs.csv").rename(folder / obs)]
        assert command("analyse", *given, *settings, "--out", folder / "a")[0] == 0
        given += ["--inflation", folder / "a/inflation.nc"]
        assert command("analyse", *given, *settings, "--out", folder / "b")[0] == 0
    ours = shutil.copy(odd / "b/m1.nc", tmp_path)
    xr.testing.assert_equal(contents(ours), contents(plain / "b/m1.nc"))
