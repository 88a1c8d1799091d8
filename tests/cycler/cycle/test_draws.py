"""The random numbers of a cycle: their size, and that none is used twice."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr

from da_cycler import open_run
from da_cycler.cycle.analysing import redraw
from da_cycler.cycle.observing import draw
from da_cycler.models import model_of
from da_cycler.models.interface import State
from da_cycler.store.records import Output
from experiments import run_here, tiny
from own_models import ring


def assert_standard_and_independent(samples):
    """Each bound is four standard errors."""
    for sample in samples:
        assert np.mean(sample) == pytest.approx(0, abs=4 / len(sample) ** 0.5)
        assert np.std(sample) == pytest.approx(1, abs=4 / (2 * len(sample)) ** 0.5)
    for one, other in combinations(samples, 2):
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / len(one) ** 0.5


def test_each_cycle_and_variable_has_its_own_noise():
    model = model_of(tiny("observations={fraction: 1, error_std: 3, variables: [rho_u, rho_w]}"))
    truth = State({name: np.zeros(field.shape) for name, field in model.fields.items()}, 10.0)
    tables = [draw(model, truth, cycle) for cycle in (1, 2, 3)]
    noise = [values / 3 for table in tables for _, values in table.groupby("variable")["value"]]
    assert len(noise) == 6
    assert_standard_and_independent(noise)


def test_a_network_has_new_noise_of_its_own_size_in_each_cycle(tmp_path):
    rows = [f"u,{x},0.25" for x in range(200)]
    (tmp_path / "net.csv").write_text("\n".join(["variable,x,error_std", *rows]))
    settings = [f"observations.file={tmp_path}/net.csv", "arms=[noda]"]
    config = ring(tmp_path, "function", *settings, points=200)
    run = open_run(run_here(config, tmp_path / "run").run.root)
    values = run.observations["value"].to_numpy().reshape(3, 200)
    assert_standard_and_independent((values - run.truth["u"].sel(cycle=[1, 2, 3]).values) / 0.25)


def test_the_fraction_is_of_the_unmasked_points_and_a_uniform_field_is_not_observed():
    model = model_of(tiny("observations={fraction: 0.07, variables: [rho_u, rho_w]}"))
    rho_u = np.arange(192.0).reshape(12, 16)
    rho_u[rho_u >= 100] = np.nan
    table = draw(model, State({"rho_u": rho_u, "rho_w": np.ones((12, 16))}, 10.0), 1)
    assert table["variable"].tolist() == ["rho_u"] * 7  # In binary, 0.07 × 100 is just above 7.
    assert table["value"].notna().all() and set(table["error_std"]) == {0.05 * 99}


@pytest.fixture(scope="module")
def redrawn(pristine, tmp_path_factory):
    """Draws a member from 16 others, whose step counts tell them apart."""
    model, folder = model_of(tiny(), pristine), tmp_path_factory.mktemp("redrawn")
    given = model.read(pristine / "da/cycle_001/analysis/member_000.nc")
    others = [folder / f"other_{member}.nc" for member in range(16)]
    for member, path in enumerate(others):
        ensemble = model.as_ensemble([given]).copy(deep=True)
        # At each of the first 16 points, one member lies 1 above 100, and the next lies 1 below.
        ensemble["rho_u"].values[...] = 100
        ensemble["rho_u"].values.flat[[member, (member + 1) % 16]] = 101, 99
        given.native.attributes["step"] = member
        model.write_analysis(ensemble, [given], [Output(path, "made")])

    def draw_member(cycle, member, donor=0):
        out = Output(folder / f"drawn_{cycle}_{member}_{donor}.nc", "made")
        redraw(model, cycle, member, others, donor, out)
        return xr.load_dataset(out.path)

    return draw_member


def test_a_lost_member_has_the_mean_and_spread_of_the_others(redrawn):
    draws = [redrawn(cycle, member) for cycle in range(1, 6) for member in range(4)]
    values = np.array([each["rho_u"].values.flat[:16] for each in draws])
    assert len(np.unique(values, axis=0)) == 20
    # Their range lies 2.7 spreads from their mean, so clipping to it takes less than 1 %.
    assert_standard_and_independent([(values.ravel() - 100) / np.sqrt(2 / 15)])


def test_a_lost_member_takes_what_is_no_field_from_its_donor(redrawn):
    assert redrawn(1, 0, donor=5).attrs["step"] == 5
