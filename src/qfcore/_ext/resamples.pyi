from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def counts_of(key: Sequence[int], replicate: int, sample: int, out: NDArray[np.uint32]) -> None: ...
