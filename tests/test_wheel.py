"""The product as a user installs it."""

import os
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from experiments import TINY, options


@pytest.mark.server
def test_the_wheel_runs_in_any_folder(tmp_path):
    root = Path(__file__).parents[1]
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {top for top in tops if "dist-info" not in top} == {
        *("da_model", "da_letkf", "da_cycler", "da_flows")
    }

    # A new environment that borrows the dependencies, but not the checkout.
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    install = ["--python", venv / "bin/python", "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    # Users have a model.py and flows of their own.
    (tmp_path / "model.py").write_text("raise SystemExit(9)")
    (tmp_path / "flows").mkdir()
    env = os.environ | {"PREFECT_HOME": str(tmp_path / "home")}
    command = [venv / "bin/cycler", "run", "vortex", *options(*TINY)]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "temporary Prefect server" in done.stdout and "vortex: 100%" in done.stdout
    assert done.stderr.count("Compiling the model's kernels") == 1
    assert done.stderr.count("Compiling the LETKF's kernels") == 1
    assert (tmp_path / "runs/vortex/report.html").exists()
    assert list(packages.glob("da_model/**/*.nbi")), "it ran the checkout's code"
