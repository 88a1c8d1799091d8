"""The test cases. A new one is a file here, and a line in CASES."""

import numpy as np

from da_model.cases.bubble import BUBBLE
from da_model.cases.case import Case
from da_model.cases.gravity_wave import GRAVITY_WAVE
from da_model.cases.turbulence import TURBULENCE
from da_model.cases.vortex import VORTEX

CASES: dict[str, Case] = {
    "vortex": VORTEX,
    "bubble": BUBBLE,
    "gravity_wave": GRAVITY_WAVE,
    "turbulence": TURBULENCE,
}
"""The built-in cases, by the names that a config's `case.kind` takes."""


def compile_kernels() -> None:
    """Load every kernel from the cache on disk, or compile it, by a few steps on a tiny grid."""
    from da_model.kernels.waiting import watch  # Imported late, as numba takes a second.

    watch(np.ones(1, np.int64), 0, 0)  # The steps below use no threads, so would not compile it.
    for case in CASES.values():
        model = case.model(nx=4, nz=4, max_dt=0.1)
        model.forecast(case.initial_state(model), until=0.2, regime="blended")
