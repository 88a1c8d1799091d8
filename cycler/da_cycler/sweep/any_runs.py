"""Comparing runs that no sweep laid out, such as those that a schedule has left."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from da_cycler.config.experiment import Experiment
from da_cycler.section import flatten
from da_cycler.store.lock import claim
from da_cycler.store.run_directory import is_run, require_unused
from da_cycler.sweep import folder
from da_cycler.sweep.comparison import Comparison
from da_cycler.sweep.grid import show
from da_cycler.sweep.outcome import Outcome, read_outcome
from da_cycler.sweep.writing import write_comparison
from da_letkf import InputError

# Runs that differ only in these are samples of one setting.
INCIDENTAL = {"name", "seed", "arms", "scores", "storage"}


def compare_runs(paths: Iterable[Path], out: Path) -> Comparison:
    """Write the table and the report of these runs, and of all runs below these folders."""
    roots = dict.fromkeys(root.resolve() for path in paths for root in _runs_in(Path(path)))
    out = Path(out).absolute()
    if not (out / folder.MARKER).is_file():
        require_unused(out)
    elif "sample" in folder.read_marker(out):
        raise InputError(f"{out}: holds a sweep; choose another --out")
    outcomes = [read_outcome(root) for root in roots]
    if all(row["status"] == "unfinished" for outcome in outcomes for row in outcome.rows):
        raise InputError("None of these runs has finished an arm; `cycler rerun` continues a run")
    comparison = compare_outcomes(outcomes, out)
    with claim(out):
        folder.mark(out)
        write_comparison(comparison)
    return comparison


def compare_outcomes(outcomes: Sequence[Outcome], out: Path) -> Comparison:
    """By the keys in which their configs differ. Nothing is written."""
    keys = varied_keys([outcome.config for outcome in outcomes])
    runs = [(_values(outcome.config), outcome) for outcome in outcomes]
    runs = [({key: values.get(key) for key in keys}, outcome) for values, outcome in runs]
    runs.sort(key=lambda run: [_rank(value) for value in run[0].values()])
    names = {outcome.config.name for outcome in outcomes}
    return Comparison(names.pop() if len(names) == 1 else "Runs", keys, runs, out)


def _runs_in(path: Path) -> list[Path]:
    if not path.is_dir():
        raise InputError(f"{path}: no such folder")
    if not (found := list(_search(path, set()))):
        raise InputError(f"{path}: is not a run directory, and holds none")
    return found


def _search(path: Path, seen: set[Path]) -> Iterator[Path]:
    if not os.access(path, os.R_OK | os.X_OK) or path.resolve() in seen:  # links may form a loop
        return
    seen.add(path.resolve())
    if is_run(path):
        yield path
        return
    for child in sorted(path.iterdir()):
        if child.is_dir():
            yield from _search(child, seen)


def varied_keys(configs: Sequence[Experiment]) -> list[str]:
    """The keys in which the configs differ, without those that only follow another by default."""
    values = [_values(config) for config in configs]
    return [
        key
        for key in dict.fromkeys(key for each in values for key in each)
        if len({show(each.get(key)) for each in values}) > 1
        and not all(_is_default(config, key) for config in configs)
    ]


def _values(config: Experiment) -> dict[str, Any]:
    return flatten(config.model_dump(mode="json", exclude=INCIDENTAL))


def _is_default(config: Experiment, key: str) -> bool:
    """Whether the config would be the same without the key."""
    values = section = config.model_dump(mode="json")
    *parents, last = key.split(".")
    for parent in parents:
        section = section.get(parent) or {}
    section.pop(last, None)
    try:
        return Experiment.model_validate(values) == config
    except ValidationError:
        return False


def _rank(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (float("inf"), show(value))
