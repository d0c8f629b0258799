"""The numbers of a partition, from rows and a transformation, computed on all cores."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.messages import input_error, modified_error, named
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats
from qfcore._ext import rows as core
from qfcore._partition.incomplete import incomplete_components
from qfcore._partition.transformation import CorrMax
from qfcore._samples.tables.arrays import is_float64
from qfcore._samples.tables.table import Table

Signs = NDArray[np.uint8]  # a bit for each component, set if it is negative


def _run_kernel(
    rows: Table, kernel: Callable[[slice, Floats], bool], out: Floats, small: bool = False
) -> None:
    """Call ``kernel(slice, values)`` on blocks of rows. It fills `out`, and says if all was finite.

    A missing value gives NaN; other failures raise. `small` keeps blocks short, to save memory.
    """
    n, p = rows.values.shape
    nonfinite: list[slice] = []

    def work(start: int, stop: int) -> None:
        for piece, values in rows.float_blocks(start, stop, small=small):
            if not kernel(piece, values):
                nonfinite.append(piece)

    # Blocks of a few megabytes, so that threads seldom fault in the same page.
    run_blocks(work, n, max(2048, min(2**19 // p, 2**26 // p**2)))
    if nonfinite:
        rows.check_finite(allow_nan=True)
        check_overflow(rows, out, min(nonfinite, key=lambda block: block.start))


def check_overflow(rows: Table, out: Floats, block: slice = slice(0, None)) -> None:
    """Raise if a row with no missing value has a result in `out` that is not finite."""
    failed = ~np.isfinite(out[block]).all(axis=tuple(range(1, out.ndim)))
    where = block.start + np.flatnonzero(failed)
    if len(overflowed := where[~np.isnan(rows.values[where]).any(axis=1)]):
        raise _overflow_error(rows, overflowed[0])


def _overflow_error(rows: Table, i: int) -> ValueError:
    row = rows.argument if rows.single else f"row {i} of {rows.argument}"
    return ValueError(f"{row} is too far from the centre for double precision")


def _require_row_memory(rows: Table, n_arrays: int) -> None:
    """Raise if there is no room for `n_arrays` float arrays like the rows, with sums and signs."""
    n, p = rows.values.shape
    if n * p > 2**20:
        require_memory(n * (8 * n_arrays * p + 9 + p // 8), f"scoring {n:,} rows of {p} variables")


def transform_rows(rows: Table, center: Floats, matrix: Floats) -> Floats:
    """Return w = A (x - center) for each row, where A is `matrix`."""
    _require_row_memory(rows, 1)
    w = np.empty(rows.values.shape)
    _run_kernel(rows, lambda piece, x: core.transform(x, center, matrix, w[piece]), w)
    return w


def _partition_rows(
    rows: Table, center: Floats, matrix: Floats, scale: float, out: Floats | None = None
) -> tuple[Floats, Floats, Signs]:
    """Return each row's contributions (in any `out`), their sum, and its components' sign bits."""
    n, p = rows.values.shape
    if n > 1:
        _require_row_memory(rows, 1 if out is None else 0)
    squares = np.empty((n, p)) if out is None else out
    sums, signs = np.empty(n), np.empty((n, (p + 7) // 8), np.uint8)
    # Most small calls, for which blocks and threads are all overhead.
    if (
        n == 1
        and out is None
        and is_float64(rows.values)
        and core.partition(rows.values, center, matrix, scale, squares, sums, signs)
    ):
        return squares, sums, signs
    is_direct = out is None or (is_float64(out) and out.flags.c_contiguous)

    def kernel(piece: slice, x: Floats) -> bool:
        values = squares[piece] if is_direct else np.empty(x.shape)
        is_finite = core.partition(x, center, matrix, scale, values, sums[piece], signs[piece])
        if not is_direct:
            _store_in_out(rows, values, squares, piece, sums[piece])
        return is_finite

    _run_kernel(rows, kernel, sums, small=not is_direct)
    return squares, sums, signs


def _store_in_out(
    rows: Table, values: Floats, out: Floats, where: Any, sums: Floats | None = None
) -> None:
    """Set ``out[where] = values``, or raise if one overflows. Row `sums` speed up that check."""
    max_value = np.finfo(out.dtype).max
    if np.any((values if sums is None else sums) > max_value):
        too_large = ((values > max_value) & np.isfinite(values)).any(axis=1)
        if too_large.any():
            i = np.arange(len(out))[where][too_large.argmax()]
            problem = f"a contribution in row {i} of {rows.argument} is too large for "
            raise input_error((problem, named("out"), f", which is {out.dtype.name}"))
    out[where] = values


def signed_roots(squares: Floats, signs: Signs, scale: float) -> Floats:
    """Return the components, from the contributions `squares` and the packed bits `signs`."""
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


def compute_components(
    rows: Table, center: Floats, transformation: CorrMax, by_cells: bool = False
) -> Floats:
    """Return each row's components. With `by_cells`, an incomplete row is scored on what it has."""
    if transformation._low_rank is None:
        w = transform_rows(rows, center, transformation.matrix)
    else:
        _require_row_memory(rows, 4)
        rows.check_finite(allow_nan=True)
        with np.errstate(over="ignore", invalid="ignore"):
            w = transformation._wide_root.apply(rows.values - center)
        check_overflow(rows, w)
    if by_cells and len(incomplete := np.flatnonzero(np.isnan(w[:, 0]))):
        w[incomplete] = _score_incomplete(rows, incomplete, center, transformation)
    return w


def _score_incomplete(rows: Table, where: Any, center: Floats, transformation: CorrMax) -> Floats:
    """Return the components of the rows at `where`, from the cells that they have."""
    require_memory(56 * len(where) * rows.p, f"scoring {len(where):,} incomplete rows")
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = rows.values[where] - center
        w = incomplete_components(deviations, transformation)
        has_cells = ~np.isnan(deviations).all(axis=1)
        if len(overflowed := where[has_cells & ~np.isfinite(sum_observed(w * w))]):
            raise _overflow_error(rows, overflowed[0])
    return w


def sum_observed(parts: Floats) -> Floats:
    """Return the sum of each row's parts that are not NaN; NaN if all are."""
    absent = np.isnan(parts)
    return np.where(absent.all(axis=-1), np.nan, np.where(absent, 0, parts).sum(axis=-1))


def pack_signs(w: Floats) -> Signs:
    return np.packbits(w < 0, axis=-1, bitorder="little")


def compute_shares(contributions: Floats, statistic: Floats) -> Floats:
    """Return the contributions over the statistic; NaN where that is zero."""
    shares = np.full(contributions.shape, np.nan)
    np.divide(contributions, statistic, out=shares, where=statistic != 0)
    return shares


def check_reproduced(recomputed: Floats, stored: Floats, argument: str) -> None:
    """Raise that an argument has been modified, if it no longer gives the stored components."""
    if not np.allclose(recomputed, stored, rtol=1e-6, atol=1e-6, equal_nan=True):
        raise modified_error(argument)


def _count_cells(rows: Table, incomplete_rows: Any) -> Any:
    """Return the number of observed cells in each row; None if `incomplete_rows` lists none."""
    if not len(incomplete_rows):
        return None
    cells = np.full(len(rows.values), rows.p)
    cells[incomplete_rows] -= np.isnan(rows.values[incomplete_rows]).sum(axis=1)
    return int(cells[0]) if rows.single else read_only(cells)


def quadratic_fields(
    rows: Table,
    center: Floats,
    transformation: CorrMax,
    scale: float = 1.0,
    out: Any = None,
    by_cells: bool = False,
) -> QuadraticFields:
    """Score the rows, and return the numeric fields of their `QuadraticPartition`."""
    sets, cells = transformation._sets, None
    if out is not None and sets:
        problem = " has a column for each variable, so it cannot go with sets or factors"
        raise input_error((named("out"), problem))
    target = None if out is None else np.asarray(out).reshape(rows.values.shape)
    if sets or transformation._low_rank:
        w = compute_components(rows, center, transformation, by_cells)
        with np.errstate(over="ignore"):
            w = sets.lengths(w) if sets else w
            squares, signs = scale * w * w, pack_signs(w)
            check_overflow(rows, sums := sum_observed(squares))
        cells = _count_cells(rows, np.flatnonzero(~rows.complete_mask())) if by_cells else None
        if target is not None:
            _store_in_out(rows, squares, target, slice(0, None))
    else:
        squares, sums, signs = _partition_rows(rows, center, transformation.matrix, scale, target)
        if by_cells and len(incomplete := np.flatnonzero(np.isnan(sums))):
            w = _score_incomplete(rows, incomplete, center, transformation)
            _store_in_out(rows, parts := scale * w * w, squares, incomplete)
            sums[incomplete], signs[incomplete] = sum_observed(parts), pack_signs(w)
            cells = _count_cells(rows, incomplete)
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
    """Return the numeric fields of the `BilinearPartition` of (rows - center) with `other`."""
    longer, single = other if rows.single else rows, rows.single and other.single
    _require_row_memory(longer, 2 if rows.single or other.single else 3)
    labels, cells = other.row_labels if rows.row_labels is None else rows.row_labels, None
    if by_cells and (missing := np.isnan(rows.values) | np.isnan(other.values)).any():
        rows, other = (
            table._replace(values=np.where(missing, np.nan, table.values), single=single)
            for table in (rows, other)
        )
        cells = _count_cells(rows, np.flatnonzero(missing.any(axis=1)))
    u = compute_components(rows, center, transformation, by_cells)
    v = compute_components(other, np.zeros(other.p), transformation, by_cells)
    with np.errstate(over="ignore", invalid="ignore"):
        products = u * v
        sums = products.sum(axis=1) if cells is None else sum_observed(products)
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
