from enum import IntEnum

from qfcore._ext.arrays import Floats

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
    def __init__(self, v: Floats, newton: bool, tol: float) -> None: ...
    def run(self, history: Floats) -> int: ...
    def finish(self, matrix: Floats, correlations: Floats, d: Floats) -> tuple[float, float]: ...
