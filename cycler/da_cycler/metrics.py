"""The scores' formulas. An ensemble has its members along the first axis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Columns = Mapping[str, NDArray[Any]]


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def unwrap_near(angles: Array, others: Array, period: float | None) -> Array:
    """Shift each angle by whole turns to within half a turn of the one in `others`.

    Without a period the values are no angles, and are returned unchanged.
    """
    return angles - period * np.rint((angles - others) / period) if period else angles


def unwrap_around_mean(ensemble: Array, period: float | None) -> Array:
    """Shift angles to within half a turn of their mean, so they can be scored like numbers."""
    if not period:
        return ensemble
    turn = np.angle(np.exp(2j * np.pi / period * ensemble).sum(axis=0)) / (2 * np.pi)
    return unwrap_near(ensemble, period * (turn % 1), period)


def rmse(ensemble: Array, truth: Array) -> float:
    """Return the paper's error, which is that of the members and not of their mean."""
    return rms(ensemble - truth)


def error_of_mean(ensemble: Array, truth: Array) -> float:
    return rms(ensemble.mean(axis=0) - truth)


def spread(ensemble: Array) -> float:
    return float(np.sqrt(ensemble.var(axis=0, ddof=1).mean()))


def crps(ensemble: Array, truth: Array) -> float:
    """E|x − y| − ½ E|x − x′|, averaged over the points. Sorting turns the pairs into one sum."""
    size = len(ensemble)
    errors = np.sort((ensemble - truth).reshape(size, -1).T, axis=1)
    weights = (2 * np.arange(size) + 1 - size) / size**2
    return float(np.abs(errors).mean() - (errors.mean(axis=0) * weights).sum())


def rank_histogram(ensemble: Array, truth: Array) -> Array:
    """Count the points with 0, 1, … K members below the truth. A tie is shared among its ranks."""
    below, ties = (ensemble < truth).sum(axis=0).ravel(), (ensemble == truth).sum(axis=0).ravel()
    share, edges = 1 / (ties + 1), len(ensemble) + 2
    steps = np.bincount(below, share, edges) - np.bincount(below + ties + 1, share, edges)
    counts: Array = np.cumsum(steps, dtype=np.float64)[:-1]
    return np.maximum(counts, 0)


def field_scores(ensemble: Array, truth: Array | None) -> dict[str, float]:
    if truth is None:
        return {"spread": spread(ensemble)}
    return {
        "rmse": rmse(ensemble, truth),
        "spread": spread(ensemble),
        "crps": crps(ensemble, truth),
        "error_of_mean": error_of_mean(ensemble, truth),
    }


def pooled_scores(parts: Iterable[tuple[Array, Array | None]]) -> dict[str, float]:
    """Combine the scores of a field's parts. All but the CRPS are roots of a mean square."""
    scored = [(ensemble[0].size, field_scores(ensemble, truth)) for ensemble, truth in parts]
    if len(scored) < 2:
        return scored[0][1] if scored else {}
    sizes, pooled = [size for size, _ in scored], {}
    for name in scored[0][1]:
        power = 1 if name == "crps" else 2
        powers = [scores[name] ** power for _, scores in scored]
        pooled[name] = float(np.average(powers, weights=sizes) ** (1 / power))
    return pooled


def innovation_scores(feedback: Columns, stage: str, period: float | None = None) -> dict[str, Any]:
    """Score observation minus ensemble mean, and give the size expected of a consistent filter.

    That is √(R + HPᶠHᵀ) for the forecast, and √(R − HPᵃHᵀ) for the analysis.
    """
    used = feedback["fate"] == "used"
    counts = {"observations": used.sum(), "rejected": (~used).sum()}
    if not used.any():
        return counts
    value, error, mean, deviation = (
        feedback[name][used] for name in ("value", "error_std", stage, f"{stage}_spread")
    )
    mean = unwrap_near(mean, value, period)
    sign = 1 if stage == "forecast" else -1
    return counts | {
        "innovation_mean": np.mean(value - mean),
        "innovation_rms": rms(value - mean),
        "innovation_expected": np.sqrt(max(np.mean(error**2 + sign * deviation**2), 0)),
    }


def second_half_of(cycles: int) -> range:
    """Return the later half of the cycles. Summaries use these, since the filter has settled."""
    return range(cycles // 2 + 1, cycles + 1)
