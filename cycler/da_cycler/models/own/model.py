"""A user's own model, as a cycle sees it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from da_cycler.config.base import Config
from da_cycler.config.by_model import OwnConfig
from da_cycler.config.loading import validate_config
from da_cycler.models.interface import (
    NO_SUCH_DAY,
    Array,
    Clock,
    FieldInfo,
    ForecastSpec,
    Model,
    State,
)
from da_cycler.models.own import check_inputs, failed_attempts
from da_cycler.models.own.call import OUTPUT
from da_cycler.models.own.calling import Caller
from da_cycler.models.own.initial import InitialStates
from da_cycler.models.own.states import FieldsOf, Files, Layout, layout_of
from da_cycler.store import own_states
from da_cycler.store.records import DamagedError, Output, Variables
from da_letkf import InputError, Members, parse_date


class OwnModel(Model):
    config: OwnConfig
    code_may_change = may_crash = may_fail_by_chance = has_scalars = True

    @property
    def description(self) -> str:
        code = self.config.model
        if code.function:
            return f"the function {Path(code.function).name}"
        return f"the command {code.command}"

    @property
    def fields(self) -> Mapping[str, FieldInfo]:
        return self._layout.fields

    @property
    def coordinates(self) -> Variables:
        return self._layout.coordinates

    @property
    def clock(self) -> Clock:
        cycling = self.config.cycling
        if cycling.start is None:
            return Clock()
        return Clock(f"seconds since {cycling.moment(0)}", cycling.moment)

    def locate(self, name: str, points: NDArray[np.int64]) -> dict[str, Array]:
        return self._layout.members.positions(name, points)

    def read_observations(self, path: Path, network: bool) -> pd.DataFrame:
        table = self._layout.members.observations(path, network)
        if "time" not in table:
            return table
        times = {each: self._model_time(each, path) for each in table["time"].dropna().unique()}
        return table.assign(time=table["time"].map(times).astype(float))

    def read(self, path: Path) -> State:
        return self.read_all([path])[0]

    def read_all(self, paths: Sequence[Path]) -> list[State]:
        files, states = Files(paths, self._layout, self.analysis), []
        for index, path in enumerate(paths):
            path.stat()  # one that is absent is not damaged
            sidecar = own_states.read_sidecar(path)
            if sidecar is None or not sidecar.fits(path):
                raise DamagedError(f"{path} is damaged: it is not as it was written")
            states.append(State(FieldsOf(files, index), sidecar.time, sidecar.made_from, path))
        return states

    def origin(self, member: int | None) -> list[Any]:
        config = self.config  # in which a file's name stands for its content
        if member is None:
            return [config.truth and config.truth.file]
        return [config.ensemble.files, config.ensemble.perturb, config.seed]

    def settings(self, spec: ForecastSpec) -> Any:
        cycling = self.config.cycling
        dated = [str(cycling.moment(0)), cycling.calendar] if cycling.start else []
        parameters = _whole_numbers(self.config.parameters_of(spec.member))
        return [parameters, self.config.seed, sorted(self.config.model.carry), *dated]

    def initialise(self, member: int | None, out: Output) -> None:
        with own_states.workspace(out.path) as folder:
            source = self._initial.make(member, folder / OUTPUT)
            carry = self._initial.carried(source)
            own_states.store_state(folder / OUTPUT, out, 0.0, "", carry)

    def forecast(
        self, spec: ForecastSpec, start: Path, times: Sequence[float], files: Mapping[float, Output]
    ) -> Iterator[State]:
        """The model is called once for each time. A side trip goes on from the one before it."""
        wanted = {spec.stop_at(time) or time: time for time in times}
        last_stop = latest = self.read(start)
        scratch: dict[Path, ExitStack] = {}  # a call needs a file even for a state that is not kept
        with ExitStack() as stack:
            for time in sorted({*wanted, *(stop for stop in spec.stops if stop < max(wanted))}):
                if not (out := files.get(wanted.get(time, math.nan))):
                    own = stack.enter_context(ExitStack())
                    near = max(files.items())[1].path if files else start
                    out = Output(own.enter_context(own_states.workspace(near)) / near.name, "")
                    scratch[out.path] = own
                is_stop = spec.stop_at(time) is not None
                self._caller.forecast(spec, last_stop if is_stop else latest, time, out)
                latest = self._just_written(out, time)
                last_stop = latest if is_stop else last_stop
                for passed in scratch.keys() - {latest.native, last_stop.native}:
                    scratch.pop(passed).close()
                if time in wanted:
                    yield latest

    def balance(
        self, spec: ForecastSpec, inputs: Sequence[Path], out: Output | None = None
    ) -> State:
        assert out, "a user's balancing takes no model time, so there is nothing to look at"
        self._caller.balance(spec, analysis := self.read(inputs[0]), out)
        return self._just_written(out, analysis.time)

    def _just_written(self, out: Output, time: float) -> State:
        fields = FieldsOf(Files([out.path], self._layout, self.analysis))
        return State(fields, time, out.made_from, out.path)

    def as_ensemble(self, states: Sequence[State]) -> xr.Dataset:
        return Members([state.native for state in states], self.analysis).read()

    def write_analysis(
        self, analysis: xr.Dataset, forecasts: Sequence[State], outputs: Sequence[Output]
    ) -> list[str]:
        members = Members([state.native for state in forecasts], self.analysis)
        with own_states.workspace(outputs[0].path) as folder:
            files = [folder / out.path.name for out in outputs]
            warnings = members.write(analysis, files)
            for file, out, prior in zip(files, outputs, forecasts, strict=True):
                if out.condition() != "done":
                    carry = own_states.carried(prior.native)
                    own_states.store_state(file, out, prior.time, "", carry)
        return warnings

    def sized_config(self) -> Config:
        if self.config.ensemble.size:
            return self.config
        values = self.config.model_dump()
        values["ensemble"]["size"] = self._initial.count()
        return validate_config(values, self.config.name)

    def input_files(self) -> tuple[dict[str, Path], dict[str, str]]:
        return self._initial.copies()

    def for_filter(self, observations: pd.DataFrame) -> pd.DataFrame:
        """The cycle has chosen the rows, and a user's files may count their time in another way."""
        return observations.drop(columns="time")

    @property
    def has_balancing_to_try(self) -> bool:
        return "dab" in self.config.arms

    def check(self) -> None:
        check_inputs.check(self.config, self._initial, self._layout, self.analysis)

    @property
    def warnings(self) -> list[str]:
        return list(check_inputs.doubts(self.config, self._initial, self._layout))

    def code_digest(self) -> str:
        return self._caller.digest()

    def check_code(self) -> None:
        super().check_code()
        self._caller.check()

    def warm_up(self) -> None:
        with suppress(InputError):  # the step will say so
            self._caller.digest()

    def report_killed(self, out: Output) -> str:
        return failed_attempts.keep_killed(self.root, out.path)

    def _model_time(self, stated: Any, path: Path) -> float:
        cycling = self.config.cycling
        if isinstance(stated, str) and not stated:
            return np.nan
        if isinstance(stated, str) != bool(cycling.start):
            wanted = (
                "dates, as the run has" if cycling.start else "numbers, or the run cycling.start"
            )
            raise InputError(f"{path}: has the time {stated}; its times should be {wanted}")
        if not cycling.start:
            return float(stated) if np.isfinite(stated) else np.nan
        try:
            return cycling.time_of(stated)
        except ValueError as error:
            with suppress(ValueError):
                parse_date(stated)  # such as a real 29 February, for a model that has none
                return NO_SUCH_DAY
            raise InputError(f"{path}: the time {stated} {error}") from None

    @cached_property
    def _caller(self) -> Caller:
        return Caller(self.config, self.root, self._layout)

    @cached_property
    def _initial(self) -> InitialStates:
        return InitialStates(self.config, self.root)

    @cached_property
    def _layout(self) -> Layout:
        def candidates() -> Iterator[Path]:
            """A run can be looked at as long as it has any of its first states."""
            has_started = self.root != Path() and (self.root / "initial").is_dir()
            with suppress(InputError) if has_started else nullcontext():
                yield from self._initial.files
            if has_started:
                yield from sorted(self.root.glob("initial/member_*.nc"))
                yield self.root / self.config.ensemble.files

        named = frozenset([*self.config.observations.variables, *self.config.ensemble.perturb])
        return layout_of(candidates(), self.analysis, named)


def _whole_numbers(values: Any) -> Any:
    """With 8 for 8.0. They make equal configs, and so must make equal fingerprints."""
    if isinstance(values, dict):
        return {key: _whole_numbers(value) for key, value in values.items()}
    if isinstance(values, list):
        return list(map(_whole_numbers, values))
    return int(values) if isinstance(values, float) and values.is_integer() else values
