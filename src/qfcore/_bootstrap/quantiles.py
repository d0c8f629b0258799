"""Quantiles of replicates, by the rule of Davison and Hinkley (1997) that R's boot.ci uses."""

from statistics import NormalDist

import numpy as np

from qfcore._base.types import Floats
from qfcore._ext.selection import order_statistics

normal_cdf, normal_quantile = NormalDist().cdf, NormalDist().inv_cdf


def is_extreme(probability: float, n: int) -> bool:
    """Whether the quantile rests on the smallest or the largest of n replicates."""
    return not 1 < (n + 1) * probability < n


def quantile(values: Floats, probability: float) -> Floats:
    """Order statistic (n + 1) * probability of each row.

    Between two order statistics it is interpolated on the scale of normal quantiles.
    """
    *shape, n = values.shape
    k, found = int((n + 1) * probability), np.empty((*shape, 2))
    rows = np.ascontiguousarray(values).reshape(-1, n)
    order_statistics(rows, min(max(k, 1), n) - 1, found.reshape(-1, 2))
    below, above = found[..., 0], found[..., 1]
    if not 1 <= k < n:
        return below
    start, end = normal_quantile(k / (n + 1)), normal_quantile((k + 1) / (n + 1))
    return np.array(
        below + (normal_quantile(probability) - start) / (end - start) * (above - below)
    )


def central(values: Floats, level: float) -> Floats:
    """The two ends, along the first axis, of the central part of each row."""
    return np.array([quantile(values, (1 - level) / 2), quantile(values, (1 + level) / 2)])
