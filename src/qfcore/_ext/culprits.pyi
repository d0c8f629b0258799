from qfcore._ext.arrays import Floats, Positions

STRONG: float
WEAK: float
ALIKE: float
MARGIN: float

def select(
    z: Floats,
    matrix: Floats,
    diagonal: Floats | None,
    starts: Positions,
    members: Positions,
    bounds: Floats,
    margin: float,
    alike: float,
    deepest: int,
    groups: Positions,
    expected: Floats,
    rests: Floats,
) -> None: ...
