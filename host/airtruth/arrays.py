"""Names for the host's array types, and the root mean square."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
