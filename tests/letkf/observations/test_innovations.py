"""The observation operator, quality control and the feedback table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Settings, analyse, compare
from letkf import plain

WIDTH, HEIGHT = 400.0, 63.0  # of plain.staggered


@pytest.fixture
def ensemble():
    return plain.staggered()


def test_feedback_has_the_ensemble_in_observation_space(ensemble):
    observations = plain.scattered(ensemble, 30).assign(station="S").set_axis(range(60, 0, -2))
    result = analyse(ensemble, observations)
    pd.testing.assert_frame_equal(result.feedback[observations.columns], observations)
    for stage, state in {"forecast": ensemble, "analysis": result.ensemble}.items():
        expected = plain.interpolate(state, observations)
        np.testing.assert_allclose(result.feedback[stage], expected.mean(axis=0), atol=1e-13)
        np.testing.assert_allclose(result.feedback[f"{stage}_spread"], expected.std(axis=0, ddof=1))
    without = result.feedback.assign(analysis=np.nan, analysis_spread=np.nan)
    pd.testing.assert_frame_equal(compare(ensemble, observations), without)


def test_interpolation_across_the_seam_and_beside_a_wall(ensemble):
    u, pi = ensemble["u"].mean("member").values, ensemble["pi"].mean("member").values
    cases = [
        ("u", 0.0, 3.5, (u[0, 0] + u[0, -1]) / 2),
        ("u", WIDTH - 25 / 3, 3.5, 0.75 * u[0, -1] + 0.25 * u[0, 0]),
        ("u", -25 / 3 - 2 * WIDTH, 3.5, 0.75 * u[0, -1] + 0.25 * u[0, 0]),
        ("u", 50.0, 0.0, u[0, 1]),
        ("u", 50.0, HEIGHT - 1, u[-1, 1]),
        ("pi", WIDTH, HEIGHT, pi[-1, 0]),
        ("u", 50.0, -0.01, np.nan),
        ("pi", 50.0, HEIGHT + 0.01, np.nan),
    ]
    feedback = compare(ensemble, plain.table(*[(*case[:3], 0, 1) for case in cases]))
    np.testing.assert_allclose(feedback["forecast"], [case[3] for case in cases])
    assert list(feedback["fate"]) == ["used"] * 6 + ["outside domain"] * 2


def test_cell_bounds_are_the_walls():
    coords = {"z": ("z", [1, 10.0], {"bounds": "edges"}), "edges": (("z", "n"), [[0, 2], [2, 18]])}
    ensemble = xr.Dataset({"a": (("member", "z"), np.eye(2))}, coords)
    rows = [("a", z, 0, 1) for z in (-1, 0, 17, 19)]
    fates = compare(ensemble, plain.table(*rows, columns="variable z value error_std"))["fate"]
    assert list(fates == "used") == [False, True, True, False]


def test_the_poles_are_inside_a_gaussian_grid():
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0]))
    ensemble = xr.Dataset({"a": (("member", "lat"), np.eye(2, 8))}, {"lat": latitudes})
    rows = [("a", lat, 0, 1) for lat in (-90, 90, 90.1)]
    fates = compare(ensemble, plain.table(*rows, columns="variable lat value error_std"))["fate"]
    assert list(fates == "used") == [True, True, False]


def test_what_is_left_out_has_its_reason_and_no_effect(ensemble):
    good = [("u", 50.0, 20.0, 3.0, 1.0), ("u", 50.0, 20.0, 3.5, 1.0), ("P", 50.0, 20.0, 3.0, 9.0)]
    bad = {
        ("u", 60.0, 20.0, np.nan, 1.0): "missing value",
        ("u", 60.0, 20.0, np.inf, 1.0): "missing value",
        ("u", 60.0, 20.0, np.nan, -999.0): "missing value",
        ("u", 60.0, 20.0, 3.0, np.nan): "missing value",
        ("u", np.nan, 20.0, 3.0, 1.0): "missing value",
        ("u", 60.0, -np.inf, 3.0, 1.0): "missing value",
        (None, 60.0, 20.0, 3.0, 1.0): "missing value",
        ("u", 60.0, 1e300, 3.0, 1.0): "outside domain",
        (" U", 50.0, 20.0, 3.0, 1.0): "duplicate",
        ("u", 70.0, 20.0, 30.0, 1.0): "outlier",
    }
    settings = Settings(outlier_threshold=4)
    result = analyse(ensemble, plain.table(*good, *bad), settings)
    assert list(result.feedback["fate"]) == ["used"] * 3 + list(bad.values())
    xr.testing.assert_identical(result.ensemble, analyse(ensemble, plain.table(*good)).ensemble)


def test_only_identical_rows_are_duplicates(ensemble):
    rows = plain.table(*[("pi", x, 7.0, 1.0, 1.0) for x in (0.0, WIDTH, 0.0, 0.0)])
    fates = compare(ensemble, rows.assign(time=[1, 1, 2, 1]))["fate"]
    assert list(fates) == ["used", "used", "used", "duplicate"]


def test_the_outlier_threshold_counts_spread_and_error():
    ensemble = xr.Dataset({"a": (("member", "x"), [[-3.0] * 2, [0.0] * 2, [3.0] * 2])})
    rows = [("a", 0, value, 4.0) for value in (9.9, 10.1, -10.1)]  # √(3² + 4²) = 5
    table = plain.table(*rows, columns="variable x value error_std")
    fates = compare(ensemble, table, Settings(outlier_threshold=2))["fate"]
    assert list(fates) == ["used", "outlier", "outlier"]


def test_land_stays_masked_and_spoils_no_neighbour(ensemble):
    land = ensemble.copy(deep=True)
    land["u"][:, 2, 3] = np.nan
    x, z, dx = float(ensemble.x[3]), float(ensemble.z[2]), WIDTH / 12
    rows = [("u", x + cells * dx, z, 5.0 + cells, 1.0) for cells in (0, 0.4, 0.6, 1)]
    result = analyse(land, plain.table(*rows))
    assert list(result.feedback["fate"]) == ["masked", "masked", "used", "used"]

    wet = np.tile(ensemble["u"].values[:, 2, 4, None], 2)
    expected = plain.analyse(ensemble, plain.table(*rows[2:]), plain.in_cells(11), observed=wet)
    expected["u"][:, 2, 3] = np.nan
    plain.assert_close(result.ensemble, expected)


@pytest.mark.parametrize(
    "observations", [pd.DataFrame(), plain.table(), plain.table(("u", 1.0, -50.0, 1.0, 1.0))]
)
def test_with_no_usable_observation_nothing_changes(ensemble, observations):
    result = analyse(ensemble, observations, Settings(inflation=2, lower_bounds={"P": 0}))
    xr.testing.assert_identical(result.ensemble, ensemble)
    assert len(result.feedback) == len(observations)


def test_a_variance_stands_for_its_root(ensemble):
    observations = plain.scattered(ensemble, 10)
    squared = observations.assign(error_variance=observations["error_std"] ** 2)
    result = analyse(ensemble, squared.drop(columns="error_std"))
    plain.assert_close(result.ensemble, analyse(ensemble, observations).ensemble, 1e-13)


def test_an_operator_of_the_users_own(ensemble):
    def power(state, table):
        nearest = {axis: xr.DataArray(table[axis].to_numpy(), dims="obs") for axis in "xz"}
        return (state["u"].sel(nearest, method="nearest") ** 2).transpose("obs", "member")

    observations = plain.scattered(ensemble, 12).assign(variable="power")
    observed = power(ensemble, observations).values.T
    expected = plain.analyse(ensemble, observations, plain.in_cells(11), observed=observed)

    result = analyse(ensemble, observations, operator=power)
    plain.assert_close(result.ensemble, expected)
    np.testing.assert_allclose(
        result.feedback["analysis"], power(expected, observations).mean("member")
    )

    given = analyse(ensemble, observations.drop(columns="variable"), operator=observed)
    plain.assert_close(given.ensemble, expected)
    assert given.feedback["analysis"].isna().all()

    observed[2, 0] = np.nan
    assert compare(ensemble, observations, operator=observed)["fate"][0] == "no forecast"
    with pytest.raises(InputError, match=r"shape \(12, 6\).*\(6, 12\)"):
        analyse(ensemble, observations, operator=observed.T)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(variable=["u", "q"]), "row 1: unknown variable 'q'.* u, P, pi"),
        (lambda t: t.drop(columns="x"), "column 'x' or 'x_node' is missing"),
        (lambda t: t.drop(columns="z"), "column 'z' or 'z_node' is missing"),
        (lambda t: t.drop(columns="value"), "column 'value' is missing"),
        (lambda t: t.assign(value=[1, "high"]), "row 1: value is 'high', which is not a number"),
        (lambda t: t.assign(error_std=[1, 0], row=[7, 8]), "row 8: error_std is 0"),
        (lambda t: t.assign(error_std=[1, 1e-200]), "row 1: error_std, 1e-200, is too small"),
        (lambda t: t.assign(error_variance=1), "both error_std and error_variance"),
    ],
)
def test_a_wrong_table_is_refused(ensemble, change, message):
    with pytest.raises(InputError, match=message):
        analyse(ensemble, change(plain.scattered(ensemble, 2)))
