"""Every way to a point's transform against the plain version, and against itself to the bit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from da_letkf.filter.block import analyse_block
from da_letkf.filter.gram import LIMIT, inverse_root_terms, transform_by_gram
from letkf import plain

# The last of each size has enough layers for W to be formed. With 20 members, a point with few
# observations takes the rotations.
SHAPES = [(2, 1), (2, 4), (7, 2), (7, 8), (16, 1), (16, 11), (20, 3), (20, 13), (40, 1), (40, 25)]


class Points:
    """Points with 0 to 110 of the same observations, and each with an inflation of its own."""

    def __init__(self, members, layers, size=45):
        rng = np.random.default_rng(members + layers)
        self.forecast = rng.normal(3, 1, (members, layers, size))
        self.observed, self.value = rng.normal(size=(members, 110)), rng.normal(size=110)
        self.error, self.inflation = rng.uniform(0.5, 2, 110), rng.uniform(1, 1.5, size)
        # A run of neighbours with many observations, and then all kinds of points in turn.
        counts = np.r_[rng.integers(20, 111, 20), np.resize([1, 0, 2, 49, 5, 96, 3], size - 20)]
        local = rng.permuted(np.arange(110) < counts[:, None], axis=1)
        self.weights = local * rng.uniform(0.01, 1, local.shape)

    def arguments(self, points):
        weights, mean = self.weights[points], self.observed.mean(axis=0)
        starts = np.r_[0, np.count_nonzero(weights, axis=1).cumsum()]
        pairs = starts, weights.nonzero()[1].copy(), weights[weights > 0]
        rows = np.vstack([self.observed - mean, self.value - mean])
        scaled = rows / (self.error * np.sqrt(len(self.observed) - 1))
        return pairs, scaled.T.copy(), self.inflation[points]

    def analysis(self, points=slice(None)):
        forecast = self.forecast[..., points]
        ((result, changed),) = analyse_block([forecast], [None], *self.arguments(points))
        return np.where(changed, result, forecast)

    def refused(self):
        points = np.flatnonzero(self.weights.any(axis=1))
        return transform_by_gram(self.forecast.copy(), points, *self.arguments(slice(None)))

    def assert_plain(self):
        expected = np.empty_like(self.forecast)
        layers = range(expected.shape[1])
        for point, (weight, b) in enumerate(zip(self.weights, self.inflation, strict=True)):
            for layer in layers:
                expected[:, layer, point] = plain.analyse_point(
                    self.forecast[:, layer, point], self.observed, self.value, self.error, weight, b
                )
        np.testing.assert_allclose(self.analysis(), expected, rtol=0, atol=1e-10)


def test_the_short_sum_is_the_inverse_root():
    x, (shifts, factors) = np.geomspace(1, 1 + LIMIT, 2000), inverse_root_terms().T
    np.testing.assert_allclose((factors / (shifts + x[:, None])).sum(axis=1), x**-0.5, rtol=1e-13)


@pytest.mark.parametrize(("members", "layers"), SHAPES)
def test_equals_the_plain_version_with_an_inflation_for_each_point(members, layers):
    case = Points(members, layers)
    assert not len(case.refused())
    case.assert_plain()


@pytest.mark.parametrize(("members", "layers"), [(7, 2), (7, 8), (20, 3), (20, 13)])
@pytest.mark.parametrize("kind", ["twins", "two states", "one odd", "flat", "same observation"])
def test_equals_the_plain_version_for_a_degenerate_ensemble(members, layers, kind):
    case = Points(members, layers)
    k = np.arange(members)
    if kind == "flat":  # at most observations, and at all those of some points
        case.observed[:, 10:] = 0.25
    elif kind == "same observation":
        case.observed[:] = case.observed[:, :1]
    else:
        copies = {"twins": k // 2, "two states": k % 2, "one odd": k // (members - 1)}[kind]
        case.forecast, case.observed = case.forecast[copies], case.observed[copies]
    case.assert_plain()


@pytest.mark.parametrize(("members", "layers"), [(7, 2), (7, 8), (20, 3), (20, 13)])
def test_masked_and_flat_values_stay_and_spoil_no_others(members, layers):
    case = Points(members, layers)
    expected = case.analysis()
    for values in case.forecast, expected:
        values[:, 0, ::3], values[:, 1, ::4], values[..., 7] = np.nan, 0.1, np.nan
    np.testing.assert_array_equal(case.analysis(), expected)


@pytest.mark.parametrize("layers", [1, 5])
@pytest.mark.parametrize("trace", [0.99 * LIMIT, 1.01 * LIMIT, 1e10, 1e18])
@pytest.mark.parametrize(("count", "least"), [(1, 1), (4, 1), (4, 1e-4), (14, 1), (14, 1e-4)])
def test_keeps_its_digits_on_both_sides_of_the_limit(layers, trace, count, least):
    """The plain version loses digits here itself, so the reference has 80."""
    case = Points(6, layers)
    case.inflation[:], case.weights[:] = 1.0, np.arange(110) < count
    case.error[:count] = np.geomspace(least, 1, count)
    observed, error = case.observed[:, :count], case.error[:count]
    error *= np.sqrt((observed.var(axis=0, ddof=1) / error**2).sum() / trace)
    assert len(case.refused()) == (45 if trace > LIMIT else 0)
    both = np.hstack([observed, case.forecast.reshape(6, -1)[:, ::9]])
    expected = plain.precise_analysis(both, np.arange(count), case.value[:count], error)[:, count:]
    np.testing.assert_allclose(case.analysis().reshape(6, -1)[:, ::9], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("members", "layers"), SHAPES)
@pytest.mark.parametrize("accurate", [False, True])
def test_the_bits_of_a_point_do_not_depend_on_its_company(members, layers, accurate):
    case = Points(members, layers)
    if accurate:
        case.error[::20] = 1e-7
        assert 0 < len(case.refused()) < case.weights.any(axis=1).sum()
    whole, rng = case.analysis(), np.random.default_rng(0)
    calls = [[point] for point in range(45)] + [rng.permutation(45)[:n] for n in (15, 16, 17, 45)]
    calls += [np.arange(first, 45) for first in (1, 3, 19)]
    with ThreadPoolExecutor(2) as pool:
        for points, result in zip(calls, pool.map(case.analysis, calls), strict=True):
            assert result.tobytes() == whole[..., points].tobytes()
