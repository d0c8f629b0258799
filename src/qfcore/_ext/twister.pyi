import numpy as np
from numpy.typing import NDArray

_Words = NDArray[np.uint32]

def draw_columns(generators: _Words, bound: int, before: int, after: int, out: _Words) -> None: ...
def mark_columns(generator: _Words, bound: int, length: int, marks: _Words) -> None: ...
