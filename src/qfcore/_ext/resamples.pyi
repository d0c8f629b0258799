from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def counts_of(
    key: Sequence[int],
    schemes: NDArray[np.intp] | None,
    clusters: NDArray[np.uint32] | None,
    sample: int,
    first_row: int,
    first: int,
    out: NDArray[np.uint32],
) -> None: ...
