from qfcore._ext.arrays import Floats

def concentrate(
    x: Floats,
    count: int,
    recenter: bool,
    max_iter: int,
    n_fixed: float,
    fixed: Floats,
    moments: Floats,
    weights: Floats,
) -> tuple[int, int]: ...
