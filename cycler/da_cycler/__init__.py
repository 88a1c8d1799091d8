"""A cycling experiment: its config, its run directory, its steps and its results."""

from da_cycler.config import Experiment
from da_cycler.config_file import load_config
from da_letkf import InputError

__all__ = ["Experiment", "InputError", "load_config"]
