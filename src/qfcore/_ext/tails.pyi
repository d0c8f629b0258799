import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

TERMS: int

def interpolate(table: _Floats, step: float, statistic: _Floats, out: _Floats) -> None: ...
