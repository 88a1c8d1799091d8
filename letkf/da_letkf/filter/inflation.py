"""Adaptive inflation, after Miyoshi (Monthly Weather Review 139, 2011)."""

import numpy as np

from da_letkf.arrays import Floats, Indices

LARGEST = 100.0  # the same upper limit as a constant inflation factor has


def terms(scaled: Floats) -> Floats:
    """Return each observation's d²/R, s²/R and 1, from its row of [Y, d]/√((K − 1) R)."""
    anomalies, innovations = scaled[:, :-1], scaled[:, -1]
    squares = (anomalies.shape[1] - 1) * innovations**2
    return np.array([squares, (anomalies**2).sum(axis=1), np.ones(len(scaled))])


def local_sums(scaled: Floats, pairs: tuple[Indices, Indices, Floats]) -> Floats:
    """Return p₁, p₂ and p₃ at each point: the sums of `terms`, weighted by the taper."""
    starts, local, weights = pairs
    size, count = len(starts) - 1, starts[-1]
    points = np.repeat(np.arange(size), np.diff(starts))
    weighted = (weights[:count] * term[local[:count]] for term in terms(scaled))
    return np.array([np.bincount(points, each, size) for each in weighted], np.float64)


def adapted(b: Floats, sums: Floats, sigma: float) -> Floats:
    """Return the inflation factors b, moved toward those that the innovations suggest."""
    p1, p2, p3 = sums
    with np.errstate(all="ignore"):
        observed = (p1 - p3) / p2
        variance = 2 / p3 * ((b * p2 + p3) / p2) ** 2
        new = b + sigma**2 / (sigma**2 + variance) * (observed - b)
    return np.where(np.isfinite(new), np.clip(new, 1, LARGEST), b)  # with p₂ = 0, b stays
