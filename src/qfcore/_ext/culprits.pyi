import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Positions = NDArray[np.intp]

STRONG: float
WEAK: float
ALIKE: float
MARGIN: float

def select(
    z: _Floats,
    matrix: _Floats,
    diagonal: _Floats | None,
    starts: _Positions,
    members: _Positions,
    bounds: _Floats,
    margin: float,
    alike: float,
    deepest: int,
    groups: _Positions,
    expected: _Floats,
    rests: _Floats,
) -> None: ...
