"""Resuming an existing run, to finish it or to redo a named forecast."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import MODEL_KINDS
from da_cycler.cycle.plan import plan_of
from da_cycler.cycle.step_builder import forecast_spec
from da_cycler.models import model_of
from da_cycler.progress.file_check import FileCheck
from da_cycler.progress.job import Job
from da_cycler.progress.observation_updates import recording_analyses
from da_cycler.store.lock import claim
from da_cycler.store.run_directory import RunDirectory, parse_forecast_id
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
    reset: bool = False,
) -> Iterator[Job]:
    """Lock a run and yield its job, which also redoes the named forecasts.

    An arm and a cycle without a member name all their members. With `begun`, this is a second try,
    which keeps what the first one has redone. With `reset`, the named forecasts get the config's
    time step back, or all do if none is named.
    """
    limits = {
        key: value for key, value in {"cfl": cfl, "max_dt": max_dt}.items() if value is not None
    }
    for key, value in limits.items():
        if not 0 < value < math.inf:
            raise InputError(f"--{key.replace('_', '-')} {value}: should be a positive number")
    if reset and limits:
        raise InputError("--reset clears a forecast's own time step, so it takes no new one")
    root = RunDirectory.open(root).root  # refuses a wrong folder before a lock is made in it
    with claim(root):
        run = RunDirectory.open(root)
        # An older run's observations are matched by fingerprint, which a new time step changes.
        observations = plan_of(run).observations if run.config.observations.file else None
        if arm is not None and cycle is not None:
            named = [(arm, cycle, each) for each in _members(run, arm, cycle, member)]
        elif arm is None and cycle is None and member is None and not limits:
            named = list(map(parse_forecast_id, run.overrides)) if reset else []
        else:
            raise InputError("--arm, --cycle and --member must together name the forecast to redo")
        if limits and not model_of(run.config, root).halved(forecast_spec(run, *named[0])):
            raise InputError(
                "--cfl and --max-dt are for the blended model, and this run has its own"
            )
        named = [] if begun and _is_recorded(run, named, limits, reset) else named
        for forecast in named:
            if member is not None:  # a lost member comes back only if it is named
                run = run.with_loss(*forecast, None)
            if limits or reset:
                own = {} if reset else run.override(*forecast) | limits
                own.pop("halvings", None)
                run = run.with_override(*forecast, own)
        redo = [
            Place(kind, name, number - (kind.traits.forecast_offset or 0), each)
            for name, number, each in named
            for kind in MODEL_KINDS
        ]
        plan = plan_of(run, observations)
        try:
            plan.model.check_code()
        except InputError:
            if redo or FileCheck(plan).to_do():  # a complete run needs no model
                raise
        if plan.observations:
            plan.observations.require_rows(run.config.cycling.cycles)
        job = Job(plan, redo).as_rerun()
        if plan.observations and job.steps:
            # The job may delete analyses to redo them, and their cycles must keep their rows.
            plan.observations.with_analyses_of(run).save()
        with recording_analyses(plan):
            yield job


def _is_recorded(
    run: RunDirectory,
    named: list[tuple[str, int, int | None]],
    limits: dict[str, float],
    reset: bool,
) -> bool:
    """Return whether an earlier try has already stored the requested changes in the run."""
    for own in (run.override(*forecast) for forecast in named):
        if "halvings" not in own and (own if reset else not limits.items() <= own.items()):
            return False
    return not (len(named) == 1 and run.is_lost(*named[0]))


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
        return list(range(config.ensemble_size))
    if not 0 <= member < config.ensemble_size:
        raise InputError(f"--member {member}: this run has members 0 to {config.ensemble_size - 1}")
    return [member]
