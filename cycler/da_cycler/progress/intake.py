"""Taking a config's input files into a run: its copies, and the config that names them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from da_cycler.config.experiment import Experiment, OwnExperiment
from da_cycler.config.loading import validate
from da_cycler.models.own.initial import InitialStates
from da_cycler.store import atomic, foreign, inputs
from da_cycler.store.inputs import Listed
from da_cycler.store.run_directory import INPUTS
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
        try:
            for name, source in self.copies.items():
                _copy(source, root / name)
            yield
        except InputError:
            for path in new:
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    for folder in path.parents[: len(path.relative_to(root / INPUTS).parts) - 1]:
                        folder.rmdir()
            raise


def _copy(source: Path | bytes, copy: Path) -> None:
    if isinstance(source, bytes):
        atomic.update_text(copy, source.decode())
    elif not copy.is_file() or inputs.short_digest(copy) != inputs.short_digest(source):
        if inputs.is_whole(copy):  # so the source has changed since the copy was named for it
            return
        atomic.copy(source, copy)


def sized(config: Experiment) -> Experiment:
    """With as many members as the user's files hold, unless it says how many."""
    if not isinstance(config, OwnExperiment) or config.ensemble.size:
        return config
    values = config.model_dump()
    values["ensemble"]["size"] = InitialStates(config, Path()).count()
    return validate(Experiment, values, config.name)


def intake(config: Experiment, observed: Mapping[Listed, Path] | None = None) -> Intake:
    """As for a new run. `observed` has the files of observations, if they have been looked up."""
    taken = Intake(config := sized(config))
    if observed is None and config.observations.file:
        observed = inputs.observation_files(Path(config.observations.file).absolute())
    if observed:
        _take_observations(taken, observed)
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
    folder = f"{INPUTS}/members_{inputs.digest_of(repr(contents).encode())}"
    taken.copies |= {f"{folder}/{name}": path for name, path in files.items()}
    taken.set("ensemble.files", f"{folder}/*.nc")
    if config.truth:
        carried = states.carried(truth := states.truth).values()
        kind = "_".join(["truth", *map(inputs.short_digest, carried)])
        taken.copies |= _carried(states, truth, taken.take("truth.file", kind, truth))


def _carried(states: InitialStates, state: Path, name: str) -> dict[str, Path]:
    folder = foreign.carry_folder(Path(name))
    return {str(folder / each): path for each, path in states.carried(state).items()}


def _take_observations(taken: Intake, files: Mapping[Listed, Path]) -> None:
    name, lists = inputs.listing(inputs.distinct(files))
    taken.copies |= {f"{INPUTS}/{each.copy}": path for each, path in files.items()}
    taken.copies |= {f"{INPUTS}/{each}": data for each, data in lists.items()}
    taken.set("observations.file", f"{INPUTS}/{name}")


def _with(section: Any, path: list[str], value: Any) -> Any:
    inner = _with(getattr(section, path[0]), path[1:], value) if path[1:] else value
    return section.model_copy(update={path[0]: inner})
