"""Names for the kinds of array that pass between the modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

MEMBER = "member"  # the dimension of an ensemble in memory
