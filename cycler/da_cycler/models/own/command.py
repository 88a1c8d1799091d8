"""A model that is a program. It runs in a folder of its own, without a shell."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from da_cycler.config import placeholders
from da_cycler.models.interface import ModelFailed
from da_cycler.models.own.call import INPUT, OUTPUT, Call
from da_cycler.store import inputs
from da_letkf import InputError, decode_text

TEMPLATE = ".template"
SCRIPTS = (".py", ".sh", ".r", ".jl", ".pl", ".m")
SUPERVISOR = Path(__file__).with_name("supervisor.py")
# These come from outside, such as from a batch system, and say nothing about the member.
INTERRUPTIONS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
LARGE = 50_000_000  # bytes; such a file counts as changed by its size and date


@dataclass(frozen=True)
class Command:
    key: str  # in the config
    line: str
    here: Path
    files: tuple[Path, ...]

    def check(self, sample: Call) -> None:
        copies = [_copy_name(path) for path in self.files]
        for path, name in zip(self.files, copies, strict=True):
            if not path.exists():
                raise InputError(f"model.files: {path}: no such file")
            if copies.count(name) > 1 or name in (INPUT, OUTPUT):
                raise InputError(f"model.files: two files in the command's folder would be {name}")
            if path.suffix == TEMPLATE:
                self._filled(path, sample)
        program, *rest = self._words(sample)
        if Path(program).name not in copies and not shutil.which(program):
            found = "may not be executed" if Path(program).is_file() else "is not found"
            raise InputError(f"{self.key}: the program {program} {found}")
        for script in (Path(word) for word in rest[:1] if Path(word).suffix.lower() in SCRIPTS):
            if script.is_absolute() and not script.exists():
                raise InputError(f"{self.key}: {script}: no such file")
            if not script.is_absolute() and script.parts[0] not in copies:
                raise InputError(
                    f"{self.key}: the command runs in a fresh folder, which has no {script}. "
                    f"Write {{here}}/{script}, or list it in model.files"
                )

    def digest(self) -> str:
        """Of the line, the files that it names, and those of model.files."""
        words = [word.replace("{here}", str(self.here)) for word in placeholders.words(self.line)]
        # Any later word may be a file that the program writes.
        scripts = [word for word in words[1:] if Path(word).suffix.lower() in SCRIPTS]
        named = [Path(shutil.which(words[0]) or self.here / words[0]), *map(Path, scripts)]
        copied = [each for path in self.files for each in (path, *sorted(path.rglob("*")))]
        stamps = [
            _stamp(path) for path in (*named, *copied) if path.is_absolute() and path.is_file()
        ]
        return " ".join([self.line, *stamps])

    def run(self, call: Call) -> None:
        for path in self.files:
            copy = call.folder / _copy_name(path)
            if copy.exists():  # carried from the last forecast
                continue
            if path.suffix == TEMPLATE:
                copy.write_text(self._filled(path, call), encoding="utf-8")
                copy.chmod(path.stat().st_mode | 0o200)
            else:
                (shutil.copytree if path.is_dir() else shutil.copy)(path, copy)
        words = self._words(call)
        with call.log.open("ab", buffering=0) as log:
            log.write(os.fsencode(f"$ {shlex.join(words)}\n"))
            code = _supervised(words, call.folder, log.fileno())
        if -code in INTERRUPTIONS:
            raise InterruptedError(f"the program was stopped by {signal.Signals(-code).name}")
        if code:
            how = f"exited with status {code}" if code > 0 else f"died: {signal.strsignal(-code)}"
            raise ModelFailed(f"the program {how}")

    def _values(self, call: Call, folder: Path) -> dict[str, Any]:
        files = {"input": str(folder / INPUT), "output": str(folder / OUTPUT)}
        return files | call.times | call.labels | {"here": str(self.here)} | call.parameters

    def _words(self, call: Call) -> list[str]:
        values = self._values(call, call.folder)
        try:
            program, *rest = (placeholders.fill(w, values) for w in placeholders.words(self.line))
        except ValueError as error:
            raise InputError(f"{self.key} {error}") from None
        if Path(program).name in map(_copy_name, self.files) and not Path(program).is_absolute():
            program = str(call.folder / Path(program).name)
        elif "/" in program or (not shutil.which(program) and (self.here / program).is_file()):
            program = str(self.here / program)
        return [program, *rest]

    def _filled(self, template: Path, call: Call) -> str:
        """Here the two files go by their bare names, which are safe within any kind of quotes."""
        try:
            text = decode_text(template.read_bytes(), str(template))
            return placeholders.fill(text, self._values(call, Path()))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{template} {error}") from None


def _copy_name(path: Path) -> str:
    return path.name.removesuffix(TEMPLATE)


def _stamp(path: Path) -> str:
    stat = path.stat()
    return inputs.short_digest(path) if stat.st_size < LARGE else f"{stat.st_size}@{stat.st_mtime}"


def _supervised(words: list[str], folder: Path, log: int) -> int:
    """The program's exit code, or minus the signal that ended it."""
    (lifeline, held), (heard, answer) = os.pipe(), os.pipe()
    with os.fdopen(held, "wb"), os.fdopen(heard, "rb") as reply:
        try:
            subprocess.run(
                [sys.executable, "-I", "-S", SUPERVISOR, str(lifeline), str(answer), *words],
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=(lifeline, answer),
                start_new_session=True,
            )
        finally:
            os.close(lifeline)
            os.close(answer)
        return int(reply.read() or -signal.SIGKILL)
