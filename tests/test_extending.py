"""The manual's recipes for changing the source, applied to a copy of it."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from experiments import results, run_here, tiny
from manual import ROOT, apply, blocks
from own_models import ring

FOLDERS = ["model", "letkf", "cycler", "flows"]
# One process makes all the runs, since starting it takes longer than they do.
RUNS = """
from pathlib import Path

from da_cycler.report.status import status
from da_cycler.forms.schemas import form
from experiments import run_here, tiny
from own_models import ring

for name, config in {
    "plain": tiny(),
    "own": ring(Path("ring").absolute(), "function"),
    "case": tiny("arms=[da]", case="cold_bubble"),
    "taper": tiny("arms=[da]", "analysis.localisation.taper=boxcar"),
    "model": tiny("arms=[noda, da]", "model.persistence=true"),
    "pruned": tiny("storage.keep_cycles=1"),
    "balancing": tiny("arms=[dab, dab2]", "repeated.steps=3", "model.max_dt=1"),
}.items():
    status(run_here(config, Path(name), report=name == "balancing").run.root)
    Path(name, "form.txt").write_text(ascii(form(config, name)))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    source, runs = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("runs")
    for folder in *FOLDERS, "configs":
        shutil.copytree(ROOT / folder, source / folder)  # with the kernels that are compiled so far
    for block in blocks("docs/extending.md") + blocks("docs/balancing.md", "(?:python|diff)"):
        apply(block, source)
    path = os.pathsep.join(map(str, [*(source / folder for folder in FOLDERS), ROOT / "tests"]))
    env = os.environ | {"PYTHONPATH": path, "PREFECT_HOME": str(source / "prefect")}
    command = [sys.executable, "-c", RUNS]
    done = subprocess.run(command, cwd=runs, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return runs


def member(run, arm, cycle, stage, number=0):
    return xr.load_dataset(run / arm / f"cycle_{cycle:03d}/{stage}/member_{number:03d}.nc")


def test_no_recipe_changes_a_result_or_a_fingerprint_of_either_model(runs, tmp_path):
    for name, config in ("plain", tiny()), ("own", ring(runs / "ring", "function")):
        before = results(run_here(config, tmp_path / name).run.root)
        assert before and before.items() <= results(runs / name).items()
    assert "repeated" not in (runs / "own/config.yaml").read_text()


def test_a_case(runs):
    assert member(runs / "case", "da", 1, "forecast")["rho_w"].sum() < 0  # cold air sinks


def test_a_taper(runs):
    boxcar, gaussian = runs / "taper", runs / "plain"
    for stage, is_same in ("forecast", True), ("analysis", False):
        assert member(boxcar, "da", 1, stage).equals(member(gaussian, "da", 1, stage)) == is_same


def test_a_kind_of_model(runs):
    analysis = member(runs / "model", "da", 2, "analysis")
    forecast = member(runs / "model", "da", 3, "forecast")
    np.testing.assert_array_equal(forecast["rho_u"], analysis["rho_u"])
    assert (analysis["time"], forecast["time"]) == (20, 30)
    assert "The flow does not move." in (runs / "model/form.txt").read_text()


@pytest.mark.parametrize(("run", "field"), [("plain", "rho_u"), ("own", "u")])
def test_a_kind_of_step(runs, run, field):
    members = [member(runs / run, "da", 2, "forecast", number)[field] for number in range(3)]
    mean = xr.load_dataset(runs / run / "da/cycle_002/mean.nc")[field]
    np.testing.assert_array_equal(mean, np.mean(members, axis=0))


def test_a_kind_of_step_reads_its_states_before_they_are_pruned(runs):
    pruned, whole = (runs / run / "da/cycle_001" for run in ("pruned", "plain"))
    assert not list(pruned.glob("forecast/*.nc"))
    assert (pruned / "mean.nc").read_bytes() == (whole / "mean.nc").read_bytes()


def test_a_way_of_balancing(runs):
    run = runs / "balancing"
    assert member(run, "dab", 1, "balanced")["time"] == pytest.approx(11)
    assert member(run, "dab2", 1, "balanced")["time"] == pytest.approx(13)
    assert "dab2" in (run / "report.html").read_text()
    assert "How many blending steps." in (run / "form.txt").read_text()
