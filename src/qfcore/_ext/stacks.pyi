from collections.abc import Sequence
from enum import IntEnum

from qfcore._ext.arrays import Floats, Positions, UInt8s

MOST_VARIABLES: int

class Outcome(IntEnum):
    DOUBTFUL = 0
    DONE = 1
    SINGULAR = 2

def answer(
    samples: Sequence[tuple[Floats, Positions, bool]],
    scored: tuple[Floats, Positions] | None,
    rounding: Floats,
    carried: Floats,
    mu: Floats,
    rotation: Floats | None,
    pooled: bool,
    least_rows: int,
    w: Floats,
    statistic: Floats,
    scale: Floats,
    df: Floats,
    sizes: Positions,
    outcomes: UInt8s,
) -> None: ...
