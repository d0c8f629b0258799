"""The search for the central rows: rough measures of outlyingness, then concentration steps.

A step keeps the `count` rows of x that are nearest to the current moments, and estimates anew from
them. x has some or all rows of `table`, which names the variables in errors. z has robust z-scores.
A ranking is a score for each row, low if it is central, and `origin` is any point amid the rows.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats, Mask
from qfcore._ext import concentration
from qfcore._ext.status import Status
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.shared import (
    check_scales,
    checked_whitener,
    median_and_mad,
    squared_mahalanobis,
    tied_rows_error,
)
from qfcore._samples.tables.table import Table

CENTRAL_ROWS = "the central rows of"  # for errors: the covariance matrix of ... x

_MAX_ROWS_AT_ONCE = 2**14
_SUBSAMPLE = 1500  # rows, from which the starts for a larger table are found
SMALL_SUBSAMPLE = 750  # rows, which are enough where there are many starts to try
_MAX_SEED_ROWS = 64
_TAIL_SHARE = 0.2
_TAIL_ROUNDS = 10
_MIN_SIDE_SHARE = 0.15
_DIRECTIONS_BY_ROUND = (64, 32, 16, 8, 8, 4, 4, 1)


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
    """Return a fit by concentration steps from each ranking's central rows, unless singular."""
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
    """Concentrate from each ranking, and return the fit that leaves the other rows farthest out.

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

    `mean` and `cov` are the start. Without `move` the mean stays, as for differences of pairs.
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


def subsample_and_scale(table: Table, size: int = _SUBSAMPLE) -> tuple[Floats, Floats, Floats]:
    """Return the rows to search from, their robust z-scores, and their medians.

    From over `_SUBSAMPLE` rows it draws `size`, or 20 for each variable if that is more.
    """
    x, size = table.values, max(size, 20 * table.p)
    if len(x) > max(size, _SUBSAMPLE):
        subsample = x[np.sort(np.random.default_rng(0).choice(len(x), size, replace=False))]
        x = subsample if np.ptp(subsample, axis=0).all() else x  # no column may become constant
    center, scales = median_and_mad(x)
    check_scales(scales, table)
    with np.errstate(over="ignore"):
        return x, np.clip((x - center) / scales, -1e6, 1e6), center


def outlyingness(z: Floats) -> list[Floats]:
    """Return two measures of how far out each row is: its largest robust z-score on some axes.

    The first takes the variables and their principal axes. The second adds directions that split
    off a cluster.
    """
    bounded = np.tanh(z)
    axes = np.linalg.eigh(bounded.T @ bounded)[1]
    on_axes = _max_z_score(np.hstack([z, z @ axes]))
    # With few rows per variable, the search for a cluster finds false ones, so keep both rankings.
    return [on_axes, np.maximum(on_axes, _max_z_score(_cluster_projections(z)))]


def rough_distances(z: Floats) -> list[Floats]:
    """Return four squared distances of each row, from robust z-scores on rough principal axes.

    The axes are those of bounded values, of ranks, of directions, and of the innermost half.
    """
    lengths = np.linalg.norm(z, axis=1)[:, None]
    ranks = [
        np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(np.sort(z.T), z.T, strict=True)
    ]
    squares = []
    directions, inner_half = z / np.maximum(lengths, 1e-300), z[lengths[:, 0] <= np.median(lengths)]
    for rows in np.tanh(z), np.transpose(ranks), directions, inner_half:
        rows = rows - rows.mean(axis=0)
        squares.append((_abs_z_scores(z @ np.linalg.eigh(rows.T @ rows)[1]) ** 2).sum(axis=1))
    return squares


def _abs_z_scores(projections: Floats) -> Floats:
    """Return the sizes of the robust z-scores in each column that is not constant."""
    center, scales = median_and_mad(projections)
    varies = scales > 1e-12 * np.abs(projections).max(axis=0)
    return np.asarray(np.abs(projections - center)[:, varies] / scales[varies])


def _max_z_score(projections: Floats) -> Floats:
    """Return each row's largest robust z-score."""
    return np.asarray(_abs_z_scores(projections).max(axis=1, initial=0))


def _cluster_projections(z: Floats) -> Floats:
    """Project the rows on directions that are likely to point at a cluster.

    In whitened rows, the mean of a tail is farthest from the centre if the tail is a cluster. So
    start from the directions of single rows, and turn each to the mean of its own tail.
    """
    u, directions = _whiten_with_seeds(z)
    n, n_tail = len(u), max(1, round(_TAIL_SHARE * len(u)))
    for _ in range(_TAIL_ROUNDS):
        projections = directions @ u.T
        edge = np.partition(projections, n - n_tail, axis=1)[:, n - n_tail, None]
        directions = (projections >= edge) @ u
    return np.asarray(u @ directions.T)


def larger_side(z: Floats) -> Mask:
    """Split the rows by the plane with the most variance between its sides, and mark the larger.

    It finds a cluster that is too large for medians, and too tight for a least determinant.
    """
    u, directions = _whiten_with_seeds(z)
    n, k = len(u), np.arange(1, len(u))
    directions = np.vstack([directions, np.eye(u.shape[1])[:3], z.T @ u])
    weights = (np.minimum(k, n - k) >= _MIN_SIDE_SHARE * n) / (k * (n - k))
    for n_directions in _DIRECTIONS_BY_ROUND:
        projections = directions @ u.T
        ordered = np.sort(projections)
        between = np.cumsum(ordered, axis=1)[:, :-1] ** 2 * weights
        best = np.argsort(-between.max(axis=1), kind="stable")[:n_directions]
        sides = projections[best] > ordered[best, between[best].argmax(axis=1), None]
        directions = sides @ u
    side: Mask = sides[0]
    return side if 2 * side.sum() > n else ~side


def _whiten_with_seeds(z: Floats) -> tuple[Floats, Floats]:
    """Return the whitened rows, and a few of them, from short to long, as directions to try."""
    u, values, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    u = u[:, values > 1e-13 * values[0]]
    by_length = np.argsort(np.einsum("ij,ij->i", u, u), kind="stable")
    return u, u[by_length[np.linspace(0, len(u) - 1, min(len(u), _MAX_SEED_ROWS)).astype(int)]]
