"""Quadratic and bilinear forms in a given covariance matrix."""

from functools import partial
from typing import Any

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.inputs import Table, as_point, as_rows, kept
from qfcore._base.moments import as_covariance
from qfcore._base.names import common_names
from qfcore._base.options import as_number
from qfcore._base.result import read_only
from qfcore._base.samples import Estimate
from qfcore._partition.lazy import rows_to_score, scored
from qfcore._partition.recipe import given_recipe
from qfcore._partition.results import BilinearPartition, Partition, QuadraticPartition
from qfcore._partition.scoring import (
    check_overflow,
    partition_rows,
    require_row_memory,
    transform_rows,
)
from qfcore._partition.transformation import CorrMax, transformation_of


def quadratic_fields(
    rows: Table, center: Floats, transformation: CorrMax, scale: float = 1.0, out: Any = None
) -> dict[str, Any]:
    """The numbers of a `QuadraticPartition`."""
    target = None if out is None else np.asarray(out).reshape(rows.values.shape)
    squares, sums, signs = partition_rows(rows, center, transformation.matrix, scale, target)
    return {
        "statistic": float(sums[0]) if rows.single else read_only(sums),
        "contributions": read_only(squares[0] if rows.single else squares) if out is None else out,
        "_signs": signs[0] if rows.single else signs,
        "transformation": transformation,
        "scale": scale,
        "row_names": rows.row_labels,
    }


def bilinear_fields(
    rows: Table, center: Floats, other: Table, transformation: CorrMax
) -> dict[str, Any]:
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


def partition(
    x: Any, center: Any, cov: Any, *, scale: float = 1.0, rotation: Any = None, out: Any = None
) -> Partition:
    """Partition Q = scale (x - center)' cov^(-1) (x - center) among the variables.

    With w = A (x - center) from `corr_max`, variable j contributes scale w_j^2 (Garthwaite
    and Koch, 2016, eq. 11). In R, Q is ``scale * mahalanobis(x, center, cov)``.

    Parameters
    ----------
    x : one row, or a table of rows
        A row with a missing value gets NaN.
    center : array_like of shape (p,), or a number
    cov : array_like of shape (p, p), or Moments
    scale : float
        Positive.
    rotation : optional
        See `corr_max`.
    out : ndarray or memory map, optional
        Receives the contributions. It is float64 or float32, and has their shape.

    Returns
    -------
    Partition
        It has no p-value, as nothing is known of where `cov` came from. If `x` is a Dask
        collection, it is a `LazyPartition`.

    Examples
    --------
    >>> result = qf.partition([3, 1], [1, 0], [[4.0, 1.92], [1.92, 1.0]])
    >>> round(result.statistic, 4), result.shares
    (1.0204, array([0.5, 0.5]))
    """
    scale = as_number(scale, "scale")
    if scale <= 0:
        raise ValueError(f"scale must be positive, not {scale}")
    matrix = as_covariance(cov, "cov")
    point, rows = as_point(center, "center", matrix.p), rows_to_score(x, matrix, out)
    # One number for every variable has no order that could be mistaken.
    names = common_names(matrix, *([] if np.isscalar(center) else [point]), rows)
    transformation = transformation_of(matrix._replace(names=names), rotation)
    known = Estimate("cov", point.ordered(names).values[0], transformation.cov, None)
    return scored(partial(_partition, transformation, scale), known, x, rows, names, out)


def _partition(
    transformation: CorrMax, scale: float, known: Estimate, rows: Table, out: Any
) -> QuadraticPartition:
    return QuadraticPartition(
        method="Corr-max partition of a quadratic form",
        _recipe=given_recipe(known.mean, known.cov, kept(rows.values), None),
        **quadratic_fields(rows, known.mean, transformation, scale, out),
    )


def partition_bilinear(u: Any, v: Any, cov: Any, *, rotation: Any = None) -> BilinearPartition:
    """Partition u' cov^(-1) v among the variables.

    With A from `corr_max`, variable j contributes (A u)_j (A v)_j, which may be negative
    (Garthwaite and Koch, 2016, Theorem 4). In R, the total is ``u %*% solve(cov, v)``.

    Parameters
    ----------
    u, v : one row, or a table of rows
        Two tables are paired row by row.
    cov : array_like of shape (p, p), or Moments
    rotation : optional
        See `corr_max`.

    Returns
    -------
    BilinearPartition

    Examples
    --------
    >>> qf.partition_bilinear([2, 1], [2, -3], [[4, 0], [0, 1]]).contributions
    array([ 1., -3.])
    """
    matrix = as_covariance(cov, "cov")
    left, right = as_rows(u, "u", matrix), as_rows(v, "v", matrix)
    names = common_names(matrix, left, right)
    if not (left.single or right.single):
        right = right.paired_with(left)
    transformation = transformation_of(matrix._replace(names=names), rotation)
    left, right, origin = left.ordered(names), right.ordered(names), np.zeros(matrix.p)
    return BilinearPartition(
        method="Corr-max partition of a bilinear form",
        _recipe=given_recipe(origin, transformation.cov, kept(left.values), kept(right.values)),
        **bilinear_fields(left, origin, right, transformation),
    )
