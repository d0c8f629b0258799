"""Rows through a linear map, on all cores, to the numbers of a partition."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from qfcore._common.types import Floats
from qfcore._ext import rows as core
from qfcore._machine.limits import require_memory
from qfcore._machine.threads import run_blocks
from qfcore._partition.transformation import CorrMax
from qfcore._results.result import read_only
from qfcore._tables.arrays import is_native
from qfcore._tables.table import Table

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


class _FormFields(TypedDict):
    statistic: Any
    contributions: Floats
    transformation: CorrMax
    row_names: Any


class QuadraticFields(_FormFields):
    scale: float
    _signs: Signs


class BilinearFields(_FormFields):
    direction: Floats
    _components: Floats


def quadratic_fields(
    rows: Table, center: Floats, transformation: CorrMax, scale: float = 1.0, out: Any = None
) -> QuadraticFields:
    """The numbers of a `QuadraticPartition`."""
    target = None if out is None else np.asarray(out).reshape(rows.values.shape)
    squares, sums, signs = partition_rows(rows, center, transformation.matrix, scale, target)
    return {
        "statistic": sums.item() if rows.single else read_only(sums),
        "contributions": read_only(squares[0] if rows.single else squares) if out is None else out,
        "_signs": signs[0] if rows.single else signs,
        "transformation": transformation,
        "scale": scale,
        "row_names": rows.row_labels,
    }


def bilinear_fields(
    rows: Table, center: Floats, other: Table, transformation: CorrMax
) -> BilinearFields:
    """The numbers of a `BilinearPartition` of (rows - center) with other."""
    longer = other if rows.single else rows
    require_row_memory(longer, 2 if rows.single or other.single else 3)
    u = transform_rows(rows, center, transformation.matrix)
    v = transform_rows(other, np.zeros(other.p), transformation.matrix)
    with np.errstate(over="ignore", invalid="ignore"):
        products = u * v
        sums = products.sum(axis=1)
    if not np.isfinite(sums).all():
        # u and v are finite, except in rows with a missing value.
        check_overflow(longer._replace(values=np.maximum(u, v)), sums)
    single = rows.single and other.single
    return {
        "statistic": float(sums[0]) if single else read_only(sums),
        "contributions": read_only(products[0] if single else products),
        "_components": read_only(u[0] if single else np.broadcast_to(u, products.shape)),
        "direction": read_only(v[0] if other.single else v),
        "transformation": transformation,
        "row_names": other.row_labels if rows.row_labels is None else rows.row_labels,
    }
