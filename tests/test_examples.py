import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from da_cycler import load_config, open_run
from experiments import run_here

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_lorenz_96_is_short_and_the_filter_takes_hold(tmp_path):
    """Its score over 1000 cycles takes minutes; tests/letkf has that for the filter alone."""
    for name in "lorenz96.py", "lorenz96.yaml":
        assert len((EXAMPLES / "lorenz96" / name).read_text().splitlines()) <= 15
    config = load_config(EXAMPLES / "lorenz96/lorenz96.yaml", ["cycling.end=1.5"])
    scores = run_here(config, tmp_path).scores.query("stage == 'analysis' and cycle > 20")
    assert scores["error_of_mean"].mean() < 0.5  # half the observations' error


@pytest.mark.server  # not for a server, but it downloads and compiles, and is as slow as one
@pytest.mark.skipif(not shutil.which("nf-config"), reason="needs gfortran and libnetcdff-dev")
def test_the_fortran_ocean_builds_and_cycles(tmp_path):
    folder = shutil.copytree(
        EXAMPLES / "qg", tmp_path / "qg", ignore=shutil.ignore_patterns("build")
    )
    subprocess.run([sys.executable, folder / "prepare.py", "--spin-up", "400"], check=True)
    settings = ["cycling.end=15", "ensemble.size=5", "observations.error_std=0.05"]
    run = open_run(
        run_here(load_config(folder / "qg.yaml", settings), tmp_path / "run", True).run.root
    )
    errors = run.scores.query("cycle == 3 and stage == 'forecast'").set_index("arm")[
        "error_of_mean"
    ]
    assert errors["da"] < errors["noda"] / 2
    assert run.forecast["psi"].shape == (2, 3, 5, 129, 129)
