"""The experiments at the paper's size."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import load_config
from da_cycler.results.score_table import final_scores
from experiments import options, run_here

LARGE_STEPS = options("model.max_dt=null", "model.first_steps=[21.69, 21.69]")
REGIMES = ["blended", "compressible", "pseudo-incompressible"]
SINGLE_RUNS = {
    "vortex_balanced_compressible": (["vortex"], 177, 1e-3, 5e-3),
    "gravity_wave_blended": (["gravity_wave"], 100, 0.06, 0.06),
}
for regime in REGIMES:
    imbalanced = ["vortex", *options("case.initial=imbalanced")]
    SINGLE_RUNS[f"vortex_imbalanced_{regime}"] = (imbalanced, 177, 1e-3, 5e-3)
    SINGLE_RUNS[f"bubble_{regime}"] = (["bubble", *LARGE_STEPS], 166, 1e-3, 5e-3)


@pytest.mark.parametrize("name", SINGLE_RUNS)
def test_forecast_agrees_with_the_authors(shared, command, tmp_path, name):
    arguments, steps, cells, nodes = SINGLE_RUNS[name]
    regime = name.rpartition("_")[2]
    assert command("forecast", *arguments, "--regime", regime, "--out", tmp_path)[0] == 0
    ours = xr.load_dataset(tmp_path / "final.nc")
    theirs = xr.load_dataset(shared / "reference" / f"{name}.nc")
    assert ours.attrs["step"] == steps
    for field, allowed in {"rho": cells, "rho_u": cells, "rho_w": cells, "pi_prime": nodes}.items():
        a, b = (d[field].values - d[field].values.mean(1, keepdims=True) for d in (ours, theirs))
        assert np.linalg.norm(a - b) < allowed * np.linalg.norm(b)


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
