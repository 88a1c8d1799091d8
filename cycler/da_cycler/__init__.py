"""A cycling experiment: its config, its run directory, its steps and its results."""

from typing import TYPE_CHECKING, Any

from da_cycler.config import Experiment
from da_cycler.config_file import load_config
from da_letkf import InputError

if TYPE_CHECKING:
    from da_cycler.results import open_run

__all__ = ["Experiment", "InputError", "load_config", "open_run"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a command that only reads a config need not load xarray."""
    if name != "open_run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from da_cycler.results import open_run

    return open_run
