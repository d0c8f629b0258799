import numpy as np
from numpy.typing import NDArray

def count_reaching(
    z: NDArray[np.float64], n_first: int, least: float, seed: int, count: int
) -> int: ...
