"""Taking up an existing run: to mend it, or to redo a named forecast."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from da_cycler.cycle.graph import Place
from da_cycler.cycle.plan import plan_of
from da_cycler.progress.job import Job
from da_cycler.store.lock import claim
from da_cycler.store.run_directory import RunDirectory
from da_letkf import InputError


@contextmanager
def resume(
    root: Path,
    arm: str | None = None,
    cycle: int | None = None,
    member: int | None = None,
    cfl: float | None = None,
    max_dt: float | None = None,
    begun: bool = False,
) -> Iterator[Job]:
    """Claim a run. Without a member, an arm and a cycle name all their members.

    With `begun`, this is a second try, which keeps what the first one has redone.
    """
    limits = {
        key: value for key, value in {"cfl": cfl, "max_dt": max_dt}.items() if value is not None
    }
    for key, value in limits.items():
        if not 0 < value < math.inf:
            raise InputError(f"--{key.replace('_', '-')} {value}: should be a positive number")
    root = RunDirectory.open(root).root  # refuses before the lock is made
    with claim(root):
        run = RunDirectory.open(root)
        if arm is None and cycle is None and member is None and not limits:
            yield Job(plan_of(run))
            return
        if arm is None or cycle is None:
            raise InputError("name the forecast to redo with --arm, --cycle and --member")
        members = _members(run, arm, cycle, member)
        for each in members if limits else []:
            run = run.with_override(arm, cycle, each, **limits)
        named = [
            place
            for each in members
            for place in (
                Place("balance", arm, cycle - 1, each),
                Place("forecast", arm, cycle, each),
            )
        ]
        yield Job(plan_of(run), redo=[] if begun else named)


def _members(run: RunDirectory, arm: str, cycle: int, member: int | None) -> list[int | None]:
    config = run.config
    arms = config.arms + ["truth"] * bool(config.truth)
    if arm not in arms:
        raise InputError(f"--arm {arm}: this run has {', '.join(arms)}")
    # The last analysis is balanced too, which opens the forecast after the end.
    last = config.cycling.cycles
    if not 1 <= cycle <= last + (arm != "truth" and config.balancing(arm).changes_state):
        raise InputError(f"--cycle {cycle}: this run has cycles 1 to {last}")
    if arm == "truth":
        if member:
            raise InputError(f"--member {member}: the truth has no members")
        return [None]
    if member is None:
        return list(range(config.ensemble.size))
    if not 0 <= member < config.ensemble.size:
        raise InputError(f"--member {member}: this run has members 0 to {config.ensemble.size - 1}")
    return [member]
