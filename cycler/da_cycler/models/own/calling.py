"""Calling a user's code for one member, and accepting or refusing what it leaves."""

import hashlib
import math
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from da_cycler.config.by_model import OwnConfig
from da_cycler.config.references import is_function
from da_cycler.config.seeds import generator
from da_cycler.models.interface import BlewUp, ForecastSpec, ModelFailed, State
from da_cycler.models.own import check_output, failed_attempts
from da_cycler.models.own.call import INPUT, OUTPUT, Call, Runner
from da_cycler.models.own.command import Command
from da_cycler.models.own.disk_errors import disk_error
from da_cycler.models.own.function import Function
from da_cycler.models.own.states import FieldsOf, Files, Layout
from da_cycler.store import atomic, folders, own_states
from da_cycler.store.records import Output
from da_letkf import InputError


@dataclass(frozen=True)
class Caller:
    config: OwnConfig
    root: Path
    layout: Layout

    def forecast(self, spec: ForecastSpec, start: State, until: float, out: Output) -> None:
        self._call(self._forecaster, spec, spec.cycle, start, until, out)

    def balance(self, spec: ForecastSpec, analysis: State, out: Output) -> None:
        assert self._balancer
        self._call(self._balancer, spec, spec.cycle - 1, analysis, analysis.time, out)

    def check(self) -> None:
        until = self.config.cycling.time(1)
        for member in [0, None] if self.config.truth else [0]:
            sample = self._describe(
                ForecastSpec("", 1, member, until, {}), 1, 0.0, until, Path("/"), Path()
            )
            self._forecaster.check(sample)
            if self._balancer and member is not None:
                self._balancer.check(sample)

    def _call(
        self, code: Runner, spec: ForecastSpec, cycle: int, before: State, until: float, out: Output
    ) -> None:
        start, log = before.native, own_states.log_path(out.path)
        with own_states.workspace(out.path) as folder:
            for name, path in {INPUT: start, **own_states.carried(start)}.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
            digest, began = self.digest(), (folder / INPUT).stat().st_mtime
            log.write_text(f"{failed_attempts.HEADER}{digest}\n")
            call = self._describe(spec, cycle, before.time, until, folder, log)
            try:
                code.run(call)
                folders.make_writable(folder)
                self._judge(code, call, began, start)
            except (ModelFailed, OSError) as error:
                cause = not isinstance(error, BlewUp) and disk_error(str(error), log, start, folder)
                if cause:  # keeping the folder would take room
                    raise OSError(f"{cause}: {error}{failed_attempts.log_ending(log)}") from None
                if not isinstance(error, ModelFailed | InterruptedError):
                    raise
                raise type(error)(
                    f"{error}{failed_attempts.keep(self.root, out.path, folder)}"
                ) from None
            file = folder / OUTPUT
            if file.is_symlink() or file.stat().st_nlink > 1:  # the program could change it later
                atomic.copy(file, file)
            carry = {name: folder / name for name in self.config.model.carry}
            own_states.store_state(file, out, until, digest, carry)

    def _judge(self, code: Runner, call: Call, began: float, start: Path) -> None:
        file = call.folder / OUTPUT
        settings = self.config.analysis.anchored(self.root)
        check_output.require_new(file, began)
        before, after = (FieldsOf(Files([each], self.layout, settings)) for each in (start, file))
        try:
            if mismatch := self.layout.mismatch(after.files.members):
                raise ModelFailed(f"its state {mismatch}")
            check_output.require_fields(before, after)
            check_output.require_numbers(start, file)
            if isinstance(code, Command):
                old, new = (each.files.members.times()[0] for each in (before, after))
                check_output.require_time(old, new, call)
                if call.times["duration"]:
                    check_output.require_change(before, after)
        except InputError as error:
            raise ModelFailed(str(error).replace(str(file), f"its {OUTPUT}")) from None
        for name in self.config.model.carry:
            if not (call.folder / name).is_file():
                raise ModelFailed(f"it left no {name}, which model.carry names")

    def _describe(
        self, spec: ForecastSpec, cycle: int, start: float, end: float, folder: Path, log: Path
    ) -> Call:
        member = -1 if spec.member is None else spec.member
        # A call that starts within a forecast must not repeat the random numbers of the first.
        is_later = end > start and not math.isclose(start, self.config.cycling.time(cycle - 1))
        purpose = f"model of {member}" + f" from {start!r}" * is_later
        seed = int(generator(self.config, purpose, cycle).integers(1, 2**31 - 1))
        labels = {"member": member, "cycle": cycle, "seed": seed}
        times = self.config.cycling.placeholders(start, end)
        return Call(folder, log, times, labels, self.config.parameters_of(spec.member))

    @cached_property
    def _forecaster(self) -> Runner:
        model = self.config.model
        if model.function:
            return self._function("model.function", model.function, "start", "end")
        return self._command("model.command", str(model.command))

    @cached_property
    def _balancer(self) -> Runner | None:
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

    def digest(self) -> str:
        parts = [code.digest() for code in (self._forecaster, self._balancer) if code]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
