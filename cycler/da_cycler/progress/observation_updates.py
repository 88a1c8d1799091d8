"""Which observations a cycle has, when a run starts or goes on.

A cycle that has been analysed keeps its rows for good. For all later cycles, what a file holds now
replaces what it held before. A file that has gone keeps its rows, unless they are there under
another name, or the pattern has changed.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Self

import pandas as pd

from da_cycler.config.base import Config
from da_cycler.cycle import observation_files as rows
from da_cycler.cycle.plan import Plan
from da_cycler.cycle.reading_warnings import reading_warnings
from da_cycler.cycle.stored_observations import StoredObservations, encode_table
from da_cycler.models import model_of
from da_cycler.models.interface import Model
from da_cycler.store import inputs, parsed_rows
from da_cycler.store.inputs import FileVersion
from da_cycler.store.observation_index import Index, SealedTable
from da_cycler.store.run_directory import INPUTS, RunDirectory
from da_letkf import InputError

Tables = dict[FileVersion, pd.DataFrame]  # parsed rows, by the version of their file


@dataclass(frozen=True)
class ObservationUpdate:
    """The files that match a config's `observations.file` now."""

    pattern: Path
    found: dict[FileVersion, Path]
    run: RunDirectory | None  # the existing run, if it has observations from files already
    is_own_copy: bool = False  # the pattern names the run's copy, as its config.yaml does

    @classmethod
    def of(cls, config: Config, run: RunDirectory | None) -> Self:
        pattern = Path(str(config.observations.file)).absolute()
        if not (run and run.config.observations.file):
            return cls(pattern, inputs.observation_files(pattern), None)
        is_inside = pattern.parent.resolve() == (run.root / INPUTS).resolve()
        if is_inside and inputs.is_name_of_observations(pattern.name):
            return cls(pattern, {}, run, is_own_copy=True)
        return cls(
            pattern, inputs.observation_files(pattern) if inputs.users_files(pattern) else {}, run
        )

    def apply(self, run: RunDirectory, old: StoredObservations | None) -> StoredObservations:
        """Return the run's observations with this update applied to the `old` ones.

        The files' copies must be in the run's inputs already.
        """
        model = model_of(run.config, run.root)
        if old and self.run:
            old = replace(old.with_analyses_of(self.run), model=model)
            old.require_rows(old.index.analysed)
        else:
            name, data = encode_table(rows.joined(model, []))
            old = StoredObservations(model, Index(open=name), {name: data})
        index = old.index
        # The stored rows stand for their copies, unless the keys that say how to read them changed.
        same_reading = not self.run or self.run.config.analysis == run.config.analysis
        if self.is_own_copy:
            if same_reading and not index.unreadable:
                return old
            copies = {each: old.folder / each.copy for each in index.versions}
            return _replaced(old, _parse_all(old, copies), index.files, index.pattern)

        pattern = _pattern_digests(self.pattern, run.root)
        files = {each.name: each.copy for each in self.found if each.last_cycle is None}
        gone = self._gone_files(index, pattern, files)
        tables = _parse_all(old, self.found)
        left, warnings = self._rows_of_gone_files(gone, old, tables, same_reading)
        warnings += reading_warnings(tables.values(), run.config.analysis)
        files |= {each.name: each.copy for each in left}
        return replace(_replaced(old, tables | left, files, pattern), warnings=warnings)

    def _gone_files(
        self, index: Index, pattern: list[str], files: dict[str, str]
    ) -> dict[str, str]:
        """Return the copy of each file that the same pattern matched before and does not now."""
        is_same = not set(pattern).isdisjoint(index.pattern)
        if not (self.found or is_same):
            inputs.observation_files(self.pattern)  # this raises an error for a mistyped pattern
        if self.pattern.is_file() or (index.pattern and not is_same):
            return {}
        # An older run has not recorded its pattern, and has only its files' names to go by.
        rest = inputs.split(self.pattern)[1].replace("**/", "*")
        copies = set(files.values())
        return {
            name: copy
            for name, copy in index.files.items()
            if name not in files and copy not in copies
            if is_same or (name and fnmatch(name, rest))
        }

    def _rows_of_gone_files(
        self, gone: dict[str, str], old: StoredObservations, present: Tables, same_reading: bool
    ) -> tuple[Tables, list[str]]:
        """Return the rows of removed files that later cycles still need, and warnings on them."""
        if not gone:
            return {}, []
        model, analysed, stored = old.model, old.index.analysed, old.parsed(old.index.open)
        others = _future_rows(model, present.values(), analysed)
        left, names, warnings = {}, [], []
        for name, copy in gone.items():
            table = stored[stored[rows.COPY] == copy]
            table = table[table[rows.FROM] == table[rows.FROM].max()]  # of its latest version
            try:
                if not same_reading or copy in old.index.unreadable:
                    table = _parse_copy(model, copy, old.folder / copy)
            except InputError as error:
                warnings.append(
                    f"The file of observations {name or self.pattern.name} has gone. The cycles "
                    f"that are still to be analysed get no rows from the run's copy of it: {error}"
                )
                continue
            if len(waiting := _future_rows(model, [table], analysed)):
                if _are_among(waiting, others):
                    continue
                left[FileVersion(copy, name, analysed + 1)] = table
            names.append(name or self.pattern.name)
        return left, _gone_files_warning(names) + warnings


def discard_replaced(run: RunDirectory, old: StoredObservations, new: StoredObservations) -> None:
    """Delete what was made from rows that have been replaced, in cycles that are not analysed.

    Fingerprints would not do: they cover the numbers, but not text such as a row's quality flag.
    """
    if old.index.open == new.index.open:
        return
    for cycle in range(new.index.analysed + 1, run.config.cycling.cycles + 1):
        made = [*(run.scores(arm, cycle) for arm in run.config.arms), run.observations(cycle)]
        if any(map(Path.exists, made)) and _content(old.rows(cycle)) != _content(new.rows(cycle)):
            for arm in run.config.arms:  # an analysis may have been cut short
                shutil.rmtree(run.member(arm, cycle, "analysis", 0).parent, ignore_errors=True)
                run.inflation(arm, cycle).unlink(missing_ok=True)
            for path in made:
                path.unlink(missing_ok=True)


@contextmanager
def recording_analyses(plan: Plan) -> Iterator[None]:
    """Record at the end which cycles are analysed, so that they stay so if their files are lost."""
    before = plan.observations and plan.observations.with_analyses_of(plan.run)
    try:
        yield
    finally:
        with suppress(OSError):  # on a full disk, the analyses' own files still tell
            if before and (after := before.with_analyses_of(plan.run)) is not before:
                after.save()


def _pattern_digests(pattern: Path, root: Path) -> list[str]:
    """Return digests of a pattern's path: absolute, without links, and relative to the run.

    A pattern that shares one of them with the stored one is unchanged, even if the run has moved.
    """
    resolved = pattern.parent.resolve() / pattern.name
    spellings = os.path.normpath(pattern), resolved, os.path.relpath(resolved, root.resolve())
    return [inputs.digest_of(os.fsencode(each)) for each in spellings]


def _parse_all(old: StoredObservations, files: dict[FileVersion, Path]) -> Tables:
    """Parse those versions of the files that serve any cycle that is still to be analysed."""
    return {
        later: _parse_copy(old.model, each.copy, files[each])
        for each in inputs.distinct(files)
        if (later := each.after(old.index.analysed))
    }


def _parse_copy(model: Model, name: str, original: Path) -> pd.DataFrame:
    """Parse the run's copy of a file, since the original may change. Errors name the original."""
    copy = model.root / INPUTS / name
    if copy != original and not inputs.is_whole(copy):
        raise InputError(f"{original}: changed while it was being read. Try again.")
    inputs.require_whole(copy)
    try:
        return rows.parse(model, copy)
    except InputError as error:
        raise InputError(str(error).replace(str(copy), str(original))) from None


def _future_rows(model: Model, tables: Iterable[pd.DataFrame], analysed: int) -> pd.DataFrame:
    """Return the rows that belong to cycles after the analysed ones."""
    table = rows.joined(model, tables)
    return table.loc[table[rows.TIMELESS] | (rows.nearest_cycle(model, table) > analysed)]


def _are_among(some: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether all these rows are among the others, as after files were grown or merged."""
    if not set(key := rows.identity(some)) <= set(others):
        return False
    known = others[key].drop_duplicates()
    return len(pd.concat([known, some[key]]).drop_duplicates()) == len(known)


def _gone_files_warning(names: list[str]) -> list[str]:
    if not names:
        return []
    listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if names[10:] else "")
    return [
        f"The run keeps the observations of files that have gone: {listed}. To withdraw a file's "
        "rows from the cycles that are still to be analysed, put an empty file in its place."
    ]


def _versions(
    old: list[FileVersion], current: list[FileVersion], analysed: int
) -> list[FileVersion]:
    """Return the versions of the files that the run uses after an update.

    An old version stays in use if it is current, and otherwise ends with the last analysed cycle.
    """
    new, versions = set(current), []
    for each in old:
        if (later := each.after(analysed)) in new:
            new.discard(later)
            versions.append(each)
        elif ended := each.until(analysed):
            versions.append(ended)
    return sorted([*versions, *new], key=lambda each: (each.name, each.from_cycle))


def _replaced(
    old: StoredObservations, tables: Tables, files: dict[str, str], pattern: list[str]
) -> StoredObservations:
    """Return the observations with these tables for all cycles that are not yet analysed.

    The rows of the analysed cycles move into a sealed table, which never changes again.
    """
    model, index, analysed = old.model, old.index, old.index.analysed
    rows.require_one_kind(tables.values())
    current = inputs.distinct(tables)
    before = old.parsed(index.open)
    after = rows.joined(model, (rows.of_version(tables[each], each) for each in current))
    versions = _versions(index.versions, current, analysed)
    kept = {cycle: each for cycle, each in index.kept.items() if cycle <= analysed}
    new = replace(index, versions=versions, files=files, pattern=pattern, kept=kept, unreadable={})
    if versions == index.versions:
        future = (
            _future_rows(model, [t], analysed).drop(columns=rows.FROM) for t in (before, after)
        )
        if len(set(map(parsed_rows.encode, future))) == 1:
            return replace(old, index=new)

    sealed, unsaved = list(index.sealed), dict(old.unsaved)
    if analysed > (last := sealed[-1].last_cycle if sealed else 0):
        cycle = rows.nearest_cycle(model, before)
        used = (last < cycle) & (cycle <= analysed) & (before[rows.FROM] <= cycle)
        name, unsaved[name] = encode_table(before[used | before[rows.TIMELESS]])
        sealed.append(SealedTable(analysed, name, index.is_network))
    # A row for an analysed cycle is stored again only if it came too late, so that it is counted.
    since = {each.copy: each.from_cycle for each in versions if each.after(analysed)}
    cycle = rows.nearest_cycle(model, after)
    in_time = (after[rows.COPY].map(since) <= cycle) & (cycle <= analysed)
    name, unsaved[name] = encode_table(after[~in_time])
    new = replace(new, sealed=sealed, open=name, is_network=rows.is_network(after))
    return replace(old, index=new, unsaved=unsaved)


def _content(table: pd.DataFrame) -> bytes:
    """Encode a cycle's rows for comparison, without the blank columns from other cycles' files."""
    return parsed_rows.encode(table.loc[:, (table.notna() & (table != "")).any()])
