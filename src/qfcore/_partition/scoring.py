"""Many rows through a linear map, on all cores."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qfcore._base.convert import Floats
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.parallel import run_blocks
from qfcore._ext import rows as core

Signs = NDArray[np.uint8]


def _score(rows: Table, kernel: Callable[[int, int], bool], out: Floats) -> None:
    """A row with a missing value comes out as NaN. Nothing else may."""
    n, p = rows.values.shape
    doubtful: list[slice] = []

    def work(start: int, stop: int) -> None:
        if not kernel(start, stop):
            doubtful.append(slice(start, stop))

    # Blocks of a few megabytes, so that threads seldom fault in the same page.
    run_blocks(work, n, max(512, min(2**19 // p, 2**26 // p**2)))
    if doubtful:
        rows.check_finite(allow_nan=True)
    for block in sorted(doubtful, key=lambda block: block.start):
        check_overflow(rows, out, block)


def check_overflow(rows: Table, out: Floats, block: slice = slice(0, None)) -> None:
    failed = ~np.isfinite(out[block]).all(axis=tuple(range(1, out.ndim)))
    where = block.start + np.flatnonzero(failed)
    overflowed = where[~np.isnan(rows.values[where]).any(axis=1)]
    if len(overflowed):
        row = rows.argument if rows.single else f"row {overflowed[0]} of {rows.argument}"
        raise ValueError(f"{row} is too far from the centre for double precision")


def require_row_memory(rows: Table, n_arrays: int) -> None:
    n, p = rows.values.shape
    if n * p > 2**20:
        require_memory(n * (8 * n_arrays * p + 9 + p // 8), f"scoring {n:,} rows of {p} variables")


def transform_rows(rows: Table, center: Floats, matrix: Floats) -> Floats:
    """w = A (x - center) for each row."""
    require_row_memory(rows, 1)
    x, w = rows.values, np.empty(rows.values.shape)
    _score(rows, lambda a, b: core.transform(x[a:b], center, matrix, w[a:b]), w)
    return w


def partition_rows(
    rows: Table, center: Floats, matrix: Floats, scale: float
) -> tuple[Floats, Floats, Signs]:
    """scale w^2, its row sums, and the signs of w: a bit each, where w would double the memory."""
    require_row_memory(rows, 1)
    x = rows.values
    n, p = x.shape
    squares, sums, signs = np.empty((n, p)), np.empty(n), np.empty((n, (p + 7) // 8), np.uint8)

    def kernel(a: int, b: int) -> bool:
        return core.partition(x[a:b], center, matrix, scale, squares[a:b], sums[a:b], signs[a:b])

    _score(rows, kernel, sums)
    return squares, sums, signs


def signed_roots(squares: Floats, signs: Signs, scale: float) -> Floats:
    """w again, from what `partition_rows` kept."""
    require_memory(9 * squares.size, "the components")
    w = squares / scale
    np.sqrt(w, out=w)
    negative = np.unpackbits(signs, axis=-1, count=w.shape[-1], bitorder="little").view(bool)
    return np.negative(w, out=w, where=negative)
