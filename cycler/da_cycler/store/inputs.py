"""The user's input files, and a run's own copies of them, which let it be moved.

A copy is named for its content, so that damage shows, and other content makes another config.
"""

import glob
import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from da_cycler.store import own_states
from da_cycler.store.run_directory import INPUTS, is_run
from da_letkf import InputError

LIST = ".files.json"  # the ending of a run's list of its files of observations


class FileVersion(NamedTuple):
    """One version of a file of observations, with the cycles that take rows from it."""

    copy: str  # the name of its copy in the run's inputs
    name: str  # the user's, below the pattern's folder; empty if the config names a single file
    from_cycle: int = 1
    last_cycle: int | None = None  # if it has been replaced since

    def after(self, cycle: int) -> "FileVersion | None":
        """Limit this version to the cycles after `cycle`. Return None if none are left."""
        if self.last_cycle is not None and self.last_cycle <= cycle:
            return None
        return self._replace(from_cycle=max(self.from_cycle, cycle + 1))

    def until(self, cycle: int) -> "FileVersion | None":
        """Limit this version to the cycles up to `cycle`. Return None if none are left."""
        last = cycle if self.last_cycle is None else min(self.last_cycle, cycle)
        return self._replace(last_cycle=last) if self.from_cycle <= last else None


def matches(pattern: Path, key: str) -> list[Path]:
    """Return the files that match, or raise an InputError that names the config's `key`."""
    if not (found := matching(pattern)):
        what = "is a folder; give a pattern such as */*.nc" if pattern.is_dir() else "no such file"
        raise InputError(f"{key} = {pattern}: {what}")
    return found


def matching(pattern: Path) -> list[Path]:
    """Return the file of this name, or else all that match it, with member 2 before member 10."""
    if pattern.is_file():
        return [pattern]
    base, rest = split(pattern)
    found = [base / name for name in glob.glob(rest, root_dir=base, recursive=True)]  # noqa: PTH207
    return sorted((path for path in found if path.is_file()), key=_natural_order)


def split(pattern: Path) -> tuple[Path, str]:
    """Split a pattern into its deepest existing folder, taken literally, and the rest."""
    base = next(folder for folder in pattern.parents if folder.is_dir())
    return base, str(pattern.relative_to(base))


def observation_files(pattern: Path) -> dict[FileVersion, Path]:
    """Map each file of observations to its path. The pattern may name another run's list."""
    if pattern.name.endswith(LIST):
        files = {each: pattern.with_name(each.copy) for each in read_list(pattern)}
        for path in files.values():
            require_whole(path)
        return files
    base, files = split(pattern)[0], {}
    for path in users_files(pattern):
        name = "" if path == pattern else str(path.relative_to(base))
        files[FileVersion(Path(name_of("observations", path)).name, name)] = path
    if not files:
        matches(pattern, "observations.file")
        raise InputError(f"observations.file = {pattern}: matches only what runs have written")
    return files


def users_files(pattern: Path) -> list[Path]:
    """Return the files that match, except those of runs that lie below the pattern's folder."""
    base, rest = split(pattern)

    in_a_run = cache(is_run)

    def belongs_to_a_run(path: Path) -> bool:
        below = [folder for folder in path.parents if base in folder.parents]
        is_copy = path.parent.name == INPUTS and is_name_of_observations(path.name)
        return bool(below and is_copy) or ("**" in rest and any(map(in_a_run, below)))

    return [path for path in matching(pattern) if not belongs_to_a_run(path)]


def distinct(files: Iterable[FileVersion]) -> list[FileVersion]:
    """Sort files into the order in which their rows are used, and drop repeats of one content."""
    by_content = {each._replace(name=""): each for each in files}
    return sorted(by_content.values(), key=lambda each: (each.name, each.from_cycle))


def read_list(path: Path) -> list[FileVersion]:
    """Return the file versions that a stored config's `observations.file` stands for."""
    if not path.name.endswith(LIST):
        return [FileVersion(path.name, "")]
    require_whole(path)
    try:
        return [FileVersion(*entry) for entry in json.loads(path.read_bytes())]
    except (ValueError, TypeError):
        raise _damaged(path) from None


def listing(files: list[FileVersion]) -> tuple[str, dict[str, bytes]]:
    """Return what a stored config calls these versions, and the list file to write, by name.

    A single file that serves all cycles is named directly, and needs no list.
    """
    if len(files) == 1 and files[0] == FileVersion(files[0].copy, ""):
        return files[0].copy, {}
    data = json.dumps(files, indent=1).encode()
    return (name := named_for(data, LIST)), {name: data}


def named_for(data: bytes, suffix: str) -> str:
    """Return the name, made from its bytes, of a file of observations in the run's inputs."""
    return f"observations_{digest_of(data)}{suffix}"


def is_name_of_observations(name: str) -> bool:
    return bool(re.fullmatch(r"observations_[0-9a-f]{12}(\.[^/]*)?", name))


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def short_digest(path: Path) -> str:
    try:
        stat = path.stat()
        return _digest(path, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def name_of(kind: str, path: Path) -> str:
    """Return the path that a file's copy gets, relative to the run."""
    return f"{INPUTS}/{kind}_{short_digest(path)}{path.suffix}"


def is_whole(copy: Path) -> bool:
    return copy.is_file() and f"_{short_digest(copy)}" in copy.name


def require_whole(copy: Path) -> None:
    if not is_whole(copy):
        raise _damaged(copy)


def _damaged(copy: Path) -> InputError:
    return InputError(
        f"{copy}: the run's copy of this input is missing or damaged. "
        "`cycler run` with the original config and this --out restores it."
    )


@lru_cache(maxsize=4096)
def _digest(path: Path, *stamp: int) -> str:
    return own_states.digest(path)[:12]


def _natural_order(path: Path) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]
