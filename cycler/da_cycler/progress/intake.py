"""Taking a config's input files into a run: its copies, and the config that names them."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from da_cycler.config.experiment import Experiment, OwnExperiment
from da_cycler.config.loading import validate
from da_cycler.models.own.initial import InitialStates
from da_cycler.store import atomic, foreign, inputs
from da_cycler.store.inputs import Listed
from da_cycler.store.run_directory import INPUTS, RunDirectory
from da_letkf import InputError


@dataclass
class Intake:
    config: Experiment  # as the run stores it
    copies: dict[str, Path | bytes] = field(default_factory=dict)  # by their name in the run

    def set(self, key: str, value: Any) -> None:
        self.config = _with(self.config, key.split("."), value)

    def take(self, key: str, kind: str, path: Path) -> str:
        self.set(key, name := inputs.name_of(kind, path))
        self.copies[name] = path
        return name

    @contextmanager
    def copied_to(self, root: Path) -> Iterator[None]:
        """A refusal within takes the new copies away again."""
        new = [root / name for name in self.copies if not (root / name).exists()]
        for name, source in self.copies.items():
            copy = root / name
            if isinstance(source, bytes):
                atomic.update_text(copy, source.decode())
            elif not copy.is_file() or inputs.short_digest(copy) != inputs.short_digest(source):
                atomic.copy(source, copy)
        try:
            yield
        except InputError:
            for path in new:
                path.unlink()
                with suppress(OSError):
                    for folder in path.parents[: len(path.relative_to(root / INPUTS).parts) - 1]:
                        folder.rmdir()
            raise


def sized(config: Experiment) -> Experiment:
    """With as many members as the user's files hold, unless it says how many."""
    if not isinstance(config, OwnExperiment) or config.ensemble.size:
        return config
    values = config.model_dump()
    values["ensemble"]["size"] = InitialStates(config, Path()).count()
    return validate(Experiment, values, config.name)


def intake(config: Experiment, run: RunDirectory | None = None) -> Intake:
    """`run` is what the folder holds already."""
    taken = Intake(config := sized(config))
    if config.observations.file:
        _take_observations(taken, Path(config.observations.file).absolute(), run)
    if grid := config.analysis.grid.file:
        taken.take("analysis.grid.file", "grid", Path(grid))
    if isinstance(config, OwnExperiment):
        _take_states(taken, config)
    return taken


def _take_states(taken: Intake, config: OwnExperiment) -> None:
    states, files = InitialStates(config, Path()), {}
    for number, path in enumerate(states.files):
        files[name := f"{number:03d}_{inputs.short_digest(path)}.nc"] = path
        files |= _carried(states, path, name)
    contents = [(name, inputs.short_digest(path)) for name, path in files.items()]
    folder = f"{INPUTS}/members_{_digest(repr(contents).encode())}"
    taken.copies |= {f"{folder}/{name}": path for name, path in files.items()}
    taken.set("ensemble.files", f"{folder}/*.nc")
    if config.truth:
        carried = states.carried(truth := states.truth).values()
        kind = "_".join(["truth", *map(inputs.short_digest, carried)])
        taken.copies |= _carried(states, truth, taken.take("truth.file", kind, truth))


def _carried(states: InitialStates, state: Path, name: str) -> dict[str, Path]:
    folder = foreign.carry_folder(Path(name))
    return {str(folder / each): path for each, path in states.carried(state).items()}


def _take_observations(taken: Intake, pattern: Path, run: RunDirectory | None) -> None:
    if pattern.is_file() and not pattern.name.endswith(inputs.LIST):
        taken.take("observations.file", "observations", pattern)
        return
    earlier, next_cycle = [], 1
    if run and run.config.observations.file:
        with suppress(InputError):  # a damaged list is made anew
            earlier = inputs.observation_files(run.root / run.config.observations.file)
        observed = (
            c for c in range(run.config.cycling.cycles, 0, -1) if run.observations(c).exists()
        )
        next_cycle = next(observed, 0) + 1 if earlier else 1

    # An archive may drop its old files, but the run keeps them.
    found = inputs.observation_files(pattern)
    names = {inputs.name_of("observations", each.path): each for each in found}
    taken.copies |= {name: each.path for name, each in names.items()}
    is_list, copies = pattern.name.endswith(inputs.LIST), {Path(name).name for name in names}
    rest = inputs.split(pattern)[1]
    files = [old for old in earlier if old.path.name in copies or fnmatch(old.name, rest)]
    for name, each in names.items():
        if is_list and not earlier:
            files.append(each)
        elif not any(old.path.name == Path(name).name for old in files):
            # The cycles that have been run keep the version of the file that they had.
            files = [
                old._replace(last_cycle=next_cycle - 1)
                if old.name == each.name and old.last_cycle is None
                else old
                for old in files
            ]
            files.append(Listed(Path(name), each.name, next_cycle))
    listing = inputs.listing(sorted(files, key=lambda each: (each.name, each.from_cycle)))
    taken.copies[name := f"{INPUTS}/observations_{_digest(listing)}{inputs.LIST}"] = listing
    taken.set("observations.file", name)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _with(section: Any, path: list[str], value: Any) -> Any:
    inner = _with(getattr(section, path[0]), path[1:], value) if path[1:] else value
    return section.model_copy(update={path[0]: inner})
