from qfcore._ext.arrays import Floats

TERMS: int

def interpolate(table: Floats, step: float, statistic: Floats, out: Floats) -> None: ...
