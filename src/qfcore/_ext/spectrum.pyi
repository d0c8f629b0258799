import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def rank_tolerance(p: int) -> float: ...
def eigen(a: _Floats, standardize: bool) -> tuple[int, _Floats, _Floats]: ...
