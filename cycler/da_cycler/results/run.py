"""A run directory as xarray objects and tables. A file is read when its values are asked for."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from da_cycler.balancing import ARMS
from da_cycler.config.experiment import Experiment
from da_cycler.cycle.observation_files import positions
from da_cycler.cycle.plan import plan_of
from da_cycler.models.interface import Array, FieldInfo, Model
from da_cycler.results.score_table import score_table
from da_cycler.store.records import DamagedError, Output, read_record
from da_cycler.store.run_directory import RunDirectory
from da_letkf import InputError, Members

Content = TypeVar("Content")
Reader = Callable[[Output, str], Array | None]  # reads the named field from a file


def open_run(path: str | Path) -> "Run":
    """The results in a run directory, finished or not. Raises InputError if it is none."""
    return Run(Path(path).expanduser())


class Run:
    """What `open_run` returns. A state that is pruned, lost or not made yet reads as NaN."""

    def __init__(self, path: Path) -> None:
        self._directory = RunDirectory.open(path)
        self._plan = plan_of(self._directory)
        self._outputs = {o.path: o for step in self._plan.steps.values() for o in step.outputs}
        self.path: Path = self._directory.root
        self.config = cast(Experiment, self._directory.config)

    def __repr__(self) -> str:
        return (
            f"<Run {self.config.name!r} in {self.path}: {', '.join(self.config.arms)}; "
            f"{len(self._plan.cycles)} cycles of {len(self._plan.members)} members>"
        )

    @cached_property
    def initial(self) -> xr.Dataset:
        """The ensemble at time 0, on `member` and each field's own dimensions."""
        return self._states(self._directory.initial, member=self._plan.members)

    @cached_property
    def truth(self) -> xr.Dataset | None:
        """The truth along `cycle`, or None in a run without one."""
        if self.config.truth is None:
            return None
        return self._states(self._directory.truth, cycle=self._plan.cycles)

    @cached_property
    def forecast(self) -> xr.Dataset:
        """The forecasts along `arm`, `cycle` and `member`, as `analysis` and `balanced` are."""
        return self._stage("forecast", self.config.arms)

    @cached_property
    def analysis(self) -> xr.Dataset:
        """Like `forecast`, but after each analysis, for the arms that assimilate."""
        return self._stage("analysis", [arm for arm in self.config.arms if ARMS[arm].assimilates])

    @cached_property
    def balanced(self) -> xr.Dataset:
        """The balanced states. They have no `time`, as balancing may advance each differently."""
        arms = [arm for arm in self.config.arms if self.config.balancing(arm).changes_state]
        return self._stage("balanced", arms).drop_vars("time")

    @cached_property
    def inflation(self) -> xr.Dataset | None:
        """Each field's factors along `arm` and `cycle`, as that cycle's analysis handed them on.

        It is None without adaptive inflation, and NaN for a field that was not analysed.
        """
        if not self.config.analysis.adaptive_inflation:
            return None
        fields = {
            name: FieldInfo(field.dims, field.shape, "1", f"inflation of {name}", "")
            for name, field in self._plan.model.fields.items()
        }
        arms = [arm for arm in self.config.arms if ARMS[arm].assimilates]
        labels = {"arm": arms, "cycle": self._plan.cycles}
        return self._lazy(self._directory.inflation, fields, _factors, labels)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of scores.csv."""
        return score_table(self._plan)

    @cached_property
    def observations(self) -> pd.DataFrame:
        """All cycles' observations, with a column `cycle`."""
        return self._tables(self._directory.observations, cycle=self._plan.cycles)

    @cached_property
    def feedback(self) -> pd.DataFrame:
        """Each arm's observations, with their forecast, analysis and fate."""
        return self._tables(self._directory.feedback, arm=self.config.arms, cycle=self._plan.cycles)

    def _stage(self, stage: str, arms: Sequence[str]) -> xr.Dataset:
        def path(arm: str, cycle: int, member: int) -> Path:
            return self._directory.member(arm, cycle, stage, member)

        return self._states(path, arm=arms, cycle=self._plan.cycles, member=self._plan.members)

    def _states(self, path: Callable[..., Path], **labels: Sequence[Any]) -> xr.Dataset:
        model = self._plan.model
        fields = {**model.fields, **model.derived}
        states = self._lazy(path, fields, partial(_values, model), labels)
        if not model.has_scalars:
            return states
        files = itertools.starmap(path, itertools.product(*labels.values()))
        scalars = self._scalars_in(itertools.chain(files, [self._directory.initial(0)]))
        own = {name: field for name, field in scalars.items() if name not in states.variables}
        return states.assign(self._lazy(path, own, partial(_scalar, model), labels).data_vars)

    def _scalars_in(self, files: Iterable[Path]) -> dict[str, FieldInfo]:
        """Return the scalar variables in the first of these state files that can be read."""
        model = self._plan.model
        dims = {dim for field in model.fields.values() for dim in field.dims}
        for file in filter(Path.exists, files):
            with suppress(InputError):  # damage is reported later, when values are read
                return {
                    name: FieldInfo(
                        (), (), each.attrs.get("units", ""), each.attrs.get("long_name", ""), name
                    )
                    for name, each in Members(file, model.analysis).scalars().items()
                    if name not in dims
                }
        return {}

    def _lazy(
        self,
        path: Callable[..., Path],
        fields: Mapping[str, FieldInfo],
        reader: Reader,
        labels: Mapping[str, Sequence[Any]],
    ) -> xr.Dataset:
        model = self._plan.model
        files = np.array(
            [self._outputs.get(path(*label)) for label in itertools.product(*labels.values())],
            object,
        ).reshape([len(values) for values in labels.values()])
        variables = {
            name: xr.Variable(
                (*labels, *field.dims),
                indexing.LazilyIndexedArray(_Field(files, name, field.shape, reader)),
                {"units": field.units, "long_name": field.long_name},
            )
            for name, field in fields.items()
        }
        coordinates: dict[str, Any] = {name: list(values) for name, values in labels.items()}
        if "cycle" in labels:
            times = [self.config.cycling.time(cycle) for cycle in labels["cycle"]]
            coordinates["time"] = ("cycle", times, {"units": model.clock.unit})
            if model.clock.date:
                coordinates["time"] = ("cycle", list(map(model.clock.date, times)))
        return xr.Dataset(variables, {**model.coordinates, **coordinates})

    def _tables(self, path: Callable[..., Path], **labels: Sequence[Any]) -> pd.DataFrame:
        tables = [
            _labelled(record.table("obs"), dict(zip(labels, label, strict=True)))
            for label in itertools.product(*labels.values())
            if (output := self._outputs.get(path(*label)))
            and (record := _read(read_record, output))
            and record.attributes["made_from"] == output.made_from
        ]
        if not (tables := [table for table in tables if len(table)]):
            columns = ["time", "variable", *positions(self._plan.model), "value", "error_std"]
            return pd.DataFrame(columns=[*columns, *labels])
        return pd.concat(tables, ignore_index=True)


class _Field(BackendArray):
    """One field of an array of files, in the form that xarray indexes lazily."""

    def __init__(
        self, files: np.ndarray[Any, Any], name: str, shape: tuple[int, ...], reader: Reader
    ) -> None:
        self.files, self.name, self.reader = files, name, reader
        self.shape, self.dtype = files.shape + shape, np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        if not isinstance(key, indexing.VectorizedIndexer):
            return self._select(key.tuple)
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> Any:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        mesh = [np.atleast_1d(pick) for pick in picks]
        labels = self.files.ndim
        files, points = self.files[np.ix_(*mesh[:labels])], np.ix_(*mesh[labels:])
        values = np.full([len(axis) for axis in mesh], np.nan)
        for index, file in np.ndenumerate(files):
            if file and (found := self.reader(file, self.name)) is not None:
                values[index] = found.reshape(self.shape[labels:])[points]
        return values.reshape([len(pick) for pick in picks if np.ndim(pick)])


def _labelled(table: pd.DataFrame, labels: Mapping[str, Any]) -> pd.DataFrame:
    """Add the labels as columns. A user's own column `arm`, for example, becomes `arm_`."""
    for name in labels.keys() & set(table.columns):
        free = name
        while free in table:
            free += "_"
        table = table.rename(columns={name: free})
    return table.assign(**labels)


def _values(model: Model, file: Output, name: str) -> Array | None:
    state = _read(model.read, file)
    return model.values(state, name) if state and state.made_from == file.made_from else None


def _scalar(model: Model, file: Output, name: str) -> Array | None:
    state = _read(model.read, file)
    if not state or state.made_from != file.made_from:
        return None
    found = Members(file.path, model.analysis).scalars().get(name)
    return None if found is None else found.values


def _factors(file: Output, name: str) -> Array | None:
    record = _read(read_record, file)
    is_current = record and record.attributes["made_from"] == file.made_from
    return record.arrays.get(name) if record and is_current else None


def _read(reader: Callable[[Path], Content], output: Output) -> Content | None:
    """Read a file, or return None if it is missing.

    A damaged file raises an error, since a NaN in its place would drop out of a mean unnoticed.
    """
    try:
        return reader(output.path)
    except FileNotFoundError:
        return None
    except DamagedError as error:
        raise InputError(f"{error}. `cycler rerun` makes it again.") from None
