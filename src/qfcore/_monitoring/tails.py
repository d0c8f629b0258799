"""A high quantile of values that are roughly a multiple of chi-squared, from few of them or many.

Three estimates are averaged on the log scale. Each takes over as the values allow it: the quantile
of g χ²(h) with their mean and variance; that of an exponential tail fitted to the largest; and
their empirical quantile.
"""

import numpy as np

from qfcore._base.types import Floats, Mask

# Set by simulation. The tail's estimate has half the weight at so many values, and the empirical
# one at so many beyond the quantile.
_HALF_WEIGHT_TAIL, _HALF_WEIGHT_EMPIRICAL = 300, 10
_MIN_TAIL_SIZE = 50
_TINY = 1e-300


def upper_quantiles(values: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Return the 1 - alpha quantile of each column of 4 or more values, and its shape h."""
    from scipy import special

    n, ordered = len(values), np.sort(values, axis=0)
    # One glitch in the reference would otherwise set the variance, and blind the monitor.
    median, high = np.quantile(ordered, [0.5, 1 - min(0.02, max(alpha, 5 / n))], axis=0)
    capped = np.maximum(np.minimum(ordered, high + 3 * (high - median)), _TINY)
    mean = capped.mean(axis=0)
    shape = 2 / np.maximum((capped / mean).var(axis=0, ddof=1), 1e-6)
    by_moments = mean / shape * special.chdtri(shape, alpha)

    k = int(min(max(_MIN_TAIL_SIZE, 3 * n * alpha), n * max(0.25, alpha)))
    excess = capped[-k:].mean(axis=0) - capped[-k - 1]
    by_tail = capped[-k - 1] + excess * np.log((k + 1) / (n + 1) / alpha)
    # If the quantile lies beyond the values, their largest says nothing of it.
    a = n * alpha / (n * alpha + _HALF_WEIGHT_EMPIRICAL) if (n + 1) * alpha >= 1 else 0.0
    b = n / (n + _HALF_WEIGHT_TAIL)
    empirical = np.quantile(ordered, 1 - alpha, axis=0, method="weibull")
    logs = np.log(np.maximum([by_moments, by_tail, empirical], _TINY))
    return np.exp([(1 - a) * (1 - b), (1 - a) * b, a] @ logs), shape


def as_unweighted(values: Floats, weights: Floats | None) -> Floats:
    """Drop NaN, and replace weighted values by even quantiles, as many as their effective size."""
    present = ~np.isnan(values)
    if weights is None or not present.any():
        return np.asarray(values[present])
    order = np.argsort(values[present])
    shares = weights[present][order] / weights[present].sum()
    n = min(max(round(1 / (shares @ shares)), 4), len(order))
    positions = np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n)
    return np.asarray(values[present][order][positions])


def inlier_mask(distances: Floats) -> Mask:
    """Return which distances could come from the same process as their smaller half."""
    from scipy import optimize, special

    low, median = np.maximum(np.quantile(distances, [0.15, 0.5]), _TINY)

    def misfit(log_shape: float) -> float:
        """Return the ratio of those two quantiles in a chi-squared, less that in the data."""
        a, b = special.chdtri(np.exp(log_shape), [0.85, 0.5])
        return float(a / b - np.clip(low / median, 0.01, 0.99))

    shape = np.exp(optimize.brentq(misfit, -1, 12))
    cutoff = median * special.chdtri(shape, 1e-4) / special.chdtri(shape, 0.5)
    for _ in range(5):
        kept = np.sort(distances)[: max(4, np.count_nonzero(distances <= cutoff))]
        cutoff = upper_quantiles(kept[:, None], 0.001 / len(distances))[0][0]
    return np.asarray(distances <= max(cutoff, kept[3]))
