from collections.abc import Sequence

from qfcore._ext.arrays import Positions, UInt32s

def resample_counts(
    key: Sequence[int],
    schemes: Positions | None,
    clusters: UInt32s | None,
    sample: int,
    first_row: int,
    first: int,
    out: UInt32s,
) -> None: ...
