"""Rows through a linear map, on all cores, to the numbers of a partition."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats
from qfcore._ext import rows as core
from qfcore._partition.incomplete import incomplete_components
from qfcore._partition.transformation import CorrMax
from qfcore._samples.tables.arrays import is_native
from qfcore._samples.tables.table import Table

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
        raise _overflow(rows, overflowed[0])


def _overflow(rows: Table, i: int) -> ValueError:
    row = rows.argument if rows.single else f"row {i} of {rows.argument}"
    return ValueError(f"{row} is too far from the centre for double precision")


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
            _store(rows, found, squares, piece, sums[piece])
        return sound

    _score(rows, kernel, sums, small=not direct)
    return squares, sums, signs


def _store(
    rows: Table, found: Floats, out: Floats | None, where: Any, sums: Floats | None = None
) -> None:
    """`sums`, if at hand, show sooner that every value fits."""
    if out is None:
        return
    most = np.finfo(out.dtype).max
    if np.any((found if sums is None else sums) > most):
        too_large = ((found > most) & np.isfinite(found)).any(axis=1)
        if too_large.any():
            raise ValueError(
                f"a contribution in row {np.arange(len(out))[where][too_large.argmax()]} of "
                f"{rows.argument} is too large for out, which is {out.dtype.name}"
            )
    out[where] = found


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
    _cells: Any


class QuadraticFields(_FormFields):
    scale: float
    _signs: Signs


class BilinearFields(_FormFields):
    direction: Floats
    _components: Floats


def components_of(
    rows: Table, center: Floats, transformation: CorrMax, by_cells: bool = False
) -> Floats:
    """One for each variable. `by_cells` scores an incomplete row on the cells that it has."""
    if transformation._low_rank is None:
        w = transform_rows(rows, center, transformation.matrix)
    else:
        require_row_memory(rows, 4)
        rows.check_finite(allow_nan=True)
        with np.errstate(over="ignore", invalid="ignore"):
            w = transformation._wide.apply(rows.values - center)
        check_overflow(rows, w)
    if by_cells and len(gaps := np.flatnonzero(np.isnan(w[:, 0]))):
        w[gaps] = _of_incomplete(rows, gaps, center, transformation)
    return w


def _of_incomplete(rows: Table, gaps: Any, center: Floats, transformation: CorrMax) -> Floats:
    require_memory(56 * len(gaps) * rows.p, f"scoring {len(gaps):,} incomplete rows")
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = rows.values[gaps] - center
        w = incomplete_components(deviations, transformation)
        seen = ~np.isnan(deviations).all(axis=1)
        if len(lost := gaps[seen & ~np.isfinite(sums_of(w * w))]):
            raise _overflow(rows, lost[0])
    return w


def sums_of(parts: Floats) -> Floats:
    """Of each row's parts that are there; NaN if none is."""
    absent = np.isnan(parts)
    return np.where(absent.all(axis=-1), np.nan, np.where(absent, 0, parts).sum(axis=-1))


def signs_of(w: Floats) -> Signs:
    return np.packbits(w < 0, axis=-1, bitorder="little")


def _cells_of(rows: Table, gaps: Any) -> Any:
    """How many each row was scored on; None if all are complete."""
    if not len(gaps):
        return None
    cells = np.full(len(rows.values), rows.p)
    cells[gaps] -= np.isnan(rows.values[gaps]).sum(axis=1)
    return int(cells[0]) if rows.single else read_only(cells)


def quadratic_fields(
    rows: Table,
    center: Floats,
    transformation: CorrMax,
    scale: float = 1.0,
    out: Any = None,
    by_cells: bool = False,
) -> QuadraticFields:
    """The numbers of a `QuadraticPartition`."""
    sets, cells = transformation._sets, None
    if out is not None and sets:
        raise ValueError("out has a column for each variable, so it cannot go with sets or factors")
    target = None if out is None else np.asarray(out).reshape(rows.values.shape)
    if sets or transformation._low_rank:
        w = components_of(rows, center, transformation, by_cells)
        with np.errstate(over="ignore"):
            w = sets.lengths(w) if sets else w
            squares, signs = scale * w * w, signs_of(w)
            check_overflow(rows, sums := sums_of(squares))
        cells = _cells_of(rows, np.flatnonzero(~rows.complete())) if by_cells else None
        _store(rows, squares, target, slice(0, None))
    else:
        squares, sums, signs = partition_rows(rows, center, transformation.matrix, scale, target)
        if by_cells and len(gaps := np.flatnonzero(np.isnan(sums))):
            w = _of_incomplete(rows, gaps, center, transformation)
            _store(rows, parts := scale * w * w, squares, gaps)
            sums[gaps], signs[gaps], cells = sums_of(parts), signs_of(w), _cells_of(rows, gaps)
    return {
        "statistic": sums.item() if rows.single else read_only(sums),
        "contributions": read_only(squares[0] if rows.single else squares) if out is None else out,
        "_signs": signs[0] if rows.single else signs,
        "transformation": transformation,
        "scale": scale,
        "row_names": rows.row_labels,
        "_cells": cells,
    }


def bilinear_fields(
    rows: Table, center: Floats, other: Table, transformation: CorrMax, by_cells: bool = False
) -> BilinearFields:
    """The numbers of a `BilinearPartition` of (rows - center) with other."""
    longer, single = other if rows.single else rows, rows.single and other.single
    require_row_memory(longer, 2 if rows.single or other.single else 3)
    labels, cells = other.row_labels if rows.row_labels is None else rows.row_labels, None
    if by_cells and (missing := np.isnan(rows.values) | np.isnan(other.values)).any():
        rows, other = (
            table._replace(values=np.where(missing, np.nan, table.values), single=single)
            for table in (rows, other)
        )
        cells = _cells_of(rows, np.flatnonzero(missing.any(axis=1)))
    u = components_of(rows, center, transformation, by_cells)
    v = components_of(other, np.zeros(other.p), transformation, by_cells)
    with np.errstate(over="ignore", invalid="ignore"):
        products = u * v
        sums = products.sum(axis=1) if cells is None else sums_of(products)
    if not np.isfinite(sums).all():
        # u and v are finite, except in rows with a missing value.
        check_overflow(longer._replace(values=np.maximum(u, v)), sums)
    if sets := transformation._sets:
        # A set's component is that of u along v, so that their product is still the contribution.
        products, v = sets.sum(products), sets.lengths(v)
        u = np.where((sets.sizes == 1) | (v == 0), sets.lengths(u), products / np.where(v, v, 1))
    return {
        "statistic": float(sums[0]) if single else read_only(sums),
        "contributions": read_only(products[0] if single else products),
        "_components": read_only(u[0] if single else np.broadcast_to(u, products.shape)),
        "direction": read_only(v[0] if other.single else v),
        "transformation": transformation,
        "row_names": labels,
        "_cells": cells,
    }
