"""What a comparison has found, for the console and the UI."""

from da_cycler.sweep.comparison import REPORT, TABLE, Comparison
from da_cycler.sweep.ranking import Ranking


class Conclusions:
    def __init__(self, comparison: Comparison) -> None:
        ranking, root = Ranking(comparison), comparison.root
        self.winners = ranking.winners  # each arm's best setting
        self.warnings = [
            f"{row['run']}: {row['arm']} {row['status']}: {row['reason']}"
            for row in ranking.lost.to_dict("records")
        ]
        self.warnings += map(str, filter(None, [*comparison.left_out, comparison.caution]))
        self.lines = [
            f"Best for {arm}: {self.winners.get(arm, 'none')}"
            if ranking.keys[arm]
            else f"The varied keys do not affect {arm}."
            for arm in (ranking.arms if comparison.keys else ())
        ]
        self.lines += [f"Table: {root / TABLE}", f"Report: {root / REPORT}"]
