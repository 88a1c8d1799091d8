"""A user's own model, as a cycle sees it."""

import hashlib
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from da_cycler.config import dates
from da_cycler.config.experiment import OwnExperiment
from da_cycler.config.own import is_function
from da_cycler.config.seeds import generator
from da_cycler.models.interface import Array, Clock, Field, Leg, Model, ModelFailed, State
from da_cycler.models.own import failed, verdict
from da_cycler.models.own.call import INPUT, OUTPUT, Call, Code
from da_cycler.models.own.command import Command
from da_cycler.models.own.function import Function
from da_cycler.models.own.initial import CONVERTER, InitialStates
from da_cycler.models.own.states import FieldsInFile, Layout, layout_of
from da_cycler.store import atomic, foreign
from da_cycler.store.records import DamagedError, Output, Variables
from da_letkf import InputError, Members


class OwnModel(Model):
    config: OwnExperiment
    is_foreign = True

    @property
    def description(self) -> str:
        code = self.config.model
        if code.function:
            return f"the function {Path(code.function).name}"
        return f"the command {code.command}"

    @property
    def fields(self) -> Mapping[str, Field]:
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
        path.stat()  # one that is absent is not damaged
        note = foreign.read_note(path)
        if note is None or not note.fits(path):
            raise DamagedError(f"{path} is damaged: it is not as it was written")
        return State(self._fields_in(path), note.time, note.made_from, path)

    def origin(self, member: int | None) -> list[Any]:
        config = self.config  # in which a file's name stands for its content
        if member is None:
            return [config.truth and config.truth.file]
        return [config.ensemble.files, config.ensemble.perturb, config.seed]

    def settings(self, leg: Leg) -> Any:
        cycling = self.config.cycling
        dated = [str(cycling.moment(0)), cycling.calendar] if cycling.start else []
        return [self._parameters(leg), self.config.seed, sorted(self.config.model.carry), *dated]

    def initialise(self, member: int | None, out: Output) -> None:
        with foreign.workspace(out.path) as folder:
            source = self._initial.make(member, folder / OUTPUT)
            carry = self._initial.carried(source)
            foreign.adopt(folder / OUTPUT, out.path, out.made_from, 0.0, "", carry)

    def forecast(self, leg: Leg, start: Path, out: Output, earlier: Output | None = None) -> None:
        self._call(self._forecaster, leg, leg.cycle, start, leg.until, out)

    def balance(self, leg: Leg, around: Sequence[Path], out: Output) -> None:
        assert self._balancer
        cycle = leg.cycle - 1
        self._call(self._balancer, leg, cycle, around[0], self.config.cycling.time(cycle), out)

    def as_ensemble(self, states: Sequence[State]) -> xr.Dataset:
        return Members([state.native for state in states], self.analysis).read()

    def write_analysis(
        self, analysis: xr.Dataset, forecasts: Sequence[State], outputs: Sequence[Output]
    ) -> list[str]:
        members = Members([state.native for state in forecasts], self.analysis)
        with foreign.workspace(outputs[0].path) as folder:
            files = [folder / out.path.name for out in outputs]
            warnings = members.write(analysis, files)
            for file, out, prior in zip(files, outputs, forecasts, strict=True):
                if out.condition() != "done":
                    carry = foreign.carried(prior.native)
                    foreign.adopt(file, out.path, out.made_from, prior.time, "", carry)
        return warnings

    def check(self) -> None:
        config, initial = self.config, self._initial
        initial.count()
        try:
            config.check_names(self._layout.names)
        except ValueError as error:
            raise InputError(str(error)) from None
        for name in config.ensemble.perturb.keys() - set(self._layout.names):
            raise InputError(f"ensemble.perturb = {name}: the fields are {', '.join(self.fields)}")
        first = initial.open(initial.files[:1]).read(list(self.fields))
        if not any(np.isfinite(values).any() for values in first.data_vars.values()):
            raise InputError(f"{initial.files[0]}: none of its fields has a finite value")
        if config.truth:
            if misfit := self._layout.misfit(initial.open([initial.truth])):
                raise InputError(f"truth.file = {initial.truth}: {misfit}")
            if config.model.command:  # whose placeholders the members must have too
                for name in config.truth.parameters.keys() - config.model.parameters.keys():
                    raise InputError(f"truth.parameters.{name}: is not among model.parameters")
        if not initial.can_be_changed():
            raise InputError(
                f"{initial.files[0]}: the netCDF library cannot write to it. {CONVERTER}"
            )

    def check_code(self) -> None:
        super().check_code()
        until = self.config.cycling.time(1)
        for member in [0, None] if self.config.truth else [0]:
            sample = self._describe(Leg("", 1, member, until, {}), 1, 0.0, until, Path("/"), Path())
            self._forecaster.check(sample)
            if self._balancer and member is not None:
                self._balancer.check(sample)

    def warm_up(self) -> None:
        with suppress(InputError):  # the step will say so
            self._code_digest()

    def abandon(self, out: Output) -> str:
        folders = foreign.workspaces(out.path)
        return failed.keep(self.root, out.path, max(folders, key=_changed_at)) if folders else ""

    def _call(
        self, code: Code, leg: Leg, cycle: int, start: Path, until: float, out: Output
    ) -> None:
        before, log = self.read(start), foreign.log_path(out.path)
        with foreign.workspace(out.path) as folder:
            for name, path in {INPUT: start, **foreign.carried(start)}.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
            digest, began = self._code_digest(), _changed_at(folder / INPUT)
            log.write_text(f"{failed.HEADER}{digest}\n")
            call = self._describe(leg, cycle, before.time, until, folder, log)
            try:
                code.run(call)
                self._judge(code, call, began, start)
            except ModelFailed as error:
                raise type(error)(f"{error}{failed.keep(self.root, out.path, folder)}") from None
            file = folder / OUTPUT
            if file.is_symlink() or file.stat().st_nlink > 1:  # the program could change it later
                atomic.copy(file, file)
            carry = {name: folder / name for name in self.config.model.carry}
            foreign.adopt(file, out.path, out.made_from, until, digest, carry)

    def _judge(self, code: Code, call: Call, began: float, start: Path) -> None:
        file = call.folder / OUTPUT
        verdict.require_new(file, began)
        before, after = self._fields_in(start), self._fields_in(file)
        try:
            if misfit := self._layout.misfit(after.members):
                raise ModelFailed(f"its state {misfit}")
            verdict.require_fields(before, after)
            if isinstance(code, Command):
                old, new = (each.members.times()[0] for each in (before, after))
                if not verdict.require_time(old, new, call) and call.times["duration"]:
                    verdict.require_change(before, after)
        except InputError as error:
            raise ModelFailed(str(error).replace(str(file), f"its {OUTPUT}")) from None
        for name in self.config.model.carry:
            if not (call.folder / name).is_file():
                raise ModelFailed(f"it left no {name}, which model.carry names")

    def _describe(
        self, leg: Leg, cycle: int, start: float, end: float, folder: Path, log: Path
    ) -> Call:
        member = -1 if leg.member is None else leg.member
        seed = int(generator(self.config, f"model of {member}", cycle).integers(1, 2**31 - 1))
        labels = {"member": member, "cycle": cycle, "seed": seed}
        times = self.config.cycling.placeholders(start, end)
        return Call(folder, log, times, labels, self._parameters(leg))

    def _parameters(self, leg: Leg) -> dict[str, Any]:
        truth = self.config.truth if leg.member is None else None
        return self.config.model.parameters | (truth.parameters if truth else {})

    @property
    def _forecaster(self) -> Code:
        model = self.config.model
        if model.function:
            return self._function("model.function", model.function, "start", "end")
        return self._command("model.command", str(model.command))

    @property
    def _balancer(self) -> Code | None:
        if (text := self.config.model.balance) and is_function(text):
            return self._function("model.balance", text, "end")
        return self._command("model.balance", text) if text else None

    def _function(self, key: str, reference: str, *times: str) -> Function:
        is_file = reference.rpartition(":")[0].endswith(".py")
        return Function(
            key, str(Path(self.config.model.here, reference)) if is_file else reference, times
        )

    def _command(self, key: str, line: str) -> Command:
        here = Path(self.config.model.here)
        return Command(key, line, here, tuple(here / name for name in self.config.model.files))

    def _code_digest(self) -> str:
        parts = [code.digest() for code in (self._forecaster, self._balancer) if code]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]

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
            return float(stated)
        try:
            return dates.seconds_between(
                cycling.moment(0), dates.parse_date(stated, cycling.calendar)
            )
        except ValueError as error:
            raise InputError(f"{path}: the time {stated} {error}") from None

    def _fields_in(self, path: Path) -> FieldsInFile:
        return FieldsInFile(path, self._layout, self.analysis)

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


def _changed_at(path: Path) -> float:
    return path.stat().st_mtime
