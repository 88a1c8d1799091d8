"""Which setting is best for each arm, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from da_cycler.sweep.comparison import Comparison

RUN = ["arm", "setting", "seed"]


@dataclass(frozen=True)
class Best:
    setting: int
    seeds: list[int]  # that the settings were compared on; empty if they share none
    runner_up: int | None = None
    lead: float = math.nan  # the runner-up's error is larger by this fraction,
    margin: float = math.nan  # give or take this, with 95 % confidence


class Ranking:
    """`scores` has a row for each arm, setting and seed, and a column for each score.

    The column `overall` is the geometric mean of the fields' errors, so that no unit outweighs
    another, scaled to 1 for the best of all. A setting with any seed that diverged is left out
    for that arm, as the other seeds would flatter it.
    """

    def __init__(self, comparison: Comparison) -> None:
        table = comparison.table
        self.arms: list[str] = list(table["arm"].unique())
        self.lost = table[table["status"] != "finished"].drop_duplicates([*RUN, "run"])
        pairs = pd.MultiIndex.from_frame(table[["arm", "setting"]])
        diverged = pairs[table["status"] == "diverged"]
        whole = table[~pairs.isin(diverged) & (table["status"] == "finished")]
        self.error = "rmse" if whole["rmse"].notna().all() else "innovation_rms"  # without a truth
        errors = whole.pivot_table(self.error, RUN, "variable", sort=False)
        self.fields = [str(name) for name in errors if (errors[name] > 0).all()]
        self.scores = whole.groupby(RUN)[["imbalance", "model_steps"]].mean().astype(float)
        self.best: dict[str, Best] = {}
        if self.fields:
            overall = errors[self.fields].apply(np.log).mean(axis=1).apply(np.exp)
            self.scores = self.scores.join(errors[self.fields].assign(overall=overall))
            self.best = {
                arm: _best(self.by_seed(arm, "overall"))
                for arm in self.arms
                if arm in self.scores.index
            }
            lowest = min(
                self.by_seed(a, "overall").loc[b.setting].mean() for a, b in self.best.items()
            )
            self.scores["overall"] /= lowest
        groups = self.scores.groupby(["arm", "setting"])
        self.means, self.standard_errors = groups.mean(), groups.sem()
        # Why a setting has no scores. "diverged" says more than "unfinished", and sorts first.
        fates = self.lost.groupby(["arm", "setting"])["status"].min()
        self.fates = fates[~fates.index.isin(self.means.index)]

    @property
    def is_paired(self) -> bool:
        """Whether all the means are over the same seeds."""
        return len(self.scores) == len(self.means) * len(self.scores.index.unique("seed"))

    def by_seed(self, arm: str, score: str) -> pd.DataFrame:
        """A row for each setting, and a column for each seed."""
        own: pd.Series = self.scores[score].loc[arm]
        return own.unstack("seed").dropna(axis=1, how="all")


def _best(errors: pd.DataFrame) -> Best:
    paired = errors.dropna(axis=1)
    seeds = [int(seed) for seed in paired.columns]
    order = (errors if paired.empty else paired).mean(axis=1).sort_values(kind="stable").index
    if len(order) == 1 or paired.empty:
        return Best(order[0], seeds)
    first, second = paired.to_numpy()[paired.index.get_indexer(order[:2])]
    leads = (second - first) / first.mean()
    return Best(order[0], seeds, order[1], leads.mean(), margin(leads))


def margin(values: np.typing.ArrayLike) -> float:
    """Half the width of Student's 95 % interval for the mean. One value has none."""
    sample = np.asarray(values, float)
    if sample.size < 2:
        return math.nan
    return float(stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(sample.size))
