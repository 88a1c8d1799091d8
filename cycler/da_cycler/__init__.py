"""A cycling experiment: its config, its run directory, its steps and its results."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Experiment", "InputError", "load_config", "open_run"]

# Imported on first use, so that `cycler --help` waits for none of them.
_MODULES = {
    "Experiment": "da_cycler.config.experiment",
    "InputError": "da_letkf",
    "load_config": "da_cycler.config.loading",
    "open_run": "da_cycler.results.run",
}

if TYPE_CHECKING:
    from da_cycler.config.experiment import Experiment
    from da_cycler.config.loading import load_config
    from da_cycler.results.run import open_run
    from da_letkf import InputError
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("da-cycler")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return __all__
