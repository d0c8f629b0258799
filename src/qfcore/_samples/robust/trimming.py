"""Ellipsoidal trimming of rows, and of their differences (Gnanadesikan, 1997, eq. 74 and 75)."""

import math

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, input_error
from qfcore._base.types import Floats
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.robust.concentration import best_separated_subset, concentrate
from qfcore._samples.robust.shared import check_size_for_pairs, consistency_factor, truncated_moment
from qfcore._samples.robust.start import outlyingness, subsample_and_scale
from qfcore._samples.tables.table import Table

_T_METHOD = Option("robust", "t", "the method 't'")


def n_kept(n: int, trim: float) -> int:
    """Return how many of n rows stay when the share `trim`, rounded down, is left out."""
    return n - math.floor(n * trim + 1e-9)


def trimming_efficiency(method: str, p: int, share: float) -> Estimator:
    """Return the efficiencies of keeping the innermost `share` of normal rows."""
    return Estimator(method, truncated_moment(p, share), truncated_moment(p, share, 2))


def trimmed(table: Table, *, trim: float = 0.25, max_iter: int = 500) -> RobustMoments:
    """Estimate from the rows that stay when the farthest share `trim` is left out."""
    (n, p), count = table.values.shape, n_kept(len(table.values), trim)
    if count <= p:
        raise input_error(
            f"too few rows in {table.argument}: trimming leaves {count} of {n}, but p = {p} needs "
            f"at least {p + 1}",
            ("use fewer variables", (", or ", _T_METHOD, ", which trims none")),
            SingularCovarianceError,
        )
    x, z, center = subsample_and_scale(table)
    start = best_separated_subset(table, x, outlyingness(z), center, n_kept(len(x), trim), max_iter)
    fit = concentrate(table, table.values, start.mean, start.cov, count, max_iter)
    mean, cov = fit.mean, fit.cov * consistency_factor(p, count / n)
    estimator = trimming_efficiency("trimmed", p, 1 - trim)
    return new_robust_moments(table, mean, cov, estimator, fit.weights, fit.n_iter, fit.converged)


def pairwise_differences(x: Floats) -> Floats:
    """Return the difference of every pair of rows."""
    n, p = x.shape
    require_memory(math.comb(n, 2) * (8 * p + 40), f"the differences of {n:,} rows")
    differences, offset = np.empty((math.comb(n, 2), p)), 0
    for i in range(n - 1):
        np.subtract(x[i + 1 :], x[i], out=differences[offset : offset + n - 1 - i])
        offset += n - 1 - i
    return differences


def pair_trimmed(table: Table, *, trim: float = 0.4375, max_iter: int = 500) -> RobustMoments:
    """Estimate the covariance from the closest pairs of rows, and the mean by trimming rows."""
    check_size_for_pairs(table, Option("robust", "pair-trimmed", "method='pair-trimmed'"))
    p = table.p
    row_trim = 1 - math.sqrt(1 - trim)  # the share of rows whose pairs make up `trim`
    start = trimmed(table, trim=row_trim, max_iter=max_iter)
    differences = pairwise_differences(table.values)
    count = n_kept(len(differences), trim)
    fit = concentrate(table, differences, np.zeros(p), start.cov, count, max_iter, move=False)
    cov = fit.cov * (consistency_factor(p, count / len(differences)) / 2)
    # P-values take the efficiency of trimming rows, for want of that of pairs.
    estimator = trimming_efficiency("pair-trimmed", p, 1 - row_trim)
    converged = fit.converged and start.converged
    return new_robust_moments(table, start.mean, cov, estimator, None, fit.n_iter, converged)
