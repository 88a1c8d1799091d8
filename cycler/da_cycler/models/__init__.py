"""The models that can be cycled. `interface.py` says what each must provide."""

from pathlib import Path

from da_cycler.config.experiment import Experiment, OwnExperiment
from da_cycler.models.blended import BlendedModel
from da_cycler.models.interface import Model
from da_cycler.models.own.model import OwnModel


def model_of(config: Experiment, root: Path = Path()) -> Model:
    """The model of a run in this folder."""
    return (OwnModel if isinstance(config, OwnExperiment) else BlendedModel)(config, root)
