"""Waiting for another thread, without sleeping and without Python's lock."""

import numpy as np
from numba import types
from numpy.typing import NDArray

from da_model.kernels.compiler import waiting_kernel

# Each turn offers the core to any thread that wants it, and else takes a fraction of a microsecond.
PATIENCE = 5_000
GRACE = 6

_offer_core = types.ExternalFunction("sched_yield", types.int32())


@waiting_kernel
def watch(counters: NDArray[np.int64], n: int, value: int) -> bool:
    """Wait a few milliseconds at most for counters[n] to leave `value`. Returns whether it did."""
    for _ in range(PATIENCE):
        if counters[n] != value:
            # The thread that changed it still holds the GIL, and asking now would put us to sleep.
            for _ in range(GRACE):
                _offer_core()
            return True
        _offer_core()
    return False
