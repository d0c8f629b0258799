"""Covariances from the spread of sums and differences (Gnanadesikan, 1997, eq. 67 to 72a)."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, estimate_of
from qfcore._samples.robust.shared import (
    NORMAL_MAD,
    check_pairs,
    check_spread,
    chi_squared_quantile,
    kept_variance,
)
from qfcore._samples.robust.trimming import n_kept
from qfcore._samples.tables.table import Table

_SHIFT = 0.05
_LEAST_EIGENVALUE = 1e-8

# Each takes variables as rows, and gives their centres and standard deviations.
Scale = Callable[[Floats, float], tuple[Floats, Floats]]


def _mad(x: Floats, trim: float) -> tuple[Floats, Floats]:
    center = np.median(x, axis=1)
    return center, np.median(np.abs(x - center[:, None]), axis=1) / NORMAL_MAD


def _ends(x: Floats, trim: float) -> tuple[Floats, int, float]:
    """The values in order, how many go from each end, and the share that stays."""
    n = x.shape[1]
    cut = min(math.floor(n * trim / 2 + 1e-9), (n - 2) // 2)
    return np.sort(x, axis=1), cut, 1 - 2 * cut / n


def _mean_and_sd(x: Floats, variance_at_normal: float) -> tuple[Floats, Floats]:
    z = x - x[:, :1]  # so that a constant has no spread
    with np.errstate(over="ignore"):
        return x[:, 0] + z.mean(axis=1), z.std(axis=1, ddof=1) / math.sqrt(variance_at_normal)


def _trimmed(x: Floats, trim: float) -> tuple[Floats, Floats]:
    ordered, cut, share = _ends(x, trim)
    return _mean_and_sd(ordered[:, cut : x.shape[1] - cut], kept_variance(1, share) / share)


def _winsorized(x: Floats, trim: float) -> tuple[Floats, Floats]:
    ordered, cut, share = _ends(x, trim)
    tails = (1 - share) * chi_squared_quantile(1, share) if cut else 0
    clipped = np.clip(ordered, ordered[:, [cut]], ordered[:, [-1 - cut]])
    return _mean_and_sd(clipped, kept_variance(1, share) + tails)


def _pairs(x: Floats, trim: float) -> tuple[Floats, Floats]:
    """The slope, from the origin, of the lower end of a chi-squared plot of the differences."""
    from scipy.spatial.distance import pdist
    from scipy.special import ndtri

    n_pairs = math.comb(x.shape[1], 2)
    count = n_kept(n_pairs, 1 - (1 - trim) ** 2)
    quantiles = ndtri(0.5 + (np.arange(count) + 0.5) / (2 * n_pairs)) ** 2
    slopes = [np.sort(pdist(row[:, None], "sqeuclidean"))[:count] @ quantiles for row in x]
    return np.median(x, axis=1), np.sqrt(np.array(slopes) / (2 * quantiles @ quantiles))


ScaleName = Literal["trimmed", "winsorized", "mad", "pairs"]
SCALES: dict[str, Scale] = {
    "trimmed": _trimmed,
    "winsorized": _winsorized,
    "mad": _mad,
    "pairs": _pairs,
}


def sum_difference(table: Table, *, scale: str = "trimmed", trim: float = 0.25) -> RobustMoments:
    if scale == "pairs":
        check_pairs(table, "scale='pairs'")
    measure, p = SCALES[scale], table.p
    x = np.ascontiguousarray(table.values.T)
    center, sd = measure(x, trim)
    check_spread(sd, table, f"has so many tied values that its {scale} scale is zero")
    z = (x - center[:, None]) / sd[:, None]

    fisher = np.zeros((p, p))  # atanh of eq. 70
    for i in range(1, p):
        sums, differences = measure(z[i] + z[:i], trim)[1], measure(z[i] - z[:i], trim)[1]
        for j in np.flatnonzero(np.minimum(sums, differences) < 1e-7)[:1]:
            pair = [table.variables[k] for k in (j, i)]
            raise SingularCovarianceError(
                f"{pair[0]!r} and {pair[1]!r} are linearly dependent in most rows of "
                f"{table.argument}; drop one",
                pair,
            )
        fisher[i, :i] = fisher[:i, i] = np.log(sums / differences)

    for n_iter in range(1000):
        corr = np.eye(p) + np.sign(fisher) * np.tanh(
            np.maximum(np.abs(fisher) - n_iter * _SHIFT, 0)
        )
        if np.linalg.eigvalsh(corr)[0] > _LEAST_EIGENVALUE:
            break
    # Small eigenvalues of a matrix built by pairs are too erratic for any test.
    estimator = Estimator("sum-difference")
    return estimate_of(
        table,
        center,
        corr * np.outer(sd, sd),
        estimator,
        None,
        n_iter,
        True,
        (n_iter * _SHIFT, 0.0),
    )
