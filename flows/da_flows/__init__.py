"""The ways to start an experiment: from Python, the command line or Prefect's UI."""

import os
from typing import TYPE_CHECKING, Any

# Prefect reads this when it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")

# For our own processes. At Python's default, a quarter of their start goes to looking for garbage.
GC_THRESHOLD = 100_000

if TYPE_CHECKING:
    from da_flows.flows.launch import RunFailed, run

__all__ = ["RunFailed", "run"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `cycler --help` need not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from da_flows.flows import launch

    return getattr(launch, name)
