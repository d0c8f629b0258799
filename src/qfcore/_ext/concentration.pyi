import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def concentrate(
    x: _Floats,
    count: int,
    move: bool,
    max_iter: int,
    n_fixed: float,
    fixed: _Floats,
    moments: _Floats,
    weights: _Floats,
) -> tuple[int, int]: ...
