"""Concentration steps, which find a subset of the rows that is nearest to its own moments."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats
from qfcore._ext import concentration
from qfcore._ext.status import Status
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.shared import checked_whitener, squared_mahalanobis, tied_rows_error
from qfcore._samples.tables.table import Table

CENTRAL_ROWS = "the central rows of"  # for errors: the covariance matrix of ... x

_MAX_ROWS_AT_ONCE = 2**14


class SubsetFit(NamedTuple):
    """The moments of a subset of the rows, and how the steps that chose it ended."""

    mean: Floats
    cov: Floats  # with the total weight as its divisor
    weights: Floats  # 1 for a row in the subset, 0 for one outside, and between for a tie
    n_iter: int
    converged: bool

    def squared_distances(self, table: Table, x: Floats) -> Floats:
        return squared_mahalanobis(x, self.mean, checked_whitener(self.cov, table, CENTRAL_ROWS))

    def log_volume(self) -> float:
        """Return half the log determinant of the covariance."""
        sd = np.sqrt(self.cov.diagonal())
        return float(np.linalg.slogdet(self.cov / sd / sd[:, None])[1] / 2 + np.log(sd).sum())


def fit_subsets(
    table: Table, x: Floats, rankings: Iterable[Floats], origin: Floats, count: int, max_iter: int
) -> list[SubsetFit]:
    """Concentrate from the innermost rows of each ranking, skipping starts that end singular."""
    (n, p), fits, errors = x.shape, [], []
    for scores in rankings:
        for size in min((n + p + 1) // 2, count), count:  # half may be singular where more are not
            try:
                mean, cov = weighted_moments(x, _select_smallest(scores, size), origin)
                fits.append(concentrate(table, x, mean, cov, count, max_iter))
                break
            except SingularCovarianceError as error:
                errors.append(error)
    if not fits:
        raise errors[-1]
    return fits


def best_separated_subset(
    table: Table, x: Floats, rankings: Iterable[Floats], origin: Floats, count: int, max_iter: int
) -> SubsetFit:
    """Return the one of `fit_subsets` that leaves the other rows farthest out.

    The least determinant would favour one that holds a tight cluster of outliers.
    """
    return max(
        fit_subsets(table, x, rankings, origin, count, max_iter),
        key=lambda fit: np.log1p(np.sort(fit.squared_distances(table, x))[count:]).sum(),
    )


def concentrate(
    table: Table, x: Floats, mean: Floats, cov: Floats, count: int, max_iter: int, move: bool = True
) -> SubsetFit:
    """Keep the `count` nearest rows of x, and estimate from them, until they stay the same.

    Unless the mean may `move`, the rows are differences. `table` is for the words of an error.
    """
    which_rows, no_moments = CENTRAL_ROWS if move else "the closest pairs of", np.empty((1, 1))

    def run_steps(rows: Floats, n_kept: int, limit: int, n_fixed: int, fixed: Floats) -> SubsetFit:
        """Run the compiled steps. `fixed` has the moments of `n_fixed` rows that always stay."""
        moments, weights = np.vstack([mean, cov]), np.zeros(len(rows))
        status, n_iter = concentration.concentrate(
            rows, n_kept, move, limit, n_fixed, fixed, moments, weights
        )
        checked_whitener(moments[1:], table, which_rows)  # whose error names the variables
        if status == Status.SINGULAR:
            raise tied_rows_error(table, table.variables)
        return SubsetFit(moments[0], moments[1:], weights, n_iter, status == Status.OK)

    # The shortcut below may settle on other rows. Pairs keep to Gnanadesikan's own steps.
    if len(x) <= _MAX_ROWS_AT_ONCE or count == len(x) or not move:
        return run_steps(x, count, max_iter, 0, no_moments)

    # Only rows near the edge change sides, so the steps take those, and all rows then check them.
    weights, n_iter, log_volume, width = np.zeros(len(x)), 0, math.inf, len(x) // 8
    while True:
        squares = squared_mahalanobis(x, mean, checked_whitener(cov, table, which_rows))
        converged = np.array_equal(_select_smallest(squares, count), weights)
        if converged or n_iter == max_iter:
            return SubsetFit(mean, cov, weights, n_iter, converged)
        low, high = np.sort(squares)[np.clip([count - 1 - width, count - 1 + width], 0, len(x) - 1)]
        weights, edge = 1.0 * (squares < low), np.flatnonzero((low <= squares) & (squares <= high))
        n_fixed = int(weights.sum())
        fixed = np.vstack(weighted_moments(x, weights, mean)) if n_fixed else no_moments
        fit = run_steps(x[edge], count - n_fixed, max_iter - n_iter, n_fixed, fixed)
        mean, cov, weights[edge], n_iter = fit.mean, fit.cov, fit.weights, n_iter + fit.n_iter
        previous, log_volume, width = log_volume, fit.log_volume(), len(x) // 32
        if log_volume >= previous:  # rows that are tied up to rounding were traded
            return SubsetFit(mean, cov, weights, n_iter, True)


def _select_smallest(values: Floats, count: int) -> Floats:
    """Give weight 1 to the `count` smallest values. Ties share the rest, so order plays no part."""
    edge = np.partition(values, count - 1)[count - 1]
    weights: Floats = (values < edge).astype(float)
    tied = values == edge
    weights[tied] = (count - weights.sum()) / np.count_nonzero(tied)
    return weights
