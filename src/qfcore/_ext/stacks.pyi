from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.intp]

MOST_VARIABLES: int

class Outcome(IntEnum):
    DOUBTFUL = 0
    DONE = 1
    SINGULAR = 2

def answer(
    samples: Sequence[tuple[_Floats, _Codes, bool]],
    scored: tuple[_Floats, _Codes] | None,
    rounding: _Floats,
    carried: _Floats,
    mu: _Floats,
    rotation: _Floats | None,
    pooled: bool,
    least_rows: int,
    w: _Floats,
    statistic: _Floats,
    scale: _Floats,
    df: _Floats,
    sizes: _Codes,
    outcomes: NDArray[np.uint8],
) -> None: ...
