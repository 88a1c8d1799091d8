"""The user's input files, and a run's own copies of them, which let it be moved.

A copy is named for its content, so that damage shows, and other content makes another config.
"""

import glob
import json
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from da_cycler.store import foreign
from da_cycler.store.run_directory import INPUTS
from da_letkf import InputError

LIST = ".files.json"  # the ending of a run's list of its files of observations


class Listed(NamedTuple):
    """A file of observations."""

    path: Path
    name: str  # the user's, below the pattern's folder
    from_cycle: int = 1  # the first that was not yet observed when it arrived
    last_cycle: int | None = None  # if a newer version of it has arrived since


def matches(pattern: Path, key: str) -> list[Path]:
    """The file of this name, or else all that match it, with member 2 before member 10."""
    if pattern.is_file():
        return [pattern]
    base, rest = split(pattern)
    found = [base / name for name in glob.glob(rest, root_dir=base, recursive=True)]  # noqa: PTH207
    if not (found := [path for path in found if path.is_file()]):
        what = "is a folder; give a pattern such as */*.nc" if pattern.is_dir() else "no such file"
        raise InputError(f"{key} = {pattern}: {what}")
    return sorted(found, key=_naturally)


def split(pattern: Path) -> tuple[Path, str]:
    """The folder that exists, whatever marks its name has, and the pattern below it."""
    base = next(folder for folder in pattern.parents if folder.is_dir())
    return base, str(pattern.relative_to(base))


def observation_files(pattern: Path) -> list[Listed]:
    if not pattern.name.endswith(LIST):
        base, found = split(pattern)[0], matches(pattern, "observations.file")
        return [Listed(path, str(path.relative_to(base))) for path in found]
    try:
        entries = json.loads(pattern.read_bytes())
        return [Listed(pattern.with_name(file), *rest) for file, *rest in entries]
    except (OSError, ValueError, TypeError):
        raise _damaged(pattern) from None


def listing(files: list[Listed]) -> bytes:
    return json.dumps([[each.path.name, *each[1:]] for each in files], indent=1).encode()


def short_digest(path: Path) -> str:
    try:
        stat = path.stat()
        return _digest(path, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def name_of(kind: str, path: Path) -> str:
    """The name of a file's copy, within the run."""
    return f"{INPUTS}/{kind}_{short_digest(path)}{path.suffix}"


def require_whole(copy: Path) -> None:
    if not copy.is_file() or f"_{short_digest(copy)}" not in copy.name:
        raise _damaged(copy)


def _damaged(copy: Path) -> InputError:
    return InputError(
        f"{copy}: the run's copy of this input is missing or damaged. "
        "`cycler run` with the original config and this --out restores it."
    )


@lru_cache(maxsize=4096)
def _digest(path: Path, *stamp: int) -> str:
    return foreign.digest(path)[:12]


def _naturally(path: Path) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]
