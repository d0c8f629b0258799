"""Quadratic and bilinear forms in a given covariance matrix."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from qfcore._base.messages import input_error, named
from qfcore._base.names import common_names
from qfcore._base.options import as_number
from qfcore._base.types import RotationLike, SetsLike, VectorLike
from qfcore._partition.dask_rows import defer_if_lazy, rows_to_score
from qfcore._partition.results import BilinearPartition, Partition, QuadraticPartition
from qfcore._partition.scoring import bilinear_fields, quadratic_fields
from qfcore._partition.spec import spec_of_given_covariance
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_covariance, uses_available_cells
from qfcore._samples.new_rows import encode_new_rows, read_new_rows, unwrap_sample
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.convert import as_point


def partition(
    x: SampleLike,
    center: VectorLike,
    cov: CovarianceLike,
    *,
    scale: float = 1.0,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    out: NDArray[np.floating] | None = None,
) -> Partition:
    """Partition Q = scale (x - center)' cov^(-1) (x - center) among the variables.

    With w = A (x - center) from `corr_max`, variable j contributes scale w_j^2 (Garthwaite
    and Koch, 2016, eq. 11). In R, Q is ``scale * mahalanobis(x, center, cov)``.

    Parameters
    ----------
    x : one row, or a table of rows
        A row with a missing value gets NaN, unless `x` or `cov` is a `Sample` with
        ``nan_policy="available"``.
    center : array_like of shape (p,), or a number
    cov : array_like of shape (p, p), or Moments
    scale : float
        Positive.
    rotation, sets : optional
        See `corr_max`.
    out : ndarray or memory map, optional
        Receives the contributions. It is float64 or float32, and has their shape.

    Returns
    -------
    Partition
        It has no p-value, as nothing is known of where `cov` came from. If `x` is a Dask
        collection, it is a `LazyPartition`.

    See Also
    --------
    mahalanobis : Distances from a sample, with p-values.
    partition_bilinear : For a product of two vectors.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> result = qf.partition([3, 1], [1, 0], [[4.0, 1.92], [1.92, 1.0]])
    >>> round(result.statistic, 4), result.shares
    (1.0204, array([0.5, 0.5]))
    """
    scale = as_number(scale, "scale")
    if scale <= 0:
        raise input_error((named("scale"), f" must be positive, not {scale}"))
    matrix = read_covariance(cov, "cov", for_partition=True)
    by_cells = uses_available_cells("raise", x, cov)
    x = unwrap_sample(encode_new_rows(x, "x", matrix.factors), "x")
    point, rows = as_point(center, "center", matrix.p), rows_to_score(x, matrix, out)
    # One number for every variable has no order that could be mistaken.
    names = common_names(matrix, *([] if np.isscalar(center) else [point]), rows)
    matrix, origin = matrix._replace(names=names), point.ordered(names).values[0]
    transformation, rows = transformation_of(matrix, rotation, sets, cov), rows.ordered(names)
    result = QuadraticPartition(
        method="Corr-max partition of a quadratic form",
        n_omitted=matrix.n_omitted,
        _spec=spec_of_given_covariance(origin, matrix, copy_if_small(rows.values), None, by_cells),
        **quadratic_fields(rows, origin, transformation, scale, out, by_cells),
    )
    # The public annotation names only the eager class, whose attributes the lazy one has too.
    return cast(Partition, defer_if_lazy(result, x, rows))


def partition_bilinear(
    u: SampleLike,
    v: SampleLike,
    cov: CovarianceLike,
    *,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
) -> BilinearPartition:
    """Partition u' cov^(-1) v among the variables.

    With A from `corr_max`, variable j contributes (A u)_j (A v)_j, which may be negative
    (Garthwaite and Koch, 2016, Theorem 4). In R, the total is ``u %*% solve(cov, v)``.

    Parameters
    ----------
    u, v : one row, or a table of rows
        Two tables are paired row by row.
    cov : array_like of shape (p, p), or Moments
    rotation, sets : optional
        See `corr_max`.

    Returns
    -------
    BilinearPartition

    See Also
    --------
    discriminant : Fisher's score, which is such a product.
    partition : For a quadratic form.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> qf.partition_bilinear([2, 1], [2, -3], [[4, 0], [0, 1]]).contributions
    array([ 1., -3.])
    """
    matrix = read_covariance(cov, "cov", for_partition=True)
    by_cells = uses_available_cells("raise", u, v, cov)
    left, right = read_new_rows(u, "u", matrix), read_new_rows(v, "v", matrix)
    names = common_names(matrix, left, right)
    if not (left.single or right.single):
        right = right.paired_with(left)
    matrix = matrix._replace(names=names)
    transformation = transformation_of(matrix, rotation, sets, cov)
    left, right, origin = left.ordered(names), right.ordered(names), np.zeros(matrix.p)
    points, partners = copy_if_small(left.values), copy_if_small(right.values)
    return BilinearPartition(
        method="Corr-max partition of a bilinear form",
        n_omitted=matrix.n_omitted,
        _spec=spec_of_given_covariance(origin, matrix, points, partners, by_cells),
        **bilinear_fields(left, origin, right, transformation, by_cells),
    )
