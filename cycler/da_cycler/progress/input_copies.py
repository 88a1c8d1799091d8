"""Copying a config's input files into a run, and making the config name those copies."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from da_cycler.config.base import Config
from da_cycler.models import model_of
from da_cycler.store import atomic, inputs
from da_cycler.store.inputs import FileVersion
from da_cycler.store.run_directory import INPUTS
from da_letkf import InputError


@dataclass
class InputCopies:
    config: Config  # as the run stores it
    copies: dict[str, Path | bytes] = field(default_factory=dict)  # by their name in the run

    def set(self, key: str, value: Any) -> None:
        self.config = _with_value(self.config, key.split("."), value)

    @contextmanager
    def copied_to(self, root: Path) -> Iterator[None]:
        """Copy the files into the run, and remove the new ones if the block raises InputError."""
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
        if inputs.is_whole(copy):  # the copy matches its name, so it is the source that changed
            return
        atomic.copy(source, copy)


def plan_copies(config: Config, observed: Mapping[FileVersion, Path] | None = None) -> InputCopies:
    """Work out which files a new run would copy, and the config that it would store.

    `observed` has the files of observations, if the caller has already looked them up.
    """
    planned = InputCopies(config := model_of(config).sized_config())
    if observed is None and config.observations.file:
        observed = inputs.observation_files(Path(config.observations.file).absolute())
    if observed:
        _add_observations(planned, observed)
    if grid := config.analysis.grid.file:
        planned.set("analysis.grid.file", name := inputs.name_of("grid", Path(grid)))
        planned.copies[name] = Path(grid)
    files, keys = model_of(config).input_files()
    planned.copies |= files
    for key, value in keys.items():
        planned.set(key, value)
    return planned


def _add_observations(planned: InputCopies, files: Mapping[FileVersion, Path]) -> None:
    name, lists = inputs.listing(inputs.distinct(files))
    planned.copies |= {f"{INPUTS}/{each.copy}": path for each, path in files.items()}
    planned.copies |= {f"{INPUTS}/{each}": data for each, data in lists.items()}
    planned.set("observations.file", f"{INPUTS}/{name}")


def _with_value(section: Any, path: list[str], value: Any) -> Any:
    inner = _with_value(getattr(section, path[0]), path[1:], value) if path[1:] else value
    return section.model_copy(update={path[0]: inner})
