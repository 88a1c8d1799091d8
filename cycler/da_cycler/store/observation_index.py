"""The index of a run's stored observations: which table has the rows of which cycles."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from da_cycler.store.inputs import FileVersion, digest_of

SUFFIX = ".index.json"  # is added to the name that the stored config has in `observations.file`


class SealedTable(NamedTuple):
    """A table that never changes again. Its cycles begin after those of the one before."""

    last_cycle: int
    table: str
    is_network: bool


class KeptObservations(NamedTuple):
    """A cycle's finished file of observations, which is used in place of parsed rows.

    It is kept when the rows must be parsed anew, since today's reader might read them otherwise.
    """

    fingerprint: str
    copy: str


@dataclass(frozen=True)
class Index:
    """Lists a run's files and tables of observations, by their names in the run's inputs."""

    versions: list[FileVersion] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # the user's names, each with its copy
    pattern: list[str] = field(default_factory=list)  # digests of the user's pattern, as spelled
    analysed: int = 0  # the last cycle that is known to have been analysed
    sealed: list[SealedTable] = field(default_factory=list)
    open: str = ""  # the table of all later cycles, and of the rows that belong to none
    is_network: bool = False  # whether that table's rows only say where to observe the truth
    kept: dict[int, KeptObservations] = field(default_factory=dict)  # by cycle
    unreadable: dict[str, str] = field(default_factory=dict)  # copies, each with the reason

    def text(self) -> str:
        content = json.dumps(asdict(self))
        return f'{{"checksum": "{digest_of(content.encode())}", "index": {content}}}\n'


def read_index(path: Path) -> Index | None:
    """Read an index, or return None if it is missing or damaged."""
    try:
        stored = json.loads(path.read_bytes())
        values = stored["index"]
        if stored["checksum"] != digest_of(json.dumps(values).encode()):
            return None
    except (OSError, ValueError, LookupError, TypeError):
        return None
    values["versions"] = [FileVersion(*each) for each in values["versions"]]
    values["sealed"] = [SealedTable(*each) for each in values["sealed"]]
    values["kept"] = {int(cycle): KeptObservations(*each) for cycle, each in values["kept"].items()}
    return Index(**values)
