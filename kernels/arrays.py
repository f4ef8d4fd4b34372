"""The array types that kernels take. All are contiguous."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Shorts = NDArray[np.int16]
Flags = NDArray[np.bool_]
