import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def transform(x: _Floats, center: _Floats, matrix: _Floats, w: _Floats) -> bool: ...
def partition(
    x: _Floats,
    center: _Floats,
    matrix: _Floats,
    scale: float,
    squares: _Floats,
    sums: _Floats,
    signs: NDArray[np.uint8],
) -> bool: ...

class OneRow:
    def __init__(self, center: _Floats, matrix: _Floats) -> None: ...
    def score(self, row: _Floats) -> tuple[float, _Floats, bytes] | None: ...

def smooth(x: _Floats, weight: float, level: _Floats) -> None: ...
def distances(x: _Floats, center: _Floats, matrix: _Floats, sums: _Floats) -> None: ...
def nearest_two(
    z: _Floats, centers: _Floats, offsets: _Floats, found: NDArray[np.intp]
) -> None: ...
