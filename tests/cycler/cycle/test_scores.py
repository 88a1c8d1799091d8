import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_cycler import metrics, open_run
from da_cycler.cycle.scoring import score
from da_cycler.models import model_of
from da_cycler.models.blended import state_in
from da_cycler.results.score_table import second_half
from da_cycler.store.own_states import store_state
from da_cycler.store.records import Output, read_record
from experiments import run_here, tiny
from own_models import ring

ENSEMBLE = np.array([[1.0, 0.0], [2.0, 0.0], [6.0, 3.0]])  # three members at two points
TRUTH = np.array([4.0, -1.0])


def test_scores_worked_by_hand():
    assert metrics.field_scores(ENSEMBLE, TRUTH) == pytest.approx(
        {
            "rmse": np.sqrt((9 + 4 + 4 + 1 + 1 + 16) / 6),
            "spread": np.sqrt((7 + 3) / 2),
            "error_of_mean": np.sqrt((1 + 4) / 2),
            "crps": ((7 / 3 - 10 / 9) + (2 - 6 / 9)) / 2,
        }
    )
    assert metrics.rank_histogram(ENSEMBLE, TRUTH).tolist() == [1, 0, 1, 0]


def test_a_tie_is_shared_among_its_ranks():
    assert metrics.rank_histogram(ENSEMBLE[:, 1:], np.zeros(1)) == pytest.approx([1 / 3] * 3 + [0])


def test_innovations_worked_by_hand():
    feedback = pd.DataFrame(
        {
            "value": [3.0, 0.0, 99.0],
            "error_std": [2.0, 2.0, 2.0],
            "forecast": [0.0, 1.0, 0.0],
            "forecast_spread": [1.0, 3.0, 1.0],
            "analysis": [2.0, 0.0, 0.0],
            "analysis_spread": [1.0, 1.0, 1.0],
            "fate": ["used", "used", "outlier"],
        }
    )
    assert list(metrics.innovation_scores(feedback, "forecast").values()) == [2, 1, 1, 5**0.5, 3]
    assert list(metrics.innovation_scores(feedback, "analysis").values())[2:] == pytest.approx(
        [0.5, 0.5**0.5, 3**0.5]
    )


def test_the_table_agrees_with_the_files(pristine):
    table = pd.read_csv(pristine / "scores.csv")
    assert list(table)[:8] == [
        "arm",
        "cycle",
        "time",
        "stage",
        "variable",
        "rmse",
        "spread",
        "crps",
    ]
    table = table.set_index(["arm", "cycle", "stage", "variable"])
    truth = xr.load_dataset(pristine / "truth/cycle_002.nc")
    for stage in "forecast", "analysis":
        files = sorted((pristine / "dab/cycle_002" / stage).iterdir())
        ensemble = xr.concat([xr.load_dataset(file) for file in files], "member")
        for name in "rho_u", "pi_prime":
            row = table.loc["dab", 2, stage, name]
            assert row["time"] == 20
            assert row["rmse"] == pytest.approx(
                ((ensemble - truth)[name] ** 2).mean().item() ** 0.5
            )
            assert row["spread"] == pytest.approx(
                ensemble[name].var("member", ddof=1).mean().item() ** 0.5
            )


def test_imbalance_is_that_of_the_first_compressible_step(pristine):
    model, rates = tiny().build_model(), []
    for path in (pristine / "da/cycle_001/analysis").iterdir():
        start = state_in(read_record(path))
        dt = model.step_size(start, 20)
        change = model.pressure_perturbation(model.step(start, dt))
        rates.append((change - model.pressure_perturbation(start)) / dt)
    table = (
        pd.read_csv(pristine / "scores.csv").groupby(["arm", "cycle", "stage"])["imbalance"].first()
    )
    expected = np.sqrt(np.mean(np.square(rates)))
    assert table["da", 2, "forecast"] == pytest.approx(expected)
    assert table["dab", 1, "analysis"] == pytest.approx(expected)
    assert table["dab", 2, "forecast"] < expected / 2


def test_the_summary_is_over_the_late_forecasts(pristine):
    table = pd.read_csv(pristine / "scores.csv")
    rows = table.query("arm == 'da' and variable == 'P' and stage == 'forecast'")
    assert second_half(table, 3).loc[("da", "P"), "rmse"] == pytest.approx(rows["rmse"][1:].mean())


def test_scores_between_analyses_change_nothing(pristine, tmp_path):
    job = run_here(tiny("scores.every=0.5", "arms=[noda, dab]"), tmp_path)
    for path in tmp_path.rglob("member*.nc"):
        assert path.read_bytes() == (pristine / path.relative_to(tmp_path)).read_bytes()
    rows = job.scores.query("arm == 'dab' and variable == 'rho_u'")
    between = rows[rows["stage"] == "between"]
    assert between["time"].tolist() == [t / 2 for t in range(1, 60) if t % 20]
    assert rows["time"].is_monotonic_increasing

    # A run whose first analysis is at 7.5 s takes the same steps up to then.
    short = run_here(
        tiny("cycling={first: 7.5, interval: 1, end: 8}", "arms=[noda]"), tmp_path / "s"
    )
    assert (
        between.set_index("time")["rmse"][7.5]
        == short.scores.set_index("variable")["rmse"]["rho_u"]
    )


def test_the_maps_are_those_of_the_forecast(pristine):
    run, maps = open_run(pristine), read_record(pristine / "da/cycle_002/scores.nc").arrays
    members, truth = run.forecast["rho_u"].sel(arm="da", cycle=2), run.truth["rho_u"].sel(cycle=2)
    np.testing.assert_allclose(maps["error_rho_u"], members.mean("member") - truth, rtol=1e-6)


def test_points_without_a_truth_are_not_scored(tmp_path):
    config = ring(tmp_path, "function", "arms=[noda]", "cycling.end=2")
    run = run_here(config, tmp_path / "run").run
    model, members = model_of(run.config, run.root), open_run(run.root).forecast["u"].squeeze()
    with netCDF4.Dataset(run.truth(1), "r+") as file:
        file["u"][:5] = np.nan
    truth = xr.load_dataset(run.truth(1))["u"]
    store_state(
        shutil.copy(run.truth(1), tmp_path / "masked.nc"), Output(run.truth(1), "made"), 2, "", {}
    )
    forecasts = [run.member("noda", 1, "forecast", member) for member in range(3)]
    out = Output(tmp_path / "scores.nc", "made")
    score(model, run.truth(1), run.observations(1), forecasts, [], None, out)
    (row,) = read_record(out.path).rows("row")
    assert row["rmse"] == pytest.approx(np.sqrt(((members - truth)[:, 5:] ** 2).mean()))


def test_rounding_puts_no_score_between_at_the_time_of_an_analysis(tmp_path):
    config = tiny(
        "cycling={first: 0.3, interval: 0.3, end: 0.9}", "scores.every=0.1", "arms=[noda]"
    )
    rows = run_here(config, tmp_path).scores.query("stage == 'between' and variable == 'P'")
    assert rows["time"].tolist() == pytest.approx([0.1, 0.2, 0.4, 0.5, 0.7, 0.8])
