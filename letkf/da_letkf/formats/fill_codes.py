"""Numbers that programs write in place of a missing one, without saying so."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Flags

_HUGE = [1e15, 1e20, 1e30, 2.0**100, 1e32, 1e33, 1e34, 1e35, 1e36, 9.96921e36, 1e37, 1e38]
_HUGE += [3.3687953e38, 3.4028235e38, 9.999e20, 9.99e33, 9e33]
_NINES = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_OTHERS = [888888, 32767, 32768, 2147483647, 2147483648, 9.99e8, 1e10]
_CODES = np.sort([*_HUGE, *_NINES, *_OTHERS])


def is_fill_code(values: NDArray[Any]) -> Flags:
    """Which values are a known code of either sign, to the precision of float32.

    Many are also good numbers, such as 99999 Pa, so the caller needs a second reason.
    """
    size = np.abs(values).astype(np.float64)
    code = _CODES[np.minimum(np.searchsorted(_CODES, size * (1 - 1e-6)), len(_CODES) - 1)]
    return np.asarray(np.abs(size - code) <= np.where(code > 1e9, 1e-6, 1e-7) * code)
