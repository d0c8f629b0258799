"""Ellipsoidal trimming of rows, and of their differences (Gnanadesikan, 1997, eq. 74 and 75)."""

import math

import numpy as np

from qfcore._common.errors import SingularCovarianceError
from qfcore._common.types import Floats
from qfcore._machine.limits import require_memory
from qfcore._moments.moments import Estimator
from qfcore._moments.robust import RobustMoments, estimate_of
from qfcore._moments.tally import weighted_moments
from qfcore._robust.shared import check_pairs, distances, kept_variance, smallest, whitener
from qfcore._robust.start import outlyingness
from qfcore._tables.table import Table

_KEPT = "the central rows of"


def n_kept(n: int, trim: float) -> int:
    return n - math.floor(n * trim + 1e-9)


def _estimator(method: str, p: int, trim: float) -> Estimator:
    return Estimator(method, kept_variance(p, 1 - trim), kept_variance(p, 1 - trim, 2))


def trimmed(table: Table, *, trim: float = 0.25, max_iter: int = 500) -> RobustMoments:
    (n, p), count = table.values.shape, n_kept(len(table.values), trim)
    if count <= p:
        raise SingularCovarianceError(
            f"too few rows in {table.argument}: trimming leaves {count} of {n}, but p = {p} needs "
            f"at least {p + 1}; use fewer variables, or the method 't', which trims none"
        )
    mean, matrix = _first_estimate(table, trim, max_iter)
    mean, cov, weights, n_iter, converged = concentrate(
        table, table.values, mean, matrix, count, max_iter
    )
    inner = kept_variance(p, count / n)
    estimator = _estimator("trimmed", p, trim)
    return estimate_of(
        table, mean, cov * (count / n / inner), estimator, weights, n_iter, converged
    )


def _first_estimate(table: Table, trim: float, max_iter: int) -> tuple[Floats, Floats]:
    """The mean and whitener of the start that leaves its trimmed rows farthest out.

    The least determinant would favour a start that holds a tight cluster of outliers.
    """
    x, rankings, center = outlyingness(table)
    (n, p), count = x.shape, n_kept(len(x), trim)
    found, errors = [], []
    for scores in rankings:
        for size in min((n + p + 1) // 2, count), count:  # half may be singular where more are not
            try:
                mean, cov = weighted_moments(x, smallest(scores, size), center)
                mean, cov, *_ = concentrate(
                    table, x, mean, whitener(cov, table, _KEPT), count, max_iter
                )
            except SingularCovarianceError as error:
                errors.append(error)
                continue
            matrix = whitener(cov, table, _KEPT)
            far = np.sort(distances(x, mean, matrix))[count:]
            found.append((np.log1p(far).sum(), mean, matrix))
            break
    if not found:
        raise errors[-1]
    return max(found, key=lambda start: start[0])[1:]


def concentrate(
    table: Table,
    x: Floats,
    mean: Floats,
    matrix: Floats,
    count: int,
    max_iter: int,
    *,
    move: bool = True,
) -> tuple[Floats, Floats, Floats, int, bool]:
    """Keep the nearest rows, and estimate from them, until they stay the same."""
    weights = smallest(distances(x, mean, matrix), count)
    volume = math.inf
    for n_iter in range(1, max_iter + 1):
        found, cov = weighted_moments(x, weights, mean)
        if move:
            mean = found
        else:
            cov += np.outer(found - mean, found - mean)
        matrix = whitener(cov, table, _KEPT if move else "the closest pairs of")
        again = smallest(distances(x, mean, matrix), count)
        # Each step shrinks the ellipsoid, unless it only trades rows that are tied up to rounding.
        before, volume = volume, -float(np.linalg.slogdet(matrix)[1])
        settled = np.array_equal(again, weights) or volume >= before
        if settled or n_iter == max_iter:
            break
        weights = again
    return mean, cov, weights, n_iter, settled


def differences_of(x: Floats) -> Floats:
    n, p = x.shape
    require_memory(math.comb(n, 2) * (8 * p + 40), f"the differences of {n:,} rows")
    differences, done = np.empty((math.comb(n, 2), p)), 0
    for i in range(n - 1):
        np.subtract(x[i + 1 :], x[i], out=differences[done : done + n - 1 - i])
        done += n - 1 - i
    return differences


def pair_trimmed(table: Table, *, trim: float = 0.4375, max_iter: int = 500) -> RobustMoments:
    check_pairs(table, "method='pair-trimmed'")
    p = table.p
    # The share of rows whose pairs make up `trim`.
    start = trimmed(table, trim=(share := 1 - math.sqrt(1 - trim)), max_iter=max_iter)
    differences = differences_of(table.values)
    n_pairs = len(differences)
    count, matrix = n_kept(n_pairs, trim), whitener(start.cov, table, _KEPT)
    _, cov, _, n_iter, converged = concentrate(
        table, differences, np.zeros(p), matrix, count, max_iter, move=False
    )
    cov *= count / n_pairs / kept_variance(p, count / n_pairs) / 2
    # P-values take the efficiency of trimming rows, for want of that of pairs.
    estimator = _estimator("pair-trimmed", p, share)
    return estimate_of(
        table, start.mean, cov, estimator, None, n_iter, converged and start.converged
    )
