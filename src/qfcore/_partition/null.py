"""Null distributions of quadratic forms in normal data."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from qfcore._base import text
from qfcore._base.samples import Size


class Null(NamedTuple):
    """`factor` times the statistic has this distribution. Beta's shapes are half of `df`."""

    distribution: Literal["chi-squared", "F", "beta"]
    df: tuple[float, ...]
    factor: float = 1.0
    approximate: bool = False

    def pvalue(self, statistic: Any) -> Any:
        from scipy import special

        value = self.factor * statistic
        if self.distribution == "chi-squared":
            return special.chdtrc(self.df[0], value)
        if self.distribution == "F":
            return special.fdtrc(self.df[0], self.df[1], value)
        return special.betaincc(self.df[0] / 2, self.df[1] / 2, np.minimum(value, 1))

    def exceeded(self, probability: Any) -> Any:
        """The statistic that has this p-value."""
        from scipy import special

        if self.distribution == "chi-squared":
            return special.chdtri(self.df[0], probability) / self.factor
        a, b = self.df[0] / 2, self.df[1] / 2
        value = special.betainccinv(a, b, probability)
        if self.distribution == "F":
            value = b / a * value / special.betaincinv(b, a, probability)
        return value / self.factor

    def describe(self) -> str:
        df = " and ".join(map(text.number, self.df))
        return f"{'approximately ' * self.approximate}{self.distribution} on {df} df"


def t_squared(p: int, df: float, factor: float = 1.0) -> Null:
    """`factor` times the statistic is Hotelling's T², from a covariance on `df` degrees."""
    return Null("F", (p, df - p + 1), factor * (df - p + 1) / (df * p))


def distance_null(size: Size, p: int, in_sample: bool) -> Null | None:
    n, estimator = size.n, size.estimator
    if n is None:
        if in_sample:
            raise ValueError("in_sample=True needs the sample size, as in Moments(mean, cov, n)")
        return Null("chi-squared", (p,))
    if estimator:
        # The rows that matter had little weight, so they are like new ones.
        factor = 1 / (1 + 1 / (n * (estimator.mean_efficiency or 1)))
        return _robust_t_squared([size], p, n - 1, factor)
    if in_sample:
        return Null("beta", (p, n - p - 1), n / (n - 1) ** 2)
    return t_squared(p, n - 1, n / (n + 1))


def mean_null(sizes: Sequence[Size], p: int, df: float) -> Null | None:
    """Of Hotelling's T² for one sample or two."""
    estimator = sizes[0].estimator
    if estimator is None and sizes[-1].estimator is None:
        return t_squared(p, df)
    if estimator is None or estimator.mean_efficiency is None:
        return None
    return _robust_t_squared(sizes, p, df, estimator.mean_efficiency)


def _robust_t_squared(sizes: Sequence[Size], p: int, df: float, factor: float) -> Null | None:
    """As if from a smaller sample, with as much information at the normal."""
    estimator = sizes[0].estimator
    if any(size.estimator != estimator for size in sizes):
        return None
    if estimator is None or (efficiency := estimator.cov_efficiency) is None:
        return None
    # Small samples lose less than their limit says. Simulation set this floor.
    df = efficiency * df + (1 - efficiency) * min(df, p + 2)
    null = t_squared(p, df, factor * estimator.bias)
    return null._replace(approximate=True)
