"""Random numbers. They depend on the seed, purpose, cycle and member, not on the order of work."""

import numpy as np

from da_cycler.config.base import DEFAULT_SEED, Config


def generator(config: Config, purpose: str, index: int = 0) -> np.random.Generator:
    seed = DEFAULT_SEED if config.seed is None else config.seed
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, *purpose.encode())))
