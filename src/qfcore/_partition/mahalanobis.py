"""Mahalanobis distances."""

from functools import partial
from typing import Any

import numpy as np

from qfcore._base.convert import Names, is_lazy
from qfcore._base.inputs import Square, Table, as_table, kept
from qfcore._base.lazy import is_frame
from qfcore._base.moments import Moments, NanPolicy
from qfcore._base.names import common_names
from qfcore._base.options import check_flag
from qfcore._base.samples import Estimate, Sample, Size, as_sample, require_rows
from qfcore._base.streams import Unread
from qfcore._partition.forms import quadratic_fields
from qfcore._partition.lazy import rows_to_score, scored
from qfcore._partition.null import Null, distance_null
from qfcore._partition.out import check_apart
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.transformation import CorrMax, transformation_of


def mahalanobis(
    x: Any,
    reference: Any = None,
    *,
    in_sample: bool | None = None,
    rotation: Any = None,
    nan_policy: NanPolicy = "raise",
    out: Any = None,
) -> Partition:
    """Squared Mahalanobis distances, with the contribution of each variable.

    D² = (x - mean)' S^(-1) (x - mean), from the moments of `reference` (Garthwaite and Koch,
    2016, eq. 14). In R: ``mahalanobis(x, colMeans(reference), cov(reference))``.

    For normal data the p-values are exact in each of three cases:

    - known parameters: D² is chi-squared on p degrees of freedom;
    - a new row: D² n (n - p) / (p (n² - 1)) is F on p and n - p;
    - a row of the sample: D² n / (n - 1)² is beta with shapes p / 2 and (n - p - 1) / 2.

    From robust `Moments` they are approximate, and from shrunk ones there are none.

    Parameters
    ----------
    x : one row, or a table of rows
        A row with a missing value gets NaN.
    reference : table of rows by variables, or Moments
        By default, `x` itself. A table may come in chunks, or as a Dask collection.
    in_sample : bool, optional
        Whether the rows of `x` are among those of the reference. By default they are taken
        to be so only if `x` is the whole reference, in any order. That cannot be told
        for a reference in chunks, a Dask frame `x`, or two different Dask collections.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        Whether a missing value in the reference is an error, or has its row left out.
    out : ndarray or memory map, optional
        Receives the contributions. It is float64 or float32, and has their shape.

    Returns
    -------
    Partition
        If `x` is a Dask collection, it is a `LazyPartition`.

    Examples
    --------
    >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
    >>> result = qf.mahalanobis([215.8, 129.7, 129.0, 6.9, 8.6, 143.2], genuine)
    >>> round(result.statistic, 2), result.names[result.contributions.argmax()]
    (55.73, 'lower')
    """
    if isinstance(x, Moments):
        raise TypeError("x must be rows, not Moments; pass x.mean, or compare means by hotelling()")
    if in_sample is not None:
        check_flag(in_sample, "in_sample")
    if reference is None and in_sample is not None and not in_sample:
        raise ValueError("in_sample=False needs a reference other than x")
    if reference is None:
        rows = rows_to_score(x, None, out)
        sample = as_sample(x if is_lazy(x) else rows, "x", nan_policy)
    else:
        sample = as_sample(reference, "reference", nan_policy)
        rows = rows_to_score(x, sample, out)
        if out is not None and (table := sample.table):
            check_apart(out, table)
    names = common_names(sample, rows)
    own = reference is None or (x is reference and not rows.single)

    p = sample.p
    if in_sample is None:
        in_sample = own or _same_rows(x, rows, reference, sample, names)
    require_rows([sample], p + 2 if in_sample else p + 1)
    null = distance_null(sample.size, p, in_sample)
    estimate = sample.estimate(names)
    cov = Square(f"the covariance matrix of {sample.argument}", estimate.cov, names)
    transformation = transformation_of(cov, rotation)
    check_bound = in_sample and not own and not sample.size.estimator
    score = partial(_distances, sample.size, null, transformation, check_bound)
    return scored(score, estimate, x, rows, names, out)


def _distances(
    size: Size,
    null: Null | None,
    transformation: CorrMax,
    check_bound: bool,
    estimate: Estimate,
    rows: Table,
    out: Any,
) -> QuadraticPartition:
    fields = quadratic_fields(rows, estimate.mean, transformation, out=out)
    if check_bound and null and np.any(fields["statistic"] > 1.001 / null.factor):
        raise ValueError(
            f"in_sample=True, but x has a distance above {1 / null.factor:.5g}, "
            f"the most that one of {size.n:,} rows can have"
        )
    return QuadraticPartition(
        method="Squared Mahalanobis distance",
        _symbol="D²",
        _sizes=(size,),
        _null=null,
        _recipe=Recipe((estimate,), (1.0,), (-1.0,), kept(rows.values)),
        **fields,
    )


def _same_rows(x: Any, rows: Table, reference: Any, sample: Sample, names: Names | None) -> bool:
    if is_lazy(x) and is_lazy(reference):
        return bool(x.__dask_keys__() == reference.__dask_keys__())
    n_rows = x.shape[0] if is_lazy(x) and not is_frame(x) and not rows.single else len(rows.values)
    if n_rows != (sample.n or 0) + sample.n_omitted or not (sample.table or is_lazy(reference)):
        return False
    # One of the two is in memory, and the other is no larger.
    if is_lazy(x):
        rows = as_table(x, "x", vector_is_row=False)
    table = sample.table or as_table(reference, "reference", vector_is_row=False)
    rows, table = rows.ordered(names), table.ordered(names)
    a, b = rows.values, table.values
    if not sample.n_omitted and a[:, 0].max() != b[:, 0].max():
        return False
    if a.shape == b.shape and all(
        np.array_equal(piece, b[where], equal_nan=True)
        for where, piece in rows.pieces(0, len(a), small=True)
    ):
        return True
    a, b = Unread(rows).read(), Unread(table).read()
    return a.shape == b.shape and np.array_equal(a[np.lexsort(a.T)], b[np.lexsort(b.T)])
