"""The state of a run, as plain data."""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import MEMBER_KINDS, SCORING_KINDS, Kind
from da_cycler.cycle.plan import plan_of
from da_cycler.progress import code_versions
from da_cycler.progress.failures import explain
from da_cycler.progress.file_check import FINISHED, FileCheck
from da_cycler.progress.recovery_actions import losses, own_steps
from da_cycler.progress.slow_steps import read_slow_steps
from da_cycler.report.writing import RunSummary
from da_cycler.store.lock import is_live
from da_cycler.store.run_directory import RunDirectory, parse_forecast_id

ORDER = ("failed", "running", "damaged", "outdated", "missing", "lost", "pruned", "done")


def status(root: Path, ended: bool = False) -> dict[str, Any]:
    """Check a run's files, and return what `cycler status --json` prints.

    The run's own flow passes `ended`, since it still holds the lock when the work has ended.
    """
    run = RunDirectory.open(root)
    live, plan = not ended and is_live(run.root), plan_of(run)
    checked = FileCheck(plan)
    steps = dict(checked.steps) if live else checked.steps
    if live:  # a step whose inputs are there is running, or next in line for a worker
        for place in checked.to_do():
            ready = all(checked.steps[need] == "done" for need in plan.steps[place].needs)
            if ready and steps[place] != "failed":
                steps[place] = "running"

    summaries = RunSummary(plan).conditions()
    for path in run.descriptions():
        summaries[path] = (
            "done" if run.is_described(path) else "damaged" if path.exists() else "missing"
        )
    files = {
        str(path.relative_to(run.root)): condition
        for path, condition in chain(checked.unfinished_files(), summaries.items())
        if condition not in FINISHED
    }
    complete = not files

    @lru_cache(1)
    def analysed(arm: str, cycle: int) -> dict[int, str]:
        alive = (member for member in plan.members if not run.is_lost(arm, cycle, member))
        conditions = checked.conditions.get(Place(Kind.ANALYSE, arm, cycle), ())
        return dict(zip(alive, conditions, strict=False))  # the last output is the feedback

    def worst(arm: str | None, cycle: int, member: int | None, *kinds: Kind) -> str:
        places = [Place(kind, arm, cycle, member) for kind in kinds]
        return min((steps[place] for place in places if place in steps), key=ORDER.index)

    def of_member(arm: str, cycle: int, member: int) -> str:
        """Return the worst condition among a member's forecast and its later files.

        Later files do not count as missing or outdated while they only wait for the analysis.
        """
        own = {kind: steps.get(Place(kind, arm, cycle, member)) for kind in MEMBER_KINDS}
        forecast, later = own.pop(Kind.FORECAST), [*own.values()]
        files = analysed(arm, cycle)
        later.append(files.get(member))
        is_running = steps.get(Place(Kind.ANALYSE, arm, cycle)) == "running"
        if is_running or (files and set(files.values()).isdisjoint(FINISHED)):
            later = [state for state in later if state not in ("missing", "outdated")]
        found = [forecast, *later, "lost" if run.is_lost(arm, cycle, member) else "done"]
        return min(filter(None, found), key=ORDER.index)

    arms = {
        arm: [
            {
                "cycle": cycle,
                "members": [of_member(arm, cycle, member) for member in plan.members],
                "analysis": steps.get(Place(Kind.ANALYSE, arm, cycle)),
                "scores": worst(arm, cycle, None, *SCORING_KINDS),
            }
            for cycle in plan.cycles
        ]
        for arm in run.config.arms
    }
    return {
        "run": str(run.root),
        "name": run.config.name,
        "state": _state(complete, live, bool(checked.failures)),
        "complete": complete,
        "steps": dict(Counter(steps.values())),
        "initial": [worst(None, 0, member, Kind.INITIALISE) for member in plan.members],
        "truth": [state for place, state in steps.items() if place.arm == "truth"],
        "observations": [worst(None, cycle, None, Kind.OBSERVE) for cycle in plan.cycles],
        "arms": arms,
        "files": files,
        "failures": [
            failure.place._asdict()
            | {
                "reason": failure.reason,
                "remedy": failure.remedy(run),
                "message": failure.describe(run),
            }
            for failure in checked.failures
        ],
        "advice": explain(run, checked.failures),
        "overrides": run.overrides,
        "own_steps": own_steps(run),
        "lost": [
            dict(
                zip(("arm", "cycle", "member"), parse_forecast_id(key), strict=True), reason=reason
            )
            for key, reason in run.lost.items()
        ],
        "losses": losses(run),
        "warnings": code_versions.changes(plan),
        "slow": read_slow_steps(run) if live else [],
    }


def quick_state(run: RunDirectory, scored: Mapping[str, int]) -> str:
    """Return a run's state quickly, from the last cycle of each arm that is `scored` in scores.csv.

    It is meant for a list of many runs. It reads no state file, so it sees no damage to one.
    """
    last, live, failed = run.config.cycling.cycles, is_live(run.root), run.failures.exists()
    done = all(scored.get(a) == last and run.scores(a, last).exists() for a in run.config.arms)
    return _state(done and not (live or failed), live, failed)


def _state(complete: bool, live: bool, failed: bool) -> str:
    return "complete" if complete else "running" if live else "failed" if failed else "incomplete"
