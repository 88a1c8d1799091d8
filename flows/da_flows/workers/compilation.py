"""Compiling the kernels once, and saying so."""

import os
import sys
import tempfile
from pathlib import Path

import numba
from filelock import FileLock
from numba.core import event

import da_letkf
import da_model

PACKAGES = {"model": da_model, "LETKF": da_letkf}


THREADS: int = getattr(numba.config, "NUMBA_NUM_THREADS", 1)


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self.message = f"Compiling the {what}'s kernels. This happens once.\n"

    def on_start(self, _: event.Event) -> None:
        sys.stderr.write(self.message)
        sys.stderr.flush()
        self.message = ""

    def on_end(self, _: event.Event) -> None:
        pass


def load_kernels(*names: str) -> None:
    """From the cache; or compile them, while other processes wait and then find them cached."""
    for name in names:
        lock = Path(tempfile.gettempdir()) / f"da-cycler-{os.getuid()}-{name}.lock"
        with FileLock(lock), event.install_listener("numba:compile", _Announcer(name)):
            PACKAGES[name].compile_kernels()
