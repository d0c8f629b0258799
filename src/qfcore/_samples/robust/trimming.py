"""Estimates that leave out the outermost rows, and the search for the rows to keep.

They are the ellipsoidal trimming of rows and of their differences (Gnanadesikan, 1997, eq. 74 and
75), and the reweighted minimum covariance determinant with the weights of Cerioli (2010). The
search starts from rough measures of how far out each row is, and goes on by concentration steps.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, input_error
from qfcore._base.types import Floats, Mask
from qfcore._ext import concentration
from qfcore._ext.status import Status
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.robust.shared import (
    check_scales,
    check_size_for_pairs,
    checked_whitener,
    chi_squared_quantile,
    consistency_factor,
    median_and_mad,
    squared_mahalanobis,
    tied_rows_error,
    truncated_moment,
)
from qfcore._samples.tables.table import Table

_T_METHOD = Option("robust", "t", "the method 't'")
_REWEIGHTED_SHARE = 0.975  # of a normal sample, that the reweighting takes back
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


def mcd(table: Table, *, trim: float = 0.5, max_iter: int = 500) -> RobustMoments:
    """Find the subset of least determinant, and estimate from all the rows that are near it."""
    n, p = table.values.shape
    x, z, center = subsample_and_scale(table, SMALL_SUBSAMPLE)
    rankings, count = outlyingness(z) + rough_distances(z), _subset_size(len(x), p, trim)
    raw = min(fit_subsets(table, x, rankings, center, count, max_iter), key=SubsetFit.log_volume)
    if len(x) < n:
        count = _subset_size(n, p, trim)
        raw = concentrate(table, table.values, raw.mean, raw.cov, count, max_iter)
    weights = _inlier_mask(table, raw).astype(float)
    mean, cov = weighted_moments(table.values, weights, raw.mean)
    cov *= consistency_factor(p, _REWEIGHTED_SHARE) * weights.sum() / (weights.sum() - 1)
    checked_whitener(cov, table, CENTRAL_ROWS)  # these rows may be tied where the subset was not
    estimator = trimming_efficiency("mcd", p, _REWEIGHTED_SHARE)
    return new_robust_moments(table, mean, cov, estimator, weights, raw.n_iter, raw.converged)


def _subset_size(n: int, p: int, trim: float) -> int:
    """Return how many rows to keep. Fewer than (n + p + 1) / 2 would resist fewer outliers."""
    half = (n + p + 1) // 2
    return max(n_kept(n, trim), half) if trim < 0.5 else half


def _inlier_mask(table: Table, raw: SubsetFit) -> Mask:
    """Return which rows are within the bound of Hardin and Rocke (2005) for raw MCD distances."""
    from scipy import special

    (n, p), count = table.values.shape, round(raw.weights.sum())
    if (df := wishart_df(n, p, count / n)) <= p - 1:
        return np.ones(n, bool)
    bound = df * p / (df - p + 1) * special.fdtri(p, df - p + 1, _REWEIGHTED_SHARE)
    bound *= consistency_factor(p, count / n) * count / (count - 1)
    return np.asarray(raw.squared_distances(table, table.values) <= bound)


def wishart_df(n: int, p: int, share: float) -> float:
    """Return the df of a Wishart whose diagonal varies as the raw MCD's does in normal data.

    The MCD's shape has the efficiency of trimming. Its size is a trimmed mean of squared distances,
    which varies as their Winsorized values do. Hardin and Rocke (2005) correct this for finite n.
    """
    if share == 1:
        return n - 1
    cutoff = chi_squared_quantile(p, share)
    second, fourth = truncated_moment(p, share, 1), truncated_moment(p, share, 2)
    # These two are of the Winsorized squared distances.
    mean = p * second + (1 - share) * cutoff
    mean_square = p * (p + 2) * fourth + (1 - share) * cutoff**2
    df = 2 * n / (2 * (1 - 1 / p) / fourth + (mean_square - mean**2) / (p * second) ** 2)
    return min(float(df) * math.exp(0.725 - 0.00663 * p - 0.078 * math.log(n)), n - 1)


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


def subsample_and_scale(table: Table, size: int = _SUBSAMPLE) -> tuple[Floats, Floats, Floats]:
    """Return the rows (only `size` of very many), their robust z-scores, and their medians."""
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
    """Return the whitened rows, and seeds: some of them, from the nearest to the farthest."""
    u, values, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    u = u[:, values > 1e-13 * values[0]]
    by_length = np.argsort(np.einsum("ij,ij->i", u, u), kind="stable")
    return u, u[by_length[np.linspace(0, len(u) - 1, min(len(u), _MAX_SEED_ROWS)).astype(int)]]
