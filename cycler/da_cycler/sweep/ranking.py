"""Which setting is best for each arm, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from da_cycler.sweep.comparison import Comparison
from da_cycler.sweep.grid import describe
from da_cycler.sweep.keys import can_affect

RUN = ["arm", "setting", "seed"]
OPTIONAL = ["imbalance", "model_steps"]  # scores that not every model has


@dataclass(frozen=True)
class Best:
    """An arm's best setting, and how far it is ahead of the next best."""

    setting: int
    seeds: list[int]  # the seeds that all the settings share, and were compared on
    runner_up: int | None = None
    lead: float = math.nan  # the runner-up's error is larger by this fraction
    margin: float = math.nan  # half the width of the lead's 95 % confidence interval


class Ranking:
    """Ranks a comparison's settings for each arm, by their overall error.

    `scores` has a row for each arm, setting and seed, and a column for each score. The column
    `overall` is the geometric mean of the fields' errors, so that no unit outweighs another,
    scaled to 1 for the best of all. A setting with any seed that diverged is left out for that
    arm, as the other seeds would flatter it.

    `keys` has the varied keys that affect each arm. For an arm with none, `best` only holds a
    setting that stands for all. A part of a sweep has no winners, and `best` holds its leaders.
    """

    def __init__(self, comparison: Comparison) -> None:
        table, self._settings = comparison.table, comparison.settings
        self._is_partial = comparison.is_partial
        self.arms: list[str] = list(table["arm"].unique())
        self.keys = {arm: [k for k in comparison.keys if can_affect(k, arm)] for arm in self.arms}
        self.lost = table[table["status"] != "finished"].drop_duplicates([*RUN, "run"])
        pairs = pd.MultiIndex.from_frame(table[["arm", "setting"]])
        diverged = pairs[table["status"] == "diverged"]
        whole = table[~pairs.isin(diverged) & (table["status"] == "finished")]
        self.error = "rmse" if whole["rmse"].notna().all() else "innovation_rms"  # without a truth
        errors = whole.pivot_table(self.error, RUN, "variable", sort=False)
        self.fields = [str(name) for name in errors if (errors[name] > 0).all()]
        self.extras = [score for score in OPTIONAL if whole[score].notna().any()]
        self.scores = whole.groupby(RUN)[OPTIONAL].mean().astype(float)
        self.best: dict[str, Best] = {}
        if self.fields:
            overall = errors[self.fields].apply(np.log).mean(axis=1).apply(np.exp)
            self.scores = self.scores.join(errors[self.fields].assign(overall=overall))
            for arm in filter(self.scores.index.__contains__, self.arms):
                by_seed = self.by_seed(arm, "overall")
                if _are_all_equal(by_seed) and arm not in diverged.get_level_values("arm"):
                    self.keys[arm] = []
                self.best[arm] = _best(self._merged(arm, by_seed))
            lowest = min(
                self.by_seed(a, "overall").loc[b.setting].mean() for a, b in self.best.items()
            )
            self.scores["overall"] /= lowest
        groups = self.scores.groupby(["arm", "setting"])
        self.means, self.standard_errors = groups.mean(), groups.sem()
        # Why a setting has no scores. "diverged" says more than "unfinished", and sorts first.
        is_running = self.lost["run"].isin(comparison.running) & (self.lost["status"] != "diverged")
        self.stopped = self.lost[~is_running]
        fates = self.stopped.groupby(["arm", "setting"])["status"].min()
        self.fates = fates[~fates.index.isin(self.means.index)]

    @property
    def is_paired(self) -> bool:
        """Whether all the means are over the same seeds."""
        return len(self.scores) == len(self.means) * len(self.scores.index.unique("seed"))

    def label(self, arm: str, setting: int) -> str:
        """Describe a setting by only those keys that affect this arm."""
        return describe({key: self._settings[setting][key] for key in self.keys[arm]})

    def is_best(self, arm: str, setting: int | None) -> bool:
        if setting is None or not self.keys[arm] or (arm, setting) not in self.means.index:
            return False
        return self.label(arm, setting) == self.winners.get(arm)

    @property
    def winners(self) -> dict[str, str]:
        """The best setting of each arm that has one."""
        if self._is_partial:
            return {}
        return {arm: self.label(arm, b.setting) for arm, b in self.best.items() if self.keys[arm]}

    def _merged(self, arm: str, errors: pd.DataFrame) -> pd.DataFrame:
        """Average the errors of settings that differ only in keys that do not affect this arm."""
        first: dict[str, int] = {}
        same = [first.setdefault(self.label(arm, setting), setting) for setting in errors.index]
        return errors.groupby(np.array(same)).mean()

    def by_seed(self, arm: str, score: str) -> pd.DataFrame:
        """Return an arm's score with a row for each setting, and a column for each seed."""
        own: pd.Series = self.scores[score].loc[arm]
        return own.unstack("seed").dropna(axis=1, how="all")


def _are_all_equal(errors: pd.DataFrame) -> bool:
    """Return whether all settings gave the same errors, which shows that they have no effect."""
    paired = errors.dropna(axis=1)
    return len(errors) > 1 and not paired.empty and bool((errors.nunique() == 1).all())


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
    """Return half the width of Student's 95 % interval for the mean, or NaN for a single value."""
    sample = np.asarray(values, float)
    if sample.size < 2:
        return math.nan
    return float(stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(sample.size))
