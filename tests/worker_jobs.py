"""Work that tests send to a worker, which cannot import a test's own module."""

import os
import signal
import sys
from pathlib import Path

from servers import wait_for


def function_with_children(folder):
    """Its forked child has all of the worker's open files."""
    os.chdir(folder)
    if not os.fork():
        os.setsid()
        Path("forked").write_text(str(os.getpid()))
        while True:
            signal.pause()
    wait_for(lambda: Path("forked").exists() and Path("forked").read_text(), pause=0.02)
    os.system("exec sh model.sh program")


def built_in_kernels():
    modules = [each for name, each in sys.modules.items() if name.startswith("da_model.")]
    values = [value for module in modules for value in vars(module).values()]
    return sum(len(each.overloads) for each in values if type(each).__name__ == "CPUDispatcher")
