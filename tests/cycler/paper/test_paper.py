"""The experiments at the paper's size."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import load_config
from da_cycler.results.score_table import final_scores
from da_model import CASES
from experiments import options, run_here
from model.single_runs import OF_THE_AUTHORS, RUNS, set_up

LARGE_STEPS = ["model.max_dt=null", "model.first_steps=[21.69, 21.69]"]
SETTINGS = {"vortex_imbalanced": ["case.initial=imbalanced"], "bubble": LARGE_STEPS}


@pytest.mark.parametrize(("name", "regime"), OF_THE_AUTHORS)
def test_forecast_sets_up_the_authors_runs(command, tmp_path, name, regime):
    """The model's test_reference.py takes the same runs to their end, and compares them."""
    case, model, start = set_up(name)
    kind, settings = RUNS[name][0], SETTINGS.get(name, [])
    assert load_config(kind, settings).build_model() == model
    until = list(islice(model.steps(start, case.end, regime), 4))[-1].time
    *_, expected = model.steps(start, until, regime, "half")
    arguments = [*options(*settings), "--regime", regime, "--until", until, "--out", tmp_path]
    assert command("forecast", kind, *arguments)[0] == 0
    final = xr.load_dataset(tmp_path / "final.nc")
    assert final.attrs["step"] == expected.step
    for field, values in expected.fields.items():
        np.testing.assert_array_equal(final[field], values)


@pytest.mark.parametrize("kind", ["vortex", "bubble", "gravity_wave"])
def test_forecast_runs_to_the_end_of_its_case(command, tmp_path, kind):
    coarse = options("case.nx=16", "case.nz=10")
    assert command("forecast", kind, *coarse, "--out", tmp_path)[0] == 0
    assert xr.load_dataset(tmp_path / "final.nc")["time"] == CASES[kind].end


@pytest.mark.parametrize(("case", "most", "in_P"), [("vortex", 0.04, 0.10), ("bubble", 0.01, 0.05)])
def test_replay_agrees_with_the_authors(shared, tmp_path, case, most, in_P):
    folder = shared / "reference" / f"replay_{case}"
    ours = run_here(load_config(folder / "config.yaml", ["storage.keep_cycles=1"]), tmp_path).scores
    theirs = pd.read_csv(folder / "rmse.csv").astype({"time": float})
    both = theirs.merge(ours, on=["time", "stage", "variable"], suffixes=("", "_ours"))
    assert len(both) == len(theirs)
    worst = (both["rmse_ours"] / both["rmse"] - 1).abs().groupby(both["variable"]).max()
    assert worst["P"] < in_P and worst.drop("P").max() < most


def test_assimilation_controls_the_momenta_and_blending_the_pressure(tmp_path):
    config = load_config("vortex", ["storage.keep_cycles=1"])
    assert config.observations.variables == ["rho_u", "rho_w"]
    _, final = final_scores(run_here(config, tmp_path).scores)
    assert final.loc["dab", "rho_u"] < final.loc["noda", "rho_u"] / 4
    assert final.loc["dab", "P"] < final.loc["da", "P"] / 10
