import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def roots(stack: _Floats, inverse: bool, in_lanes: bool, out: _Floats) -> tuple[int, int]: ...
def corr_max(cov: _Floats, rotation: _Floats | None, out: _Floats) -> tuple[int, float, float]: ...
