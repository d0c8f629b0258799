import numpy as np
from numpy.typing import NDArray

def order_statistics(values: NDArray[np.float64], k: int, out: NDArray[np.float64]) -> None: ...
