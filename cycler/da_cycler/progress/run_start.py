"""Starting a config in a folder, as a new run or to continue the run that is there."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from da_cycler.config.base import DEFAULT_SEED, Config
from da_cycler.cycle.observation_files import read_by_cycle
from da_cycler.cycle.plan import Plan, plan_of
from da_cycler.cycle.stored_observations import StoredObservations
from da_cycler.models import model_of
from da_cycler.progress.input_copies import InputCopies, plan_copies
from da_cycler.progress.job import Job
from da_cycler.progress.observation_updates import (
    ObservationUpdate,
    discard_replaced,
    recording_analyses,
)
from da_cycler.section import flatten
from da_cycler.store import limits
from da_cycler.store.lock import claim
from da_cycler.store.run_directory import INPUTS, RunDirectory, is_run, require_unused
from da_letkf import InputError


@contextmanager
def start_run(config: Config, root: Path) -> Iterator[Job]:
    """Lock the folder and yield the config's job. A refused config leaves the folder unchanged."""
    root = Path(root).absolute()
    check_run(config, root)
    if config.seed is None:
        config = config.model_copy(update={"seed": DEFAULT_SEED})
    with claim(root):
        run = RunDirectory.open(root) if is_run(root) else None
        job = (_make_job_with_files if config.observations.file else _make_job)(config, root, run)
        with recording_analyses(job.plan):
            yield job


def _make_job(config: Config, root: Path, run: RunDirectory | None) -> Job:
    with (planned := plan_copies(config)).copied_to(root):
        plan = plan_of(_with_config(run, root, planned.config))
        if run and run.config != plan.config:
            _refuse_changes(plan_of(run), plan)
    return Job(plan)


def _make_job_with_files(config: Config, root: Path, run: RunDirectory | None) -> Job:
    """Make the job for a config with files of observations, and update the stored observations.

    The update takes effect when the job saves the run's manifest.
    """
    update = ObservationUpdate.of(config, run)
    with (planned := plan_copies(config, update.found)).copied_to(root):
        new = _with_config(run, root, planned.config)
        old = plan_of(run, use_reader=True) if run else None
        stored = old.observations if old else None
        if old and stored:
            _refuse_other_settings(old.run, new, stored)
        observations = update.apply(new, stored)
        plan = plan_of(_with_observations(new, observations), observations)
        if old and not stored:
            _refuse_changes(old, plan)
    if old and stored:
        discard_replaced(old.run, stored, observations)
    observations.save()
    job = Job(plan)
    copies = {name.removeprefix(f"{INPUTS}/") for name in planned.copies}
    observations.remove_unused(copies | (stored.names if stored else set()))
    return job


def check_run(config: Config, root: Path) -> int:
    """Raise InputError if the config cannot run in this folder, or return the bytes it needs.

    This writes nothing.
    """
    if not is_run(root):
        require_unused(root)
    limits.check_disk(needed := check_anywhere(config, is_run(root)), root)
    return needed


def check_anywhere(config: Config, goes_on: bool = False) -> int:
    """Raise InputError if the config can run in no folder, or return about how many bytes it needs.

    A run that `goes_on` has rows of its own, so its files of observations may be gone or empty.
    """
    model = model_of(config := model_of(config).sized_config())
    limits.check_count(config)
    limits.check_memory(model.truth_bytes * model.states_in_memory, model.description)
    model.check()
    model.check_code()
    if config.observations.file and not goes_on:
        read_by_cycle(model)
    finer = (model.truth_bytes - model.state_bytes) * (config.cycling.cycles + 1)
    return limits.disk_bytes(config, model.state_bytes) + finer


def _with_config(run: RunDirectory | None, root: Path, config: Config) -> RunDirectory:
    return replace(run, config=config) if run else RunDirectory(root, config)


def _with_observations(run: RunDirectory, observations: StoredObservations) -> RunDirectory:
    """The run with a config that names these observations."""
    planned = InputCopies(run.config)
    planned.set("observations.file", f"{INPUTS}/{observations.name}")
    return replace(run, config=planned.config)


def _refuse_other_settings(
    old: RunDirectory, new: RunDirectory, stored: StoredObservations
) -> None:
    """Refuse a config that would alter existing results, apart from its files of observations.

    Those files may change freely, so both configs are compared on the stored rows.
    """
    # A kept cycle has its fingerprint whatever the config says, which would hide a change.
    rows = stored.keeping({})
    before, after = _with_observations(old, rows), _with_observations(new, rows)
    if before.config != after.config:
        _refuse_changes(plan_of(before, rows), plan_of(after, rows))


def _refuse_changes(old: Plan, new: Plan) -> None:
    """Raise InputError if the new plan has another name, or would alter or drop a stored result."""
    altered = [
        place
        for place, step in old.steps.items()
        if not place.kind.traits.is_diagnostic
        and (place not in new.steps or new.steps[place].fingerprint != step.fingerprint)
        and any(output.path.exists() for output in step.outputs)
    ]
    if not altered and old.config.name == new.config.name:
        return
    before, after = (flatten(plan.config.model_dump(mode="json")) for plan in (old, new))
    lines = [
        f"  {key}: {before.get(key)} there, {after.get(key)} here"
        for key in before | after
        if before.get(key) != after.get(key)
    ]
    effect = (
        f"would alter or drop its results, from {altered[0]} on" if altered else "has another name"
    )
    raise InputError(
        "\n".join([f"{old.run.root}: holds an experiment already. This one {effect}:", *lines])
        + "\nChoose another --out."
    )
