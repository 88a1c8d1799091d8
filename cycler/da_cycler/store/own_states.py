"""States in a user's own layout. We write nothing into them, so our record of each lies beside it.

member_007.nc       the state
member_007.json     what it was made from and with, and its checksums
member_007.carry/   the files of model.carry
member_007.log      what the model printed
"""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol

from da_cycler.store import atomic, folders


@dataclass(frozen=True)
class Sidecar:
    """The JSON file beside a state, with what the state was made from and its checksums."""

    made_from: str
    time: float
    code: str  # a digest of the model's code, if that made it
    checksum: str
    carried: dict[str, str]  # their checksums by name

    def fits(self, state: Path) -> bool:
        sums = {carry_folder(state) / name: each for name, each in self.carried.items()}
        try:
            return all(
                digest(path) == each for path, each in (sums | {state: self.checksum}).items()
            )
        except OSError:
            return False


def sidecar_path(state: Path) -> Path:
    return state.with_suffix(".json")


def log_path(state: Path) -> Path:
    return state.with_suffix(".log")


def carry_folder(state: Path) -> Path:
    return state.with_suffix(".carry")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def read_sidecar(state: Path) -> Sidecar | None:
    try:
        return Sidecar(**json.loads(sidecar_path(state).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def carried(state: Path) -> dict[str, Path]:
    sidecar = read_sidecar(state)
    return {name: carry_folder(state) / name for name in sidecar.carried} if sidecar else {}


@contextmanager
def workspace(state: Path) -> Iterator[Path]:
    """Yield a temporary folder beside a state's path. After a kill, the next run removes it."""
    folder = state.with_name(f".{state.stem}.{uuid.uuid4().hex[:8]}{atomic.PARTIAL}")
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        folders.remove(folder)


def workspaces(state: Path) -> list[Path]:
    return list(state.parent.glob(f".{state.stem}.*{atomic.PARTIAL}"))


class Destination(Protocol):
    """Where a state goes, and what it is made from."""

    @property
    def path(self) -> Path: ...
    @property
    def made_from(self) -> str: ...
    @property
    def sync(self) -> bool: ...


def store_state(
    file: Path, out: Destination, time: float, code: str, carry: Mapping[str, Path]
) -> None:
    """Move `file` to `out`, after writing its carried files and sidecar, so it never lacks them."""
    state = out.path
    for name, source in carry.items():
        atomic.copy(source, carry_folder(state) / name)
    sums = {name: digest(carry_folder(state) / name) for name in carry}
    sidecar = Sidecar(out.made_from, time, code, digest(file), sums)
    text = json.dumps(asdict(sidecar), indent=1) + "\n"
    atomic.write_bytes(sidecar_path(state), text.encode(), out.sync)
    atomic.move(file, state, out.sync)


def copy_companions(original: Path, copy: Path) -> None:
    """Copy a state's carried files, log and sidecar to their places beside the state's copy."""
    for name, path in carried(original).items():
        atomic.copy(path, carry_folder(copy) / name)
    for beside in log_path, sidecar_path:
        if beside(original).exists():
            atomic.copy(beside(original), beside(copy))
