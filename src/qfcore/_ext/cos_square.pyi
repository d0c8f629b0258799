from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Progress(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    FAILED = 3

class Iteration:
    status: int
    progress: int
    rank: int
    residual: float
    d: list[float]
    converged: bool
    def __init__(self, v: _Floats, newton: bool, tol: float) -> None: ...
    def run(self, history: _Floats) -> int: ...
    def finish(self, matrix: _Floats, correlations: _Floats, d: _Floats) -> tuple[float, float]: ...
