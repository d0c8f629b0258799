"""A high quantile of values that are roughly a multiple of chi-squared, from few of them or many.

Three estimates are averaged on the log scale. Each takes over as the values allow it: the quantile
of g χ²(h) with their mean and variance; that of an exponential tail fitted to the
largest; and their own quantile.
"""

import numpy as np

from qfcore._base.types import Floats

# Set by simulation. Each estimate has half the weight at so many values, or so many beyond it.
_FOR_TAIL, _FOR_QUANTILE = 300, 10
_IN_TAIL = 50
_TINY = 1e-300


def upper_quantiles(values: Floats, chance: float) -> tuple[Floats, Floats]:
    """For each column of 4 or more values: what is exceeded with this chance, and h."""
    from scipy import special

    n, ordered = len(values), np.sort(values, axis=0)
    # One glitch in the reference would otherwise set the variance, and blind the monitor.
    middle, high = np.quantile(ordered, [0.5, 1 - min(0.02, max(chance, 5 / n))], axis=0)
    capped = np.maximum(np.minimum(ordered, high + 3 * (high - middle)), _TINY)
    mean = capped.mean(axis=0)
    shape = 2 / np.maximum((capped / mean).var(axis=0, ddof=1), 1e-6)
    by_moments = mean / shape * special.chdtri(shape, chance)

    k = int(min(max(_IN_TAIL, 3 * n * chance), n * max(0.25, chance)))
    excess = capped[-k:].mean(axis=0) - capped[-k - 1]
    by_tail = capped[-k - 1] + excess * np.log((k + 1) / (n + 1) / chance)
    # Beyond the values, the largest says nothing of the quantile.
    w = n * chance / (n * chance + _FOR_QUANTILE) * ((n + 1) * chance >= 1)
    v = n / (n + _FOR_TAIL)
    own = np.quantile(ordered, 1 - chance, axis=0, method="weibull")
    logs = np.log(np.maximum([by_moments, by_tail, own], _TINY))
    return np.exp([(1 - w) * (1 - v), (1 - w) * v, w] @ logs), shape


def evened(values: Floats, weights: Floats | None) -> Floats:
    """The values that are there; under weights, as many unweighted ones as they are worth."""
    there = ~np.isnan(values)
    if weights is None or not there.any():
        return np.asarray(values[there])
    order = np.argsort(values[there])
    shares = weights[there][order] / weights[there].sum()
    n = min(max(round(1 / (shares @ shares)), 4), len(order))
    places = np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n)
    return np.asarray(values[there][order][places])


def usual(distances: Floats) -> np.ndarray:
    """Which could come from the same process as the nearer half."""
    from scipy import optimize, special

    low, middle = np.maximum(np.quantile(distances, [0.15, 0.5]), _TINY)

    def misfit(log_shape: float) -> float:
        a, b = special.chdtri(np.exp(log_shape), [0.85, 0.5])
        return float(a / b - np.clip(low / middle, 0.01, 0.99))

    shape = np.exp(optimize.brentq(misfit, -1, 12))
    edge = middle * special.chdtri(shape, 1e-4) / special.chdtri(shape, 0.5)
    for _ in range(5):
        kept = np.sort(distances)[: max(4, np.count_nonzero(distances <= edge))]
        edge = upper_quantiles(kept[:, None], 0.001 / len(distances))[0][0]
    return np.asarray(distances <= max(edge, kept[3]))
