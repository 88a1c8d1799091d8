"""Compiling the kernels once, and saying so."""

import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numba
from numba.core import event

import da_letkf
import da_model
from da_cycler.for_flows import lock

PACKAGES = {"model": da_model, "LETKF": da_letkf}
PATIENCE = 180  # seconds to wait for another process to compile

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
    """Load these packages' kernels from the cache, or compile them while other processes wait."""
    for name in names:
        path = Path(tempfile.gettempdir()) / f"da-cycler-{os.getuid()}-{name}.lock"
        with ExitStack() as stack:
            # The lock only saves work, so go on without it if it is stale or another user's.
            with suppress(OSError):
                if not os.path.lexists(path) or path.lstat().st_uid == os.geteuid():
                    stack.enter_context(lock.file_lock(path).acquire(timeout=PATIENCE))
            stack.enter_context(event.install_listener("numba:compile", _Announcer(name)))
            PACKAGES[name].compile_kernels()
