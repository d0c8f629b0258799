# The array types of the other stubs. No module of this name exists at run time.

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]
UInt8s = NDArray[np.uint8]
UInt32s = NDArray[np.uint32]
