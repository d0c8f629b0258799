"""Many rows through a linear map, on all cores."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.convert import Floats, is_native
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.parallel import run_blocks
from qfcore._ext import rows as core

Signs = NDArray[np.uint8]


def _score(
    rows: Table, kernel: Callable[[slice, Floats], bool], out: Floats, small: bool = False
) -> None:
    """A row with a missing value comes out as NaN. Nothing else may."""
    n, p = rows.values.shape
    doubtful: list[slice] = []

    def work(start: int, stop: int) -> None:
        for piece, values in rows.pieces(start, stop, small=small):
            if not kernel(piece, values):
                doubtful.append(piece)

    # Blocks of a few megabytes, so that threads seldom fault in the same page.
    run_blocks(work, n, max(2048, min(2**19 // p, 2**26 // p**2)))
    if doubtful:
        rows.check_finite(allow_nan=True)
        check_overflow(rows, out, min(doubtful, key=lambda block: block.start))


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
    w = np.empty(rows.values.shape)
    _score(rows, lambda piece, x: core.transform(x, center, matrix, w[piece]), w)
    return w


def partition_rows(
    rows: Table, center: Floats, matrix: Floats, scale: float, out: Floats | None = None
) -> tuple[Floats, Floats, Signs]:
    """scale w^2, its row sums, and the signs of w: a bit each, where w would double the memory."""
    n, p = rows.values.shape
    if n > 1:
        require_row_memory(rows, out is None)
    squares = np.empty((n, p)) if out is None else out
    sums, signs = np.empty(n), np.empty((n, (p + 7) // 8), np.uint8)
    # Most small calls, for which blocks and threads are all overhead.
    if (
        n == 1
        and out is None
        and is_native(rows.values)
        and core.partition(rows.values, center, matrix, scale, squares, sums, signs)
    ):
        return squares, sums, signs
    direct = out is None or (is_native(out) and out.flags.c_contiguous)

    def kernel(piece: slice, x: Floats) -> bool:
        found = squares[piece] if direct else np.empty(x.shape)
        sound = core.partition(x, center, matrix, scale, found, sums[piece], signs[piece])
        if not direct:
            if np.any(sums[piece] > np.finfo(squares.dtype).max):
                _refuse_overflow(rows, found, piece, squares.dtype)
            squares[piece] = found
        return sound

    _score(rows, kernel, sums, small=not direct)
    return squares, sums, signs


def _refuse_overflow(rows: Table, found: Floats, piece: slice, dtype: np.dtype[Any]) -> None:
    too_large = ((found > np.finfo(dtype).max) & np.isfinite(found)).any(axis=1)
    if too_large.any():
        raise ValueError(
            f"a contribution in row {piece.start + too_large.argmax()} of {rows.argument} is too "
            f"large for out, which is {dtype.name}"
        )


def signed_roots(squares: Floats, signs: Signs, scale: float) -> Floats:
    """w again, from what `partition_rows` kept."""
    require_memory(9 * squares.size, "the components")
    w = np.divide(np.asarray(squares), scale, dtype=np.float64)
    np.sqrt(w, out=w)
    negative = np.unpackbits(signs, axis=-1, count=w.shape[-1], bitorder="little").view(bool)
    return np.negative(w, out=w, where=negative)
