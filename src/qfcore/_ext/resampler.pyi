from collections.abc import Sequence

from qfcore._ext.arrays import Floats, Positions, UInt8s, UInt32s

class Resampler:
    workspace_bytes: int
    batch_size: int
    def __init__(
        self,
        samples: Sequence[Floats],
        weights: Floats,
        points: Floats,
        coefficients: Floats,
        direction: Floats | None,
        rotation: Floats | None,
        magnitude: Floats | None,
        scale: float,
        smallest_eigenvalue: float,
        row_weights: Floats | None,
        key: Sequence[int] | None,
        schemes: Positions | None,
        clusters: UInt32s | None,
        left_out: tuple[UInt32s, Positions, Floats] | None,
    ) -> None: ...
    def run(
        self,
        start: int,
        stop: int,
        contributions: Floats,
        signs: UInt8s,
        first: int,
        indices: UInt32s | None,
    ) -> None: ...
    def cancel(self) -> None: ...
