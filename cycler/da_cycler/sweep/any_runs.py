"""Comparing runs that no sweep laid out, such as those that a schedule has left."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from da_cycler.config.base import Config
from da_cycler.section import flatten
from da_cycler.store.atomic import PARTIAL
from da_cycler.store.lock import claim
from da_cycler.store.origin import Origin
from da_cycler.store.run_directory import is_run
from da_cycler.sweep import folder
from da_cycler.sweep.comparison import Comparison, LeftOut
from da_cycler.sweep.grid import show
from da_cycler.sweep.keys import INCIDENTAL, is_under, sets_the_task
from da_cycler.sweep.outcome import RunOutcome, read_outcome
from da_cycler.sweep.writing import write_comparison
from da_letkf import InputError


def compare_runs(paths: Iterable[Path], out: Path, origin: Origin | None = None) -> Comparison:
    """Write the table and the report of these runs, and of all runs below these folders.

    It covers the largest group of them whose errors can be compared, and names the rest.
    """
    roots = dict.fromkeys(root.resolve() for path in paths for root in _runs_in(Path(path)))
    out = Path(out).absolute()
    if not (out / folder.MARKER).is_file():
        folder.require_free(out)
    elif "sample" in folder.read_marker(out):
        raise InputError(f"{out}: holds a sweep; choose another --out")
    outcomes = [read_outcome(root) for root in roots]
    if not any(map(_has_result, outcomes)):
        raise InputError("None of these runs has finished an arm; `cycler rerun` continues a run")
    chosen, *others = _comparable_groups(outcomes)
    comparison = compare_outcomes(chosen, out)
    comparison.left_out = [
        LeftOut([outcome.root for outcome in group], _difference(group[0], chosen[0]))
        for group in others
    ]
    with claim(out):
        folder.mark(out, name=comparison.name)
        if origin:
            origin.write(out)
        write_comparison(comparison)
    return comparison


def compare_outcomes(outcomes: Sequence[RunOutcome], out: Path) -> Comparison:
    """Compare these runs by the keys in which their configs differ. Nothing is written."""
    keys = varied_keys([outcome.config for outcome in outcomes])
    runs = [(_values(outcome.config), outcome) for outcome in outcomes]
    runs = [({key: values.get(key) for key in keys}, outcome) for values, outcome in runs]
    runs.sort(key=lambda run: [_sort_key(value) for value in run[0].values()])
    names = {outcome.config.name for outcome in outcomes}
    return Comparison(names.pop() if len(names) == 1 else "Runs", keys, runs, out)


def _has_result(outcome: RunOutcome) -> bool:
    return any(row["status"] != "unfinished" for row in outcome.rows)


def _comparable_groups(outcomes: Sequence[RunOutcome]) -> list[list[RunOutcome]]:
    """Group the runs whose errors can be compared. The group with the most results comes first."""
    groups: dict[frozenset[tuple[str, str]], list[RunOutcome]] = {}
    for outcome in outcomes:
        groups.setdefault(frozenset(_task(outcome).items()), []).append(outcome)
    return sorted(groups.values(), key=lambda group: -sum(map(_has_result, group)))


def _task(outcome: RunOutcome) -> dict[str, str]:
    """Return the settings that decide what a run's errors measure. Compared runs share them."""
    has_truth, values = outcome.config.truth is not None, _values(outcome.config)
    task = {key: show(value) for key, value in values.items() if sets_the_task(key, has_truth)}
    fields = [f"{name} {show(f.shape)} in {f.units}" for name, f in sorted(outcome.fields.items())]
    return task | {"truth": "given" if has_truth else "null", "the list of fields": show(fields)}


def _difference(other: RunOutcome, chosen: RunOutcome) -> str:
    """Describe the first setting that keeps two runs from being compared. Others tend to follow."""
    there, here = _task(other), _task(chosen)
    keys = ["truth", *here, *there]
    key = next(key for key in keys if there.get(key) != here.get(key))
    return f"{key} is {there.get(key, 'null')} there, and {here.get(key, 'null')} here"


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
        if child.is_dir() and child.suffix != PARTIAL:  # which may go at any moment
            yield from _search(child, seen)


def varied_keys(configs: Sequence[Config]) -> list[str]:
    """The keys in which the configs differ, without those that only follow another by default."""
    values = [_values(config) for config in configs]
    return [
        key
        for key in dict.fromkeys(key for each in values for key in each)
        if len({show(each.get(key)) for each in values}) > 1
        and not all(_is_default(config, key) for config in configs)
    ]


def _values(config: Config) -> dict[str, Any]:
    values = flatten(config.model_dump(mode="json"))
    return {key: value for key, value in values.items() if not is_under(key, *INCIDENTAL)}


def _is_default(config: Config, key: str) -> bool:
    """Whether the config would be the same without the key."""
    values = section = config.model_dump(mode="json")
    *parents, last = key.split(".")
    for parent in parents:
        section = section.get(parent) or {}
    section.pop(last, None)
    try:
        return type(config).model_validate(values) == config
    except ValidationError:
        return False


def _sort_key(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (float("inf"), show(value))
