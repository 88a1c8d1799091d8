"""Detecting that a filter has diverged. This uses the innovations, and so needs no truth."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from da_cycler.metrics import second_half_of

# Innovations this many times their expected size are more than a filter's usual overconfidence.
TOO_LARGE = 1.5
# With few observations, the limit is raised until a sound filter exceeds it with this probability.
BY_CHANCE = 1e-4
FEWEST_CYCLES = 3


def divergences(scores: pd.DataFrame) -> list[str]:
    """A sentence for each arm whose forecasts miss the observations by more than it expects."""
    analysed = scores[scores["stage"] == "analysis"].groupby("arm", sort=False)["cycle"].max()
    forecasts = scores[(scores["stage"] == "forecast") & (scores["innovation_expected"] > 0)]
    sentences = []
    for arm, last in analysed[analysed >= FEWEST_CYCLES].items():
        half = second_half_of(last)
        late = forecasts[(forecasts["arm"] == arm) & (forecasts["cycle"] >= half.start)]
        ratios = {str(name): _excess(rows) for name, rows in late.groupby("variable", sort=False)}
        if found := [f"{ratio:.1f} times in {name}" for name, ratio in ratios.items() if ratio]:
            sentences.append(
                f"The filter of {arm} has diverged. In cycles {half.start} to {last}, its "
                f"forecasts missed the observations by more than it expected: {', '.join(found)}."
            )
    return sentences


def _excess(rows: pd.DataFrame) -> float | None:
    """Return the innovations' size over their expected size, or None if it is not too large."""
    counts = rows["observations"].to_numpy(float)
    squares = (rows["innovation_rms"] / rows["innovation_expected"]).to_numpy(float) ** 2
    mean, total = np.average(squares, weights=counts), counts.sum()
    limit = max(TOO_LARGE**2, chdtri(total, BY_CHANCE) / total)
    return float(np.sqrt(mean)) if mean > limit else None
