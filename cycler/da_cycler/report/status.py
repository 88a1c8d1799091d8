"""The state of a run, as plain data."""

from collections import Counter
from pathlib import Path
from typing import Any

from da_cycler.cycle.graph import Place
from da_cycler.cycle.plan import plan_of
from da_cycler.progress.survey import FINISHED, WORST_FIRST, Survey
from da_cycler.report.writing import Summary
from da_cycler.store.lock import is_live
from da_cycler.store.run_directory import RunDirectory

ORDER = ("failed", "running", *WORST_FIRST[1:])


def status(root: Path) -> dict[str, Any]:
    run = RunDirectory.open(root)
    live, plan = is_live(run.root), plan_of(run)
    survey = Survey(plan)
    steps = dict(survey.steps)
    if live:  # a step whose inputs are there is running, or next in line for a worker
        for step in survey.to_do():
            ready = all(survey.steps[need] == "done" for need in step.needs)
            if ready and steps[step.place] != "failed":
                steps[step.place] = "running"

    files = survey.files | Summary(plan).conditions()
    for path in run.descriptions():
        files[path] = (
            "done" if run.is_described(path) else "damaged" if path.exists() else "missing"
        )
    complete = all(condition in FINISHED for condition in files.values())

    def worst(arm: str | None, cycle: int, member: int | None, *kinds: str) -> str:
        places = [Place(kind, arm, cycle, member) for kind in kinds]
        found = [steps[place] for place in places if place in steps]
        if member is not None and arm:
            found.append(files.get(run.member(arm, cycle, "analysis", member), "done"))
        return min(found, key=ORDER.index)

    arms = {
        arm: [
            {
                "cycle": cycle,
                "members": [worst(arm, cycle, m, "forecast", "balance") for m in plan.members],
                "analysis": steps.get(Place("analyse", arm, cycle)),
                "scores": worst(arm, cycle, None, "score", "between"),
            }
            for cycle in plan.cycles
        ]
        for arm in run.config.arms
    }
    unfinished = "running" if live else "failed" if survey.failures else "incomplete"
    return {
        "run": str(run.root),
        "name": run.config.name,
        "state": "complete" if complete else unfinished,
        "complete": complete,
        "steps": dict(Counter(steps.values())),
        "initial": [worst(None, 0, member, "initialise") for member in plan.members],
        "truth": [state for place, state in steps.items() if place.arm == "truth"],
        "observations": [worst(None, cycle, None, "observe") for cycle in plan.cycles],
        "arms": arms,
        "files": {
            str(path.relative_to(run.root)): condition
            for path, condition in files.items()
            if condition not in FINISHED
        },
        "failures": [
            failure.place._asdict()
            | {
                "reason": failure.reason,
                "remedy": failure.remedy(run),
                "message": failure.describe(run),
            }
            for failure in survey.failures
        ],
        "overrides": run.overrides,
    }
