from qfcore._ext.arrays import Floats, Positions

STRONG_ALPHA: float
WEAK_ALPHA: float
TWIN_CORRELATION: float
TWIN_MARGIN: float

def select(
    z: Floats,
    matrix: Floats,
    diagonal: Floats | None,
    starts: Positions,
    members: Positions,
    bounds: Floats,
    twin_margin: float,
    twin_correlation: float,
    max_depth: int,
    groups: Positions,
    expected: Floats,
    remainders: Floats,
) -> None: ...
