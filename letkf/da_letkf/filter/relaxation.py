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
    mean = analysis.mean(axis=0)
    before, after = forecast - forecast.mean(axis=0), analysis - mean
    # The rounding of the mean is all that is left of a collapsed spread: RTPS must not amplify it.
    after -= after.mean(axis=0)
    after += rtpp * (before - after)
    spread = after.std(axis=0)
    ratio = np.divide(before.std(axis=0), spread, out=np.ones_like(spread), where=spread > 0)
    relaxed: Floats = mean + after * (1 + rtps * (ratio - 1))
    return relaxed
