from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Kind(IntEnum):
    MISSING = 0
    STUDENT = 1
    HUBER = 2

def fit(
    kind: int,
    constants: tuple[float, float],
    x: _Floats,
    weights: _Floats,
    tol: float,
    max_iter: int,
    means: _Floats,
    covs: _Floats,
    endings: NDArray[np.intp],
) -> None: ...
