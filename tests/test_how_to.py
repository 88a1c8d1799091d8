"""The manual's commands, configs and functions for users, taken from its pages."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.main import get_command
from typer.testing import CliRunner

from da_cycler import load_config, open_run
from da_cycler.config.analysis_only import load_analysis_settings
from da_cycler.config.yaml_text import dump_yaml, parse_yaml
from da_flows.cli import app
from experiments import options, run_here, tiny
from manual import ROOT, blocks
from servers import environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OCEAN = """
import shutil, sys, netCDF4
source, target, hours, viscosity = sys.argv[1:]
with netCDF4.Dataset(shutil.copyfile(source, target), "r+") as file:
    file["psi"][:] /= 1 + float(viscosity) * float(hours)
"""
# In place of dask-jobqueue and a batch system, this starts a worker on the loopback interface.
JOB_QUEUE = """
from distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, **options):
        super().__init__(n_workers=0, processes=False, protocol="tcp", host="127.0.0.1",
                         dashboard_address="127.0.0.1:0", threads_per_worker=1)

    def scale(self, n=1, jobs=None):
        return super().scale(n)

    def wait_for_workers(self, count):
        return super().wait_for_workers(1)
"""


def commands(page):
    """The words of each `cycler` command. A synopsis in brackets gives all its options."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    lines = [re.sub(r"\[(--.*?)\]", r"\1", line).replace(" N | ", " 2 ") for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cycler ")]


def test_each_command_has_the_options_that_the_manual_gives_it():
    every = [words for page in PAGES for words in commands(page)]
    assert len(every) > 20
    for words in every:
        command = get_command(app)
        while hasattr(command, "commands"):
            command, words = command.commands[words[0]], words[1:]
        command.make_context("cycler", words)  # which parses them, and runs nothing


def test_the_four_ways_of_balancing_side_by_side(tmp_path):
    ((_, source, *words),) = commands("docs/balancing.md")
    small = ["case.nx=16", "case.nz=12", "ensemble.size=3", "cycling.end=50"]
    job = run_here(load_config(source, [*words[1::2], *small]), tmp_path)
    assert set(job.scores["arm"]) == {"da", "dab", "iau", "dfi"}


def test_an_own_case(tmp_path, monkeypatch):
    example = shutil.copytree(
        ROOT / "examples/density_current", tmp_path / "examples/density_current"
    )
    monkeypatch.chdir(tmp_path)
    single, (_, twin) = commands("docs/own_case.md")
    small = ["case.nx=32", "case.nz=8"]
    done = CliRunner().invoke(app, [*single, *options(*small), "--until", "20"])
    assert done.exit_code == 0, done.output
    assert xr.load_dataset("current/final.nc")["rho_w"].sum() < 0  # the cold blob falls

    shutil.copy(example / "density_current.py", "my_case.py")
    (tmp_path / "mine.yaml").write_text(*blocks("docs/own_case.md", "yaml"))
    small += ["ensemble.size=3", "cycling={first: 8, interval: 8, end: 8}"]
    for number, source in enumerate([twin, "mine.yaml"]):
        job = run_here(load_config(source, small), tmp_path / str(number))
        assert np.isfinite(job.scores["rmse"]).all()


@pytest.fixture
def ocean(tmp_path):
    """The page's config, beside a program, a function and states such as it describes."""
    (tmp_path / "members").mkdir()
    random = np.random.default_rng(0)
    for name in "truth", "members/a", "members/b":
        psi = xr.DataArray(random.normal(size=(10, 10)), {"y": range(10), "x": range(10)})
        psi.to_dataset(name="psi").to_netcdf(tmp_path / f"{name}.nc")
    (tmp_path / "ocean").write_text(f"#!{sys.executable}{OCEAN}")
    (tmp_path / "ocean").chmod(0o755)
    (tmp_path / "ocean.py").write_text(*blocks("docs/own_model.md", "python"))
    (tmp_path / "ocean.yaml").write_text(blocks("docs/own_model.md", "yaml")[0])
    return tmp_path / "ocean.yaml"


@pytest.mark.parametrize("code", [[], ["model.command=null", "model.function=ocean.py:forecast"]])
def test_an_own_model(ocean, code, monkeypatch):
    monkeypatch.chdir(ocean.parent)
    config = load_config(ocean, ["cycling.end=6", "model.parameters.viscosity=0.5", *code])
    run = open_run(run_here(config, "run").run.root)
    np.testing.assert_array_equal(run.truth["psi"][-1], xr.load_dataset("truth.nc")["psi"] / 4)


def test_an_own_model_with_dates(ocean):
    first, dated = (parse_yaml(text, "") for text in blocks("docs/own_model.md", "yaml"))
    ocean.write_text(dump_yaml(first | dated))
    assert load_config(ocean).cycling.cycles == 40


def test_the_names_and_the_operator_of_observations(tmp_path):
    page, code = "docs/analyse_observations.md", {}
    (tmp_path / "my.yaml").write_text(blocks(page, "yaml")[0])
    assert load_analysis_settings([], tmp_path / "my.yaml").variables["air_temp"].field == "t"

    exec(blocks(page, "python")[-1], code)
    ones = xr.DataArray(np.ones((2, 3)), {"x": [0.0, 1.0, 2.0]}, ["member", "x"])
    ensemble = xr.Dataset({"P": 1e3 * ones, "PB": 99e3 * ones, "T": -10 * ones})
    table = pd.DataFrame({"variable": ["temperature"], "x": 0.5, "value": 0.0, "error_std": 1.0})
    np.testing.assert_allclose(code["observe"](ensemble, table), 290)


@pytest.mark.server
def test_a_run_on_a_cluster(tmp_path):
    (script,) = blocks("docs/operating.md", "python")
    (tmp_path / "dask_jobqueue.py").write_text(JOB_QUEUE)
    # A file comes before a built-in name, so this is the page's bubble on a small grid.
    config = tiny("arms=[da]", "cycling.end=10", case="bubble")
    (tmp_path / "bubble").write_text(dump_yaml(config.model_dump(mode="json")))
    command = [sys.executable, "-c", script.replace("/shared/", "")]
    env = environment(tmp_path / "home", DASK_TEMPORARY_DIRECTORY=str(tmp_path))
    done = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert set(open_run(tmp_path / "runs/bubble").scores["stage"]) == {"forecast", "analysis"}
