"""The reweighted minimum covariance determinant, with the weights of Cerioli (2010)."""

import math

import numpy as np

from qfcore._base.types import Mask
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.robust.concentration import CENTRAL_ROWS, SubsetFit, concentrate, fit_subsets
from qfcore._samples.robust.shared import (
    checked_whitener,
    chi_squared_quantile,
    consistency_factor,
    truncated_moment,
)
from qfcore._samples.robust.start import (
    SMALL_SUBSAMPLE,
    outlyingness,
    rough_distances,
    subsample_and_scale,
)
from qfcore._samples.robust.trimming import n_kept, trimming_efficiency
from qfcore._samples.tables.table import Table

_REWEIGHTED_SHARE = 0.975  # of a normal sample, that the reweighting takes back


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
