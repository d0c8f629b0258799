"""Mahalanobis distances."""

from typing import Any

import numpy as np

from qfcore._base.inputs import Square, Table, as_rows, as_table, kept
from qfcore._base.moments import Moments, NanPolicy
from qfcore._base.names import common_names
from qfcore._base.options import check_flag
from qfcore._base.samples import as_sample, require_rows
from qfcore._partition.forms import quadratic_fields
from qfcore._partition.null import Null, t_squared
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.transformation import transformation_of


def mahalanobis(
    x: Any,
    reference: Any = None,
    *,
    in_sample: bool | None = None,
    rotation: Any = None,
    nan_policy: NanPolicy = "raise",
) -> Partition:
    """Squared Mahalanobis distances, with the contribution of each variable.

    D² = (x - mean)' S^(-1) (x - mean), from the moments of `reference` (Garthwaite and Koch,
    2016, eq. 14). In R: ``mahalanobis(x, colMeans(reference), cov(reference))``.

    For normal data the p-values are exact in each of three cases:

    - known parameters: D² is chi-squared on p degrees of freedom;
    - a new row: D² n (n - p) / (p (n² - 1)) is F on p and n - p;
    - a row of the sample: D² n / (n - 1)² is beta with shapes p / 2 and (n - p - 1) / 2.

    Parameters
    ----------
    x : one row, or a table of rows
        A row with a missing value gets NaN.
    reference : table of rows by variables, or Moments
        By default, `x` itself.
    in_sample : bool, optional
        Whether the rows of `x` are among those of the reference. By default they are taken
        to be so only if `x` is the whole reference, in any order.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        Whether a missing value in the reference is an error, or has its row left out.

    Returns
    -------
    Partition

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
    if reference is None:
        if in_sample is not None and not in_sample:
            raise ValueError("in_sample=False needs a reference other than x")
        rows = as_table(x, "x", vector_is_row=False)
        sample = as_sample(rows, "x", nan_policy)
    else:
        sample = as_sample(reference, "reference", nan_policy)
        rows = as_rows(x, "x", sample)
    names = common_names(sample, rows)
    rows = rows.ordered(names)
    if in_sample is None:
        in_sample = reference is None or _same_rows(rows, sample.source, sample.n_omitted)

    n, p = sample.n, sample.p
    require_rows([sample], p + 2 if in_sample else p + 1)
    null = _null(n, p, in_sample)
    estimate = sample.estimate(names)
    cov = Square(f"the covariance matrix of {sample.argument}", estimate.cov, names)
    fields = quadratic_fields(rows, estimate.mean, transformation_of(cov, rotation))
    if in_sample and reference is not None and np.any(null.factor * fields["statistic"] > 1.001):
        raise ValueError(
            f"in_sample=True, but x has a distance above {1 / null.factor:.5g}, "
            f"the most that one of {n:,} rows can have"
        )
    return QuadraticPartition(
        method="Squared Mahalanobis distance",
        _symbol="D²",
        _sizes=(sample.size,),
        _null=null,
        _recipe=Recipe((estimate,), (1.0,), (-1.0,), kept(rows.values)),
        **fields,
    )


def _same_rows(rows: Table, reference: Table | Moments, n_omitted: int) -> bool:
    if isinstance(reference, Moments) or len(rows.values) != len(reference.values) + n_omitted:
        return False
    x = rows.values[~np.isnan(rows.values).any(axis=1)] if n_omitted else rows.values
    y = reference.values
    if x.shape != y.shape or x[:, 0].max() != y[:, 0].max():
        return False
    return np.array_equal(x, y) or np.array_equal(x[np.lexsort(x.T)], y[np.lexsort(y.T)])


def _null(n: int | None, p: int, in_sample: bool) -> Null:
    if n is None:
        if in_sample:
            raise ValueError("in_sample=True needs the sample size, as in Moments(mean, cov, n)")
        return Null("chi-squared", (p,))
    if in_sample:
        return Null("beta", (p, n - p - 1), n / (n - 1) ** 2)
    return t_squared(p, n - 1, n / (n + 1))
