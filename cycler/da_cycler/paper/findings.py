"""An item's figures, numbers and claims. published.toml has the paper's, under the same keys."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


class ClaimResult(NamedTuple):
    holds: bool
    evidence: str  # the measurement, and the test that it was put to


@dataclass
class Findings:
    figures: dict[str, Figure] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    claims: dict[str, ClaimResult] = field(default_factory=dict)

    def add_range(self, key: str, values: ArrayLike) -> None:
        self.numbers |= {f"{key}_min": float(np.min(values)), f"{key}_max": float(np.max(values))}
