import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from da_cycler import load_config, open_run
from experiments import cycler, run_here

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_lorenz_96_is_short_and_the_filter_takes_hold(tmp_path):
    """Its score over 1000 cycles takes minutes; tests/letkf has that for the filter alone."""
    for name in "lorenz96.py", "lorenz96.yaml":
        assert len((EXAMPLES / "lorenz96" / name).read_text().splitlines()) <= 15
    config = load_config(EXAMPLES / "lorenz96/lorenz96.yaml", ["cycling.end=1.5"])
    scores = run_here(config, tmp_path).scores.query("stage == 'analysis' and cycle > 20")
    assert scores["error_of_mean"].mean() < 0.5  # half the observations' error


def test_the_soundings_are_read_by_the_reader_in_the_manual(tmp_path):
    folder = shutil.copytree(EXAMPLES / "soundings", tmp_path / "soundings")
    manual = (EXAMPLES.parent / "docs/analyse_observations.md").read_text()
    assert (folder / "igra.py").read_text().partition("\n\n")[2] in manual
    subprocess.run([sys.executable, "make_members.py"], cwd=folder, check=True)
    options = ["--obs", "soundings.txt", "--config", "analysis.yaml", "--out", "analysis"]
    assert cycler("analyse", *folder.glob("member_*.nc"), *options, cwd=folder).returncode == 0
    used = pd.read_csv(folder / "analysis/feedback.csv").query("fate == 'used'")
    assert list(used["value"] - 273.15) == pytest.approx([6.1, -1.8, -22.1, 6.9, -7.3, -21.4])
    assert list(used["forecast"]) == pytest.approx([279, 271, 251, 279, 265, 251])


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
