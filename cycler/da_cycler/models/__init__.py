"""The models that can be cycled. `interface.py` says what each must provide."""

from pathlib import Path

from da_cycler.config.base import Config
from da_cycler.config.by_model import BlendedConfig, OwnConfig
from da_cycler.models.blended import BlendedModel
from da_cycler.models.interface import Model
from da_cycler.models.own.model import OwnModel

MODELS: dict[type, type[Model]] = {
    BlendedConfig: BlendedModel,
    OwnConfig: OwnModel,
}


def model_of(config: Config, root: Path = Path()) -> Model:
    """Build the model that a config describes, for the run in the folder `root`."""
    return next(MODELS[kind] for kind in type(config).__mro__ if kind in MODELS)(config, root)
