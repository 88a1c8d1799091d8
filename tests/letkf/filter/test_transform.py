"""The analysis against the plain version, the Kalman filter and 80-digit arithmetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from da_letkf import Settings, analyse
from letkf import plain

EVERYWHERE = {"radius": 1e15}


def line(values):
    return xr.Dataset({"a": (("member", "x"), values)}, {"x": np.arange(values.shape[1]) * 1.0})


def at_points(points, value, error):
    return pd.DataFrame({"variable": "a", "x": points, "value": value, "error_std": error})


@pytest.mark.parametrize(
    ("members", "count", "taper", "size", "inflation"),
    [
        (6, 60, "gaussian", 5, 1.0),  # more local observations than members
        (20, 15, "gaussian", 11, 1.3),  # fewer
        (2, 30, "gaussian", 4, 1.1),
        (7, 40, "gaspari_cohn", 7, 1.2),
    ],
)
def test_equals_the_plain_version(members, count, taper, size, inflation):
    ensemble = plain.staggered(members)
    observations = plain.scattered(ensemble, count)
    settings = Settings(inflation=inflation, localisation={"taper": taper, "size": size})
    expected = plain.analyse(ensemble, observations, plain.in_cells(size, taper), inflation)
    plain.assert_close(analyse(ensemble, observations, settings).ensemble, expected)


@given(
    shape=st.lists(st.integers(2, 5), min_size=1, max_size=3),
    members=st.integers(2, 9),
    count=st.integers(1, 20),
    size=st.integers(2, 7),
    periodic=st.booleans(),
)
def test_equals_the_plain_version_in_one_to_three_dimensions(shape, members, count, size, periodic):
    sizes = dict(zip("xyz", shape, strict=False))
    axes = {
        d: (d, 0.7 * np.arange(n), {"modulo": 0.7 * n} if periodic else {})
        for d, n in sizes.items()
    }
    values = np.random.default_rng(count).normal(size=(members, *shape))
    ensemble = xr.Dataset({"a": (("member", *sizes), values)}, axes)
    observations = plain.scattered(ensemble, count)
    result = analyse(ensemble, observations, Settings(inflation=1.1, localisation={"size": size}))
    plain.assert_close(
        result.ensemble, plain.analyse(ensemble, observations, plain.in_cells(size), 1.1)
    )


@pytest.mark.parametrize(("members", "inflation"), [(4, 1.0), (30, 1.5)])
def test_is_the_kalman_update_where_nothing_is_localised(members, inflation):
    rng = np.random.default_rng(0)
    forecast = rng.normal(size=(members, 8))
    points, value, error = [0, 2, 3, 3, 7], rng.normal(size=5), rng.uniform(0.2, 2, 5)
    settings = Settings(inflation=inflation, localisation=EVERYWHERE)
    result = analyse(line(forecast), at_points(points, value, error), settings).ensemble["a"].values

    H, B, mean = np.eye(8)[points], inflation * np.cov(forecast.T), forecast.mean(axis=0)
    gain = B @ H.T @ np.linalg.inv(H @ B @ H.T + np.diag(error**2))
    np.testing.assert_allclose(result.mean(axis=0), mean + gain @ (value - H @ mean), atol=1e-12)
    np.testing.assert_allclose(np.cov(result.T), B - gain @ H @ B, atol=1e-12)


@pytest.mark.parametrize("update", ["all", "observed"])
@pytest.mark.parametrize("count", [1, 3, 5, 6, 60])
def test_without_a_size_every_observation_counts_in_full_everywhere(count, update, monkeypatch):
    monkeypatch.setattr("da_letkf.update._TILE_POINTS", 20)
    ensemble = plain.staggered()[["u", "P"]].assign_coords(z=np.arange(9.0) ** 2)  # uneven
    observations = plain.scattered(ensemble, count, ["u"])
    lost = observations[:1].assign(value=np.nan, z=np.inf)
    settings = Settings(update=update, inflation=1.2, localisation={"size": None})
    result = analyse(ensemble, pd.concat([lost, observations]), settings).ensemble
    expected = plain.analyse(ensemble, observations, lambda *_: np.ones(count), 1.2)
    plain.assert_close(result, expected if update == "all" else expected.assign(P=ensemble["P"]))


def test_without_a_size_a_vertical_radius_still_holds():
    ensemble = plain.staggered()[["u"]]
    observations = plain.scattered(ensemble, 30)
    settings = Settings(localisation={"size": None, "vertical_radius": 20})
    expected = plain.analyse(
        ensemble, observations, lambda _, at, table: plain.gaspari_cohn(table["z"] - at[0], 20)
    )
    plain.assert_close(analyse(ensemble, observations, settings).ensemble, expected)


@pytest.mark.parametrize("count", [3, 5, 6, 14])
@pytest.mark.parametrize("least", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("localisation", [EVERYWHERE, {"size": None}])
def test_loses_no_digits_to_accurate_observations(count, least, mixed, localisation):
    rng = np.random.default_rng(count)
    forecast, points, value = rng.normal(size=(6, 16)), np.arange(count), rng.normal(size=count)
    error = rng.permutation(np.geomspace(least, 1 if mixed else least, count))
    result = analyse(
        line(forecast), at_points(points, value, error), Settings(localisation=localisation)
    )
    expected = plain.precise_analysis(forecast, points, value, error)
    np.testing.assert_allclose(result.ensemble["a"], expected, rtol=0, atol=1e-10)


def test_update_observed_changes_each_grid_from_its_own_observations():
    ensemble = plain.staggered()
    observations = plain.scattered(ensemble, 40, ["u", "pi"])
    settings = Settings(update="observed", localisation={"size": 5})
    result = analyse(ensemble, observations, settings).ensemble
    xr.testing.assert_identical(result["P"], ensemble["P"])
    for name, own in observations.groupby("variable"):
        plain.assert_close(result[[name]], plain.analyse(ensemble[[name]], own, plain.in_cells(5)))


def test_update_observed_shares_observations_between_fields_on_the_same_points():
    ensemble = plain.staggered()
    observations = plain.scattered(ensemble, 20, ["u", "P"])
    result = analyse(ensemble, observations, Settings(update="observed")).ensemble
    cells = ensemble[["u", "P"]]
    plain.assert_close(result[["u", "P"]], plain.analyse(cells, observations, plain.in_cells(11)))
    xr.testing.assert_identical(result["pi"], ensemble["pi"])


def test_the_order_of_observations_and_members_does_not_matter():
    ensemble = plain.staggered()
    observations = plain.scattered(ensemble, 50)
    order = {"member": [3, 0, 5, 1, 4, 2]}
    shuffled = analyse(ensemble.isel(order), observations.sample(frac=1, random_state=0))
    plain.assert_close(
        shuffled.ensemble, analyse(ensemble, observations).ensemble.isel(order), 1e-12
    )


@pytest.mark.parametrize("relaxation", [{}, {"rtps": 0.7, "rtpp": 0.3}])
def test_what_has_no_spread_stays_as_it_is(relaxation):
    ensemble = plain.staggered(7)
    ensemble["P"][:] = 0.1  # whose mean over seven members is not 0.1
    ensemble["u"][:, 3, 4] = 0.1
    observations = plain.scattered(ensemble, 40)
    result = analyse(ensemble, observations, Settings(inflation=1.5, relaxation=relaxation))
    assert np.isfinite(result.ensemble["u"]).all() and np.isfinite(result.ensemble["pi"]).all()
    assert (result.ensemble["P"] == 0.1).all() and (result.ensemble["u"][:, 3, 4] == 0.1).all()
    assert not result.ensemble["u"].equals(ensemble["u"])


def test_an_observation_without_spread_moves_nothing():
    ensemble = plain.staggered(7)
    ensemble["P"][:] = 0.1
    result = analyse(ensemble, plain.scattered(ensemble, 40, ["P"]).assign(error_std=1e-12))
    plain.assert_close(result.ensemble, ensemble, 1e-14)
