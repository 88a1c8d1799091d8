"""Relaxation of the analysis to the forecast's perturbations (RTPP) and spread (RTPS)."""

import numpy as np

from da_letkf.arrays import Floats


def relax(forecast: Floats, analysis: Floats, rtpp: float, rtps: float) -> Floats:
    """Relax a (member, point) analysis about its mean: first RTPP, then RTPS.

    RTPP:  Xᵃ ← (1 − α) Xᵃ + α Xᶠ          RTPS:  Xᵃ ← Xᵃ (1 − α + α σᶠ/σᵃ)

    Xᶠ and σᶠ are those of the forecast as given, before any inflation.
    """
    if not (rtpp or rtps):
        return analysis
    mean = _mean(analysis)
    before, after = forecast - _mean(forecast), analysis - mean
    # The rounding of the mean is all that is left of a collapsed spread: RTPS must not amplify it.
    after -= _mean(after)
    after += rtpp * (before - after)
    spread = _spread(after)
    ratio = np.divide(_spread(before), spread, out=np.ones_like(spread), where=spread > 0)
    relaxed: Floats = mean + after * (1 + rtps * (ratio - 1))
    return relaxed


def _mean(values: Floats) -> Floats:
    """Average over the members in order, since NumPy's order depends on the array's layout."""
    total: Floats = values[0].copy()
    for member in values[1:]:
        total += member
    return total / len(values)


def _spread(anomalies: Floats) -> Floats:
    return np.sqrt(_mean(np.square(anomalies)))
