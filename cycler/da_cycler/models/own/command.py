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
from da_cycler.models.own.guard import GRACE_SECONDS, Guard
from da_cycler.store import folders, inputs
from da_letkf import InputError, decode_text

TEMPLATE = ".template"
SCRIPTS = (".py", ".sh", ".r", ".jl", ".pl", ".m")
LAUNCHERS = ("env", "nice", "time", "timeout", "mpirun", "mpiexec", "srun", "aprun")
SHELL_OPERATORS = {"<", ">", ">>", "2>", "&>", "2>&1", "|", "&", "&&", "||", ";"}
SUPERVISOR = Path(__file__).with_name("supervisor.py")
# These come from outside, such as from a batch system, and say nothing about the member.
INTERRUPTIONS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGXFSZ)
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
            if not (path.is_file() or path.is_dir()):  # such as /dev/zero, which never ends
                raise InputError(f"model.files: {path}: is neither a plain file nor a folder")
            if copies.count(name) > 1 or name in (INPUT, OUTPUT):
                raise InputError(f"model.files: two files in the command's folder would be {name}")
            if path.suffix == TEMPLATE:
                self._filled(path, sample)
        if operators := SHELL_OPERATORS.intersection(self.line.split()) & set(self._words(sample)):
            raise InputError(
                f"{self.key}: no shell runs it, so {min(operators)} would be passed on as a word. "
                "Put the line in a script"
            )
        program, *rest = self._words(sample)
        if Path(program).name not in copies and not shutil.which(program):
            found = "may not be executed" if Path(program).is_file() else "is not found"
            raise InputError(f"{self.key}: the program {program} {found}")
        needed = [Path(word) for word in rest[:1] if Path(word).suffix.lower() in SCRIPTS]
        if Path(program).name in LAUNCHERS:
            needed = [Path(word) for word in rest if word.startswith(f"{self.here}/")][:1]
        for path in needed:
            if path.is_absolute() and not path.exists():
                raise InputError(f"{self.key}: {path}: no such file")
            if not path.is_absolute() and path.parts[0] not in copies:
                raise InputError(
                    f"{self.key}: the command runs in a fresh folder, which has no {path}. "
                    f"Write {{here}}/{path}, or list it in model.files"
                )

    def digest(self) -> str:
        """Of the line, the programs and scripts that it names, and the files of model.files."""
        first, *rest = (w.replace("{here}", str(self.here)) for w in placeholders.words(self.line))
        named = [Path(shutil.which(self._program(first)) or "")] + [
            path  # but no other file, since the program may write it
            for path in map(Path, rest)
            if path.suffix.lower() in SCRIPTS or os.access(path, os.X_OK)
        ]
        copied = [each for path in self.files for each in (path, *sorted(path.rglob("*")))]
        found = [path for path in (*named, *copied) if path.is_absolute() and os.path.isfile(path)]  # noqa: PTH113
        return " ".join([self.line, *map(_stamp, found)])

    def run(self, call: Call) -> None:
        for path in self.files:
            copy = call.folder / _copy_name(path)
            # A file that is there already was carried from the last forecast.
            if path.suffix != TEMPLATE:
                folders.copy_missing(path, copy)
            elif not copy.exists():
                copy.write_text(self._filled(path, call), encoding="utf-8")
                copy.chmod(path.stat().st_mode | 0o200)
        words = self._words(call)
        with call.log.open("ab", buffering=0) as log:
            log.write(os.fsencode(f"$ {shlex.join(words)}\n"))
            code = _supervised(words, call.folder, log.fileno())
        if (number := -code if code < 0 else code - 128) in INTERRUPTIONS:  # as a shell reports it
            raise InterruptedError(f"the program was stopped by {signal.Signals(number).name}")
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
            return [str(call.folder / Path(program).name), *rest]
        return [self._program(program), *rest]

    def _program(self, word: str) -> str:
        """A relative path is relative to the config."""
        if word.startswith("~/"):
            return str(Path.home() / word[2:])
        is_path = "/" in word or (not shutil.which(word) and (self.here / word).is_file())
        return str(self.here / word) if is_path else word

    def _filled(self, template: Path, call: Call) -> str:
        """Here the two files go by their bare names, which are safe within any kind of quotes."""
        try:
            text = decode_text(template.read_bytes(), str(template))
        except OSError as error:
            raise InputError(f"{template}: cannot be read: {error.strerror}") from None
        values, lines = self._values(call, Path()), []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                lines.append(placeholders.fill(line, values))
            except ValueError as error:
                raise InputError(f"{template}, line {number}, {error}") from None
        return "\n".join(lines)


def _copy_name(path: Path) -> str:
    return path.name.removesuffix(TEMPLATE)


def _stamp(path: Path) -> str:
    stat = path.stat()
    return inputs.short_digest(path) if stat.st_size < LARGE else f"{stat.st_size}@{stat.st_mtime}"


def _supervised(words: list[str], folder: Path, log: int) -> int:
    """The program's exit code, or minus the signal that ended it."""
    guard, code = Guard(), b""
    try:
        code = _ask_supervisor(words, folder, log, guard)
    finally:
        if code:
            guard.dismiss()
        else:  # the supervisor was killed
            guard.stop_all()
    return int(code or -signal.SIGKILL)


def _ask_supervisor(words: list[str], folder: Path, log: int, guard: Guard) -> bytes:
    (lifeline, held), (heard, answer) = os.pipe(), os.pipe()
    pipes = lifeline, answer, guard.lifeline
    numbers = map(str, [*pipes, guard.mark, GRACE_SECONDS])
    with os.fdopen(held, "wb"), os.fdopen(heard, "rb") as reply:
        try:
            subprocess.run(
                [sys.executable, "-I", "-S", SUPERVISOR, *numbers, *words],
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=pipes,
                start_new_session=True,
            )
        finally:
            os.close(lifeline)
            os.close(answer)
        return reply.read()
