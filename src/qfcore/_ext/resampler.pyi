from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Resampler:
    workspace_bytes: int
    batch_size: int
    def __init__(
        self,
        samples: Sequence[_Floats],
        weights: _Floats,
        points: _Floats,
        coefficients: _Floats,
        direction: _Floats | None,
        rotation: _Floats | None,
        magnitude: _Floats | None,
        scale: float,
        smallest_eigenvalue: float,
        row_weights: _Floats | None,
        key: Sequence[int] | None,
        schemes: NDArray[np.intp] | None,
        clusters: NDArray[np.uint32] | None,
        left_out: tuple[NDArray[np.uint32], NDArray[np.intp], _Floats] | None,
    ) -> None: ...
    def run(
        self,
        start: int,
        stop: int,
        contributions: _Floats,
        signs: NDArray[np.uint8],
        first: int,
        indices: NDArray[np.uint32] | None,
    ) -> None: ...
    def cancel(self) -> None: ...
