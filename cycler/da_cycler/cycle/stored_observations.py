"""A run's own copy of the user's observations, as they were parsed.

Plans and steps take their rows from here, and never from the user's files, so that neither a
changed file nor a better reader alters a cycle. `progress/observation_updates.py` brings in new
rows.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from da_cycler.balancing import ARMS
from da_cycler.cycle import observation_files as rows
from da_cycler.models.interface import Model
from da_cycler.store import atomic, inputs, observation_index, parsed_rows
from da_cycler.store.observation_index import Index, KeptObservations, read_index
from da_cycler.store.records import DamagedError, Record, read_record
from da_cycler.store.run_directory import INPUTS, RunDirectory
from da_letkf import InputError


@dataclass(frozen=True)
class StoredObservations:
    model: Model
    index: Index
    unsaved: dict[str, bytes | Path] = field(default_factory=dict)  # by their name in the inputs
    warnings: list[str] = field(default_factory=list)  # from reading the user's files

    @property
    def folder(self) -> Path:
        return self.model.root / INPUTS

    @cached_property
    def name(self) -> str:
        """The file name that the stored config has under `observations.file`."""
        return inputs.listing(self.index.versions)[0]

    @property
    def names(self) -> set[str]:
        """The names of all files in the run's inputs that belong to these observations."""
        copies = {each.copy for each in self.index.versions}
        return {self.name, self.name + observation_index.SUFFIX, *copies, *_needed(self.index)}

    def keeping(self, kept: dict[int, KeptObservations]) -> Self:
        return replace(self, index=replace(self.index, kept=kept))

    def kept(self, cycle: int) -> KeptObservations | None:
        return self.index.kept.get(cycle)

    def of_cycle(self, cycle: int) -> tuple[Path, str, bool]:
        """Return the path of a cycle's table, its rows' fingerprint, and if they are a network."""
        if cycle not in self._cycles:
            name, is_network = self._table_of(cycle)
            self._cycles[cycle] = self.folder / name, rows.fingerprint(self.rows(cycle)), is_network
        return self._cycles[cycle]

    def rows(self, cycle: int) -> pd.DataFrame:
        return rows.of_cycle(self._by_cycle(self._table_of(cycle)[0]), cycle)

    def every_row(self) -> pd.DataFrame:
        names = [*(each.table for each in self.index.sealed), self.index.open]
        return rows.by_cycle(self.model, rows.joined(self.model, map(self.parsed, names)))

    def parsed(self, name: str) -> pd.DataFrame:
        return parsed_rows.decode(self.unsaved.get(name, self.folder / name))

    def require_rows(self, cycles: int) -> None:
        """Raise InputError if one of the first `cycles` cycles needs a copy that is unreadable."""
        for each in self.index.versions:
            if (reason := self.index.unreadable.get(each.copy)) and (used := each.until(cycles)):
                served = range(used.from_cycle, (used.last_cycle or 0) + 1)
                if not all(map(self.kept, served)):
                    raise InputError(reason)

    def with_analyses_of(self, run: RunDirectory) -> Self:
        """Return these with `index.analysed` raised to the last cycle that any arm has analysed."""
        arms = [arm for arm in run.config.arms if ARMS[arm].assimilates]
        for cycle in range(run.config.cycling.cycles, self.index.analysed, -1):
            if any(
                path(arm, cycle).exists() for arm in arms for path in (run.feedback, run.scores)
            ):
                return replace(self, index=replace(self.index, analysed=cycle))
        return self

    def save(self) -> None:
        """Write the missing files and then the index, so that it never names an absent file."""
        files = inputs.listing(self.index.versions)[1] | self.unsaved
        for name in self.names.intersection(files):
            if not inputs.is_whole(path := self.folder / name):
                source = files[name]
                atomic.write_bytes(
                    path, source.read_bytes() if isinstance(source, Path) else source
                )
        atomic.update_text(self.folder / (self.name + observation_index.SUFFIX), self.index.text())

    def remove_unused(self, names: set[str]) -> None:
        for name in filter(inputs.is_name_of_observations, names - self.names):
            (self.folder / name).unlink(missing_ok=True)

    def _table_of(self, cycle: int) -> tuple[str, bool]:
        """Return the name of the table with this cycle's rows, and whether it is a network."""
        index = self.index
        at = bisect_left(index.sealed, cycle, key=lambda each: each.last_cycle)
        return index.sealed[at][1:] if at < len(index.sealed) else (index.open, index.is_network)

    def _by_cycle(self, name: str) -> pd.DataFrame:
        if name not in self._last_table:
            self._last_table.clear()
            self._last_table[name] = rows.by_cycle(self.model, self.parsed(name))
        return self._last_table[name]

    @cached_property
    def _last_table(self) -> dict[str, pd.DataFrame]:
        return {}

    @cached_property
    def _cycles(self) -> dict[int, tuple[Path, str, bool]]:
        return {}


def open_observations(
    run: RunDirectory, model: Model, use_reader: bool = False
) -> StoredObservations:
    """Open a run's stored observations, writing nothing. A user's reader needs `use_reader`."""
    file = run.root / str(run.config.observations.file)
    index = read_index(file.with_name(file.name + observation_index.SUFFIX))
    if index and all(inputs.is_whole(file.with_name(name)) for name in _needed(index)):
        return StoredObservations(model, index)
    if not index:
        versions = inputs.read_list(file)
        files = {each.name: each.copy for each in versions if each.last_cycle is None}
        index = Index(versions, files)
    return _rebuilt(run, model, index, use_reader)


def encode_table(table: pd.DataFrame) -> tuple[str, bytes]:
    """Return the name that a parsed table gets in the run's inputs, and its bytes."""
    data = parsed_rows.encode(table)
    return inputs.named_for(data, parsed_rows.SUFFIX), data


def stored_rows(model: Model, table: Path, cycle: int) -> pd.DataFrame:
    """Read a cycle's rows for its step, which may run in another process than the plan."""
    inputs.require_whole(table)
    key = model.config.model_dump_json(), table
    if (found := _last_read.get(key)) is None:
        _last_read.clear()
        found = _last_read[key] = rows.by_cycle(model, parsed_rows.decode(table))
    return rows.of_cycle(found, cycle)


_last_read: dict[object, pd.DataFrame] = {}  # the next cycle's step mostly needs the same table


def _needed(index: Index) -> list[str]:
    kept = [each.copy for each in index.kept.values()]
    return [*(each.table for each in index.sealed), index.open, *kept]


def _rebuilt(run: RunDirectory, model: Model, index: Index, use_reader: bool) -> StoredObservations:
    """Parse the run's copies again, if its tables are damaged or its release stored none.

    Today's reader may make other rows of its copies. So each cycle that has its file in
    `observations/` keeps that file and its fingerprint.
    """
    tables, unreadable, kept = [], {}, {}
    for each in index.versions:
        try:
            inputs.require_whole(copy := run.root / INPUTS / each.copy)
            if run.config.analysis.reader and not use_reader:
                raise InputError(
                    f"{copy}: the run's rows from this file are missing or damaged. "
                    "`cycler run` reads it again with analysis.reader."
                )
            tables.append(rows.of_version(rows.parse(model, copy), each))
        except InputError as error:
            unreadable[each.copy] = str(error)
    name, data = encode_table(table := rows.joined(model, tables))
    unsaved: dict[str, bytes | Path] = {name: data}
    for cycle in range(1, run.config.cycling.cycles + 1):
        if (old := index.kept.get(cycle)) and inputs.is_whole(run.root / INPUTS / old.copy):
            kept[cycle] = old
        elif (record := _read(path := run.observations(cycle))) and _was_used(run, cycle, record):
            copy_name = f"observations_{inputs.short_digest(path)}.kept"
            kept[cycle], unsaved[copy_name] = (
                KeptObservations(record.attributes["made_from"], copy_name),
                path,
            )
    index = replace(index, sealed=[], open=name, kept=kept, unreadable=unreadable)
    return StoredObservations(model, replace(index, is_network=rows.is_network(table)), unsaved)


def _was_used(run: RunDirectory, cycle: int, observations: Record) -> bool:
    """Whether the cycle's analysis used these observations. It is True if there is no analysis."""
    for feedback in filter(None, (_read(run.feedback(arm, cycle)) for arm in run.config.arms)):
        given, used = (record.columns("obs")["value"] for record in (observations, feedback))
        return len(given) == len(used) and bool(np.all((given == used) | np.isnan(used)))
    return True


def _read(path: Path) -> Record | None:
    with suppress(DamagedError, OSError):
        return read_record(path)
    return None
