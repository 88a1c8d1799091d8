"""Public models' files, cycled by a function that keeps them as they are."""

import pandas as pd
import pytest

from da_cycler import load_config, open_run
from experiments import run_here


@pytest.mark.parametrize(
    ("file", "field", "more"),
    [
        ("tos_ocean_bipolar_grid.nc", "tos", "localisation: {radius: 500}"),
        ("roms_his.nc", "temp", "localisation: {radius: 30}, time: -1"),
    ],
)
def test_a_twin_experiment_and_then_its_observations_in_another_unit(
    real_files, tmp_path, file, field, more
):
    state = real_files / file
    (tmp_path / "still.py").write_text("def forecast(state, start, end):\n    return state")
    (tmp_path / "still.yaml").write_text(f"""
model: {{function: still.py:forecast}}
ensemble: {{files: {state}, size: 4, perturb: {{{field}: 1}}}}
truth: {{file: {state}}}
cycling: {{interval: 1, end: 1}}
arms: [da]
observations: {{variables: [{field}], fraction: 0.01, error_std: 0.1}}
analysis: {{fields: [{field}], {more}}}
""")
    twin = open_run(run_here(load_config(tmp_path / "still.yaml"), tmp_path / "a", True).run.root)
    feedback = twin.feedback
    assert set(feedback["fate"]) == {"used"} and twin.scores["rmse"].notna().all()
    before, after = ((feedback["value"] - feedback[s]).std() for s in ("forecast", "analysis"))
    assert after < before / 2

    table = twin.observations.drop(columns="cycle")
    is_kelvin = twin.truth[field].units == "K"
    table["value"] += -273.15 if is_kelvin else 273.15
    table.assign(units="degC" if is_kelvin else "K").to_csv(tmp_path / "obs.csv", index=False)
    config = load_config(tmp_path / "still.yaml", [f"observations={{file: {tmp_path}/obs.csv}}"])
    real = open_run(run_here(config, tmp_path / "b", True).run.root)
    if is_kelvin:
        pd.testing.assert_series_equal(real.feedback["analysis"], feedback["analysis"], atol=1e-4)
    else:  # this file states no unit, so there is nothing to convert to
        assert "temp states no unit" in (real.path / "report.html").read_text()
