from enum import IntEnum

from qfcore._ext.arrays import Floats, Positions

class Kind(IntEnum):
    MISSING = 0
    STUDENT = 1
    HUBER = 2

def fit(
    kind: int,
    constants: tuple[float, float],
    x: Floats,
    weights: Floats,
    tol: float,
    max_iter: int,
    means: Floats,
    covs: Floats,
    outcomes: Positions,
) -> None: ...
