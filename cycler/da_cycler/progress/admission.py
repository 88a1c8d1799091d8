"""Letting a config into a folder: as a new run, or as more of the one that is there."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from da_cycler.config.experiment import DEFAULT_SEED, Experiment
from da_cycler.cycle.observation_files import read_by_cycle
from da_cycler.cycle.plan import Plan, plan_of
from da_cycler.models import model_of
from da_cycler.progress.intake import intake, sized
from da_cycler.progress.job import Job
from da_cycler.section import flatten
from da_cycler.store import limits
from da_cycler.store.lock import claim
from da_cycler.store.run_directory import RunDirectory, is_run, require_unused
from da_letkf import InputError


@contextmanager
def start(config: Experiment, root: Path) -> Iterator[Job]:
    """Claim the folder for this config. A refusal leaves it as it was."""
    root = Path(root).absolute()
    check(config, root)
    if config.seed is None:
        config = config.model_copy(update={"seed": DEFAULT_SEED})
    with claim(root):
        run = RunDirectory.open(root) if is_run(root) else None
        taken = intake(config, run)
        with taken.copied_to(root):
            config = taken.config
            plan = plan_of(replace(run, config=config) if run else RunDirectory(root, config))
            if run and run.config != config:
                _refuse_changes(plan_of(run), plan)
        yield Job(plan)


def check(config: Experiment, root: Path) -> int:
    """Refuse all that can be without touching the folder, and return the bytes needed there."""
    if not is_run(root):
        require_unused(root)
    limits.check_disk(needed := check_anywhere(config), root)
    return needed


def check_anywhere(config: Experiment) -> int:
    """Refuse what would run in no folder, and return about how many bytes the run takes."""
    model = model_of(config := sized(config))
    limits.check_count(config)
    limits.check_memory(model.truth_bytes, model.is_foreign, model.description)
    model.check()
    model.check_code()
    if config.observations.file:
        read_by_cycle(model)
    finer = (model.truth_bytes - model.state_bytes) * (config.cycling.cycles + 1)
    return limits.disk_bytes(config, model.state_bytes) + finer


def _refuse_changes(old: Plan, new: Plan) -> None:
    """A config may change only in ways that keep every result there is."""
    altered = [
        place
        for place, step in old.steps.items()
        if place.kind != "between"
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
