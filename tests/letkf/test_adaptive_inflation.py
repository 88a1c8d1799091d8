import numpy as np
import pandas as pd
import pytest
import xarray as xr

from da_letkf import InputError, Settings, analyse, analyse_files
from da_letkf.filter.tapers import gaspari_cohn
from letkf.samples import contents, noisy

X = np.arange(30.0)


def problem(members=6):
    random = np.random.default_rng(0)
    ensemble = xr.Dataset({"u": (("member", "x"), random.normal(size=(members, 30)))}, {"x": X})
    columns = {"x": X[:12], "value": 3 * random.normal(size=12), "error_std": 0.5 + X[:12] / 10}
    return ensemble, pd.DataFrame(columns | {"variable": "u"})


def adaptive(**localisation):
    return Settings(inflation=1.3, adaptive_inflation=0.5, localisation=localisation)


def factors(values, **attrs):
    return xr.Dataset({"u": ("x", values + 0 * X, attrs)}, {"x": X})


@pytest.mark.parametrize("radius", [5, None])
def test_the_factors_follow_miyoshis_formula(radius):
    (ensemble, table), b = problem(), 1 + X / 20
    settings = adaptive(radius=radius, size=None)
    found = analyse(ensemble, table, settings, inflation=factors(b)).inflation["u"].values

    seen, R = ensemble["u"].values[:, :12], table["error_std"].values ** 2
    d, s2 = table["value"].values - seen.mean(axis=0), seen.var(axis=0, ddof=1)
    for point in range(30):
        w = gaspari_cohn(((X[:12] - point) / radius) ** 2, 2.0) if radius else np.ones(12)
        p1, p2, p3, expected = w @ (d**2 / R), w @ (s2 / R), w.sum(), b[point]
        if p2:
            v = 2 / p3 * ((expected * p2 + p3) / p2) ** 2
            expected = max(1, expected + 0.25 / (0.25 + v) * ((p1 - p3) / p2 - expected))
        assert found[point] == pytest.approx(expected, rel=1e-12)
    assert np.any(found > b + 0.1)


@pytest.mark.parametrize("radius", [5, None])
def test_each_point_is_analysed_with_its_old_factor(radius):
    (ensemble, table), b = problem(), np.where(X < 6, 1.5, np.nan)  # the rest starts at 1.3
    found = analyse(ensemble, table, adaptive(radius=radius, size=None), inflation=factors(b))
    for constant, points in (1.5, X < 6), (1.3, X >= 6):
        settings = Settings(inflation=constant, localisation={"radius": radius, "size": None})
        expected = analyse(ensemble, table, settings)
        assert expected.inflation is None
        np.testing.assert_allclose(found.ensemble.u[:, points], expected.ensemble.u[:, points])


def test_factors_never_fall_below_one_and_outlast_a_cycle_without_observations():
    ensemble, table = problem()
    exact = table.assign(value=ensemble["u"].values[:, :12].mean(axis=0))
    low = analyse(ensemble, exact, adaptive(radius=5), inflation=factors(1.01)).inflation
    assert np.all(low["u"][:12] == 1) and np.all(low["u"][20:] == 1.01)
    kept = analyse(ensemble, table.head(0), adaptive(radius=5), inflation=low).inflation
    xr.testing.assert_identical(kept, low)


def test_the_order_of_axes_and_points_does_not_matter():
    random = np.random.default_rng(1)
    values = (("member", "y", "x"), random.normal(size=(5, 7, 30)))
    ensemble = xr.Dataset({"u": values}, {"y": np.arange(7.0), "x": X})
    table = problem()[1].assign(y=1.5)

    def twice(ensemble):
        first = analyse(ensemble, table, adaptive(radius=4)).inflation
        return analyse(ensemble, table, adaptive(radius=4), inflation=first.transpose()).inflation

    turned = twice(ensemble.transpose("x", "member", "y").sortby("y", ascending=False))
    assert turned["u"].dims == ("x", "y")
    xr.testing.assert_allclose(turned.sortby("y").transpose("y", "x"), twice(ensemble))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (factors(0.9), "from 1 to 100"),
        (factors(np.inf), "from 1 to 100"),
        (factors(2, units="m/s"), "is in m/s"),
        (factors(2).isel(x=slice(5)), "lies on"),
        (factors(2).assign_coords(x=X[::-1]), "another coordinate x"),
        (factors(2).rename(u="v"), "no factors for any of the fields u"),
    ],
)
def test_factors_that_do_not_fit_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        analyse(*problem(), adaptive(), inflation=given)


@pytest.mark.parametrize("vertical", [None, 15])
def test_files_hand_the_factors_on_with_the_same_bits_in_pieces(tmp_path, vertical):
    paths, observations = noisy(tmp_path)
    settings = adaptive(radius=200, vertical_radius=vertical)
    first = analyse_files(paths, observations, tmp_path / "1", settings)
    whole, pieces = (
        analyse_files(
            paths, observations, tmp_path / str(n), own, inflation=first.inflation, threads=n - 1
        )
        for n, own in [(2, settings), (3, settings.model_copy(update={"memory": "8kB"}))]
    )
    xr.testing.assert_identical(contents(whole.files[0]), contents(pieces.files[0]))
    once, twice, in_pieces = (xr.load_dataset(each.inflation) for each in (first, whole, pieces))
    xr.testing.assert_identical(twice, in_pieces)
    assert twice["t"].dims == ("depth", "lat", "lon") and twice["h"].dims == ("lat", "lon")
    assert abs(twice["t"] - 1.3).mean() > 1.3 * abs(once["t"] - 1.3).mean()
    assert bool((twice["t"].std("depth") > 1e-3).any()) == bool(vertical)
    assert not whole.warnings[len(first.warnings) :]


def test_the_command_writes_and_takes_the_factors(tmp_path, command):
    paths, observations = noisy(tmp_path)
    common = ["analyse", *paths, "--obs", observations, "--set", "analysis.localisation.radius=200"]
    adapts = ["--set", "analysis.adaptive_inflation=0.5"]
    status, text = command(*common, *adapts, "--out", tmp_path / "1")
    assert status == 0 and "inflation.nc" in text
    last = ["--inflation", tmp_path / "1/inflation.nc"]
    assert command(*common, *adapts, *last, "--out", tmp_path / "2")[0] == 0
    once, twice = (xr.load_dataset(tmp_path / n / "inflation.nc")["t"] for n in "12")
    assert twice.max() > once.max() > 1
    for options, message in [
        (last, "adaptive_inflation is not set"),
        ([*adapts, "--inflation", paths[0]], "from 1 to 100"),
        ([*adapts, "--inflation", observations], "not a NetCDF file"),
    ]:
        status, text = command(*common, *options, "--out", tmp_path / "3")
        assert status == 2 and message in text
    assert not (tmp_path / "3").exists()


def test_it_matches_the_best_constant_on_lorenz_96_with_a_wrong_forcing():
    def step(u, forcing, dt=0.05):
        def f(u):
            return (np.roll(u, -1, -1) - np.roll(u, 2, -1)) * np.roll(u, 1, -1) - u + forcing

        k2 = f(u + dt / 2 * (k1 := f(u)))
        k3 = f(u + dt / 2 * k2)
        return u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + f(u + dt * k3))

    def error(**inflation):
        random, x = np.random.default_rng(0), np.arange(40.0)
        truth, b, errors = 8 + random.normal(size=40), None, []
        for _ in range(200):
            truth = step(truth, 8)
        members = truth + random.normal(size=(10, 40))
        settings = Settings(localisation={"radius": 14.56}, **inflation)
        for _ in range(400):
            truth, members = step(truth, 8), step(members, 7)
            prior = xr.Dataset({"u": (("member", "x"), members)}, {"x": ("x", x, {"modulo": 40})})
            seen = {"variable": "u", "x": x, "value": truth + random.normal(size=40)}
            result = analyse(prior, pd.DataFrame(seen | {"error_std": 1.0}), settings, inflation=b)
            members, b = result.ensemble["u"].values, result.inflation
            errors.append(np.sqrt(np.mean((members.mean(axis=0) - truth) ** 2)))
        return np.mean(errors[150:])

    assert error(adaptive_inflation=0.1) < 1.1 * error(inflation=1.35) < 0.5
