"""The ways to start an experiment: from Python, the command line or Prefect's UI."""

import atexit
import gc
import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# Prefect reads this when it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")

if TYPE_CHECKING:
    from da_flows.flows.launch import RunFailed, run

__all__ = ["RunFailed", "run"]


def reduce_garbage_collection() -> None:
    """Make Python collect garbage less often, and not at exit. Only our own processes call it.

    Collecting would take a quarter of their start-up time, and a second at their end.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `cycler --help` need not wait for NumPy."""
    if name == "__version__":
        return import_module("importlib.metadata").version("da-cycler")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from da_flows.flows import launch

    return getattr(launch, name)
