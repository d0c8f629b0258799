import numpy as np
from numpy.typing import NDArray

def transform(
    corr: NDArray[np.float64], smallest_eigenvalue: float, z: NDArray[np.float64]
) -> bool: ...
