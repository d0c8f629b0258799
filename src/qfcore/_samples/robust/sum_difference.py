"""Covariances from the scales of sums and differences (Gnanadesikan, 1997, eq. 67 to 72a).

Each function of scale takes x with a variable in each row, and the share `trim` to cut from both
ends together. It returns their centres, and standard deviations that are right for normal data.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from qfcore._base.errors import singular_error
from qfcore._base.messages import Message, Option, listing
from qfcore._base.types import Floats
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.robust.shared import (
    NORMAL_MAD,
    check_scales,
    check_size_for_pairs,
    chi_squared_quantile,
    truncated_moment,
)
from qfcore._samples.robust.trimming import n_kept
from qfcore._samples.tables.table import Table

_FISHER_Z_STEP = 0.05
_MIN_EIGENVALUE = 1e-8

Scale = Callable[[Floats, float], tuple[Floats, Floats]]


def _mad_scale(x: Floats, trim: float) -> tuple[Floats, Floats]:
    """Return the medians and the scaled median absolute deviations. `trim` is ignored."""
    center = np.median(x, axis=1)
    return center, np.median(np.abs(x - center[:, None]), axis=1) / NORMAL_MAD


def _sort_for_trimming(x: Floats, trim: float) -> tuple[Floats, int, float]:
    """Return the sorted values, how many are cut from each end, and the share that stays."""
    n = x.shape[1]
    cut = min(math.floor(n * trim / 2 + 1e-9), (n - 2) // 2)
    return np.sort(x, axis=1), cut, 1 - 2 * cut / n


def _mean_and_sd(x: Floats, variance_at_normal: float) -> tuple[Floats, Floats]:
    """Return each row's mean, and its standard deviation made consistent for normal data."""
    z = x - x[:, :1]  # so that a constant has no spread
    with np.errstate(over="ignore"):
        return x[:, 0] + z.mean(axis=1), z.std(axis=1, ddof=1) / math.sqrt(variance_at_normal)


def _trimmed_scale(x: Floats, trim: float) -> tuple[Floats, Floats]:
    ordered, cut, share = _sort_for_trimming(x, trim)
    return _mean_and_sd(ordered[:, cut : x.shape[1] - cut], truncated_moment(1, share) / share)


def _winsorized_scale(x: Floats, trim: float) -> tuple[Floats, Floats]:
    ordered, cut, share = _sort_for_trimming(x, trim)
    tails = (1 - share) * chi_squared_quantile(1, share) if cut else 0
    clipped = np.clip(ordered, ordered[:, [cut]], ordered[:, [-1 - cut]])
    return _mean_and_sd(clipped, truncated_moment(1, share) + tails)


def _pairwise_scale(x: Floats, trim: float) -> tuple[Floats, Floats]:
    """Return the medians, and scales from the smallest squared differences of pairs of values.

    A variance is half the slope, from the origin, of the lower end of their chi-squared plot.
    """
    from scipy.spatial.distance import pdist
    from scipy.special import ndtri

    n_pairs = math.comb(x.shape[1], 2)
    count = n_kept(n_pairs, 1 - (1 - trim) ** 2)
    quantiles = ndtri(0.5 + (np.arange(count) + 0.5) / (2 * n_pairs)) ** 2
    slopes = [np.sort(pdist(row[:, None], "sqeuclidean"))[:count] @ quantiles for row in x]
    return np.median(x, axis=1), np.sqrt(np.array(slopes) / (2 * quantiles @ quantiles))


ScaleName = Literal["trimmed", "winsorized", "mad", "pairs"]
SCALES: dict[str, Scale] = {
    "trimmed": _trimmed_scale,
    "winsorized": _winsorized_scale,
    "mad": _mad_scale,
    "pairs": _pairwise_scale,
}


def sum_difference(table: Table, *, scale: str = "trimmed", trim: float = 0.25) -> RobustMoments:
    """Estimate each correlation from the robust scales of two variables' sum and difference.

    Fisher's z of each is then shrunk, in steps, until the matrix is positive definite.
    """
    if scale == "pairs":
        check_size_for_pairs(table, Option("scale", "pairs"))
    center_and_sd, p = SCALES[scale], table.p
    x = np.ascontiguousarray(table.values.T)
    center, sd = center_and_sd(x, trim)
    check_scales(sd, table, Message(f"has so many tied values that its {scale} scale is zero"))
    z = (x - center[:, None]) / sd[:, None]

    fisher_z = np.zeros((p, p))  # atanh of eq. 70
    for i in range(1, p):
        sum_sd, diff_sd = center_and_sd(z[i] + z[:i], trim)[1], center_and_sd(z[i] - z[:i], trim)[1]
        if (is_dependent := np.minimum(sum_sd, diff_sd) < 1e-7).any():
            pair = [table.variables[is_dependent.argmax()], table.variables[i]]
            problem = f"{listing(pair)} are linearly dependent in most rows of {table.argument}"
            raise singular_error(problem, "drop one", pair)
        fisher_z[i, :i] = fisher_z[:i, i] = np.log(sum_sd / diff_sd)

    for n_iter in range(1000):
        shift = n_iter * _FISHER_Z_STEP
        corr = np.eye(p) + np.sign(fisher_z) * np.tanh(np.maximum(np.abs(fisher_z) - shift, 0))
        if np.linalg.eigvalsh(corr)[0] > _MIN_EIGENVALUE:
            break
    # Small eigenvalues of a matrix built by pairs are too erratic for any test.
    cov, estimator = corr * np.outer(sd, sd), Estimator("sum-difference")
    return new_robust_moments(table, center, cov, estimator, n_iter=n_iter, shrinkage=(shift, 0.0))
