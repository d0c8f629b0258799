"""Quantiles of replicates, by the rule of Davison and Hinkley (1997) that R's boot.ci uses."""

from statistics import NormalDist

import numpy as np

from qfcore._common.types import Floats

normal_cdf, normal_quantile = NormalDist().cdf, NormalDist().inv_cdf


def is_extreme(probability: float, n: int) -> bool:
    """Whether the quantile rests on the smallest or the largest of n replicates."""
    return not 1 < (n + 1) * probability < n


def quantile(values: Floats, probability: float) -> Floats:
    """Order statistic (n + 1) * probability of each row, which this shuffles.

    Between two order statistics it is interpolated on the scale of normal quantiles.
    """
    n = values.shape[-1]
    k = int((n + 1) * probability)
    if k < 1:
        return np.array(values.min(axis=-1))
    if k >= n:
        return np.array(values.max(axis=-1))
    # NumPy's selection is vectorised only for a single position.
    values.partition(k - 1, axis=-1)
    below, above = values[..., k - 1], values[..., k:].min(axis=-1)
    start, end = normal_quantile(k / (n + 1)), normal_quantile((k + 1) / (n + 1))
    return np.array(
        below + (normal_quantile(probability) - start) / (end - start) * (above - below)
    )


def central(values: Floats, level: float) -> Floats:
    """The two ends, along the first axis, of the central part of each row."""
    return np.array([quantile(values, (1 - level) / 2), quantile(values, (1 + level) / 2)])
