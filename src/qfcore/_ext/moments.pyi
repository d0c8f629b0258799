import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def summarize(x: _Floats, out: _Floats) -> None: ...
