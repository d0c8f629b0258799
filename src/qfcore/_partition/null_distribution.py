"""Null distributions of quadratic forms in normal data."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from qfcore._base.pickling import saved_as
from qfcore._base.results import text
from qfcore._partition.tabulated import LEAST_TABULATED, tabulated
from qfcore._samples.design.design import AVAILABLE, WEIGHTS
from qfcore._samples.moments.moments import Estimator, Moments


@saved_as("null")
class NullDistribution(NamedTuple):
    """`factor` times the statistic has this distribution. Beta's shapes are half of `df`."""

    distribution: Literal["chi-squared", "F", "beta"]
    df: tuple[Any, ...]  # these two may be arrays, for many distributions at once
    factor: Any = 1.0
    approximate: bool = False
    cells: int = 0  # if it was fitted to distances, in how many variables
    rows: float | None = None  # and from a covariance of how many rows, if that inflates them

    def pvalue(self, statistic: Any) -> Any:
        is_long = getattr(statistic, "ndim", 0) == 1 and len(statistic) >= LEAST_TABULATED
        if is_long and not any(map(np.ndim, (*self.df, self.factor))):
            # With heavy tails, a table that reached farther would be too coarse for most rows.
            reach = min(self.isf(1e-40), 16 * self.isf(0.1))
            return tabulated(self._tail, statistic, reach)
        return self._tail(statistic)

    def _tail(self, statistic: Any) -> Any:
        from scipy import special

        value = self.factor * statistic
        if self.distribution == "chi-squared":
            return special.chdtrc(self.df[0], value)
        if self.distribution == "F":
            return special.fdtrc(self.df[0], self.df[1], value)
        return special.betaincc(self.df[0] / 2, self.df[1] / 2, np.minimum(value, 1))

    def isf(self, probability: Any) -> Any:
        """The statistic that has this p-value."""
        from scipy import special

        if self.distribution == "chi-squared":
            return special.chdtri(self.df[0], probability) / self.factor
        a, b = self.df[0] / 2, self.df[1] / 2
        value = special.betainccinv(a, b, probability)
        if self.distribution == "F":
            value = b / a * value / special.betaincinv(b, a, probability)
        return value / self.factor

    def marginal(self, k: Any) -> "NullDistribution":
        """Of a distance in only k of the variables."""
        if self.cells:
            gain = 1 if self.rows is None else (self.rows - k) / (self.rows - self.cells)
            return self._replace(df=(self.df[0] * (k / self.cells),), factor=self.factor * gain)
        if self.distribution == "chi-squared":
            return self._replace(df=(k,))
        p, rest = self.df
        factor = (rest + p - k) / rest * p / k if self.distribution == "F" else 1
        return self._replace(df=(k, rest + p - k), factor=self.factor * factor)

    def describe(self) -> str:
        df = " and ".join(map(text.number, self.df))
        words = "approximately " * self.approximate + "scaled " * bool(self.cells)
        return f"{words}{self.distribution} on {df} df"


def is_too_small(stated: NullDistribution, better: NullDistribution) -> bool:
    """Whether a test at 5% by the one distribution rejects over 7.5% of the time by the other."""
    return bool(better.pvalue(stated.isf(0.05)) > 0.075)


def t_squared(p: int, df: Any, factor: Any = 1.0) -> NullDistribution:
    """`factor` times the statistic is Hotelling's T², from a covariance on `df` degrees."""
    return NullDistribution("F", (p, df - p + 1), factor * (df - p + 1) / (df * p))


def as_t_squared(null: NullDistribution, statistic: float) -> tuple[float, float]:
    """The degrees of freedom and the value of the plain T² that has the same F."""
    p, df = null.df[0], sum(null.df) - 1
    return df, float(null.factor * statistic / t_squared(p, df).factor)


def farthest_own_row(factor: Any) -> Any:
    """The largest D² under a beta null with this factor, with room for rounding."""
    return 1.001 / factor


def distance_null(
    n: Any, p: int, in_sample: bool, estimator: Estimator | None = None
) -> NullDistribution | None:
    if n is None:
        if in_sample:
            raise ValueError("in_sample=True needs the sample size, as in Moments(mean, cov, n)")
        return NullDistribution("chi-squared", (p,))
    if estimator:
        # The rows that matter had little weight, so they are like new ones.
        factor = 1 / (1 + 1 / (n * (estimator.mean_efficiency or 1)))
        return _robust_t_squared(estimator, p, n - 1, factor)
    if in_sample:
        return NullDistribution("beta", (p, n - p - 1), n / (n - 1) ** 2)
    return t_squared(p, n - 1, n / (n + 1))


def reference_null(moments: Moments, p: int, in_sample: bool) -> NullDistribution | None:
    """Of a distance from these moments. Under a design, they count for fewer rows."""
    worth, estimator = moments._effective_size, moments._estimator
    if moments._factor_levels:  # indicators are nothing like normal
        return None
    if worth is None or moments.n is None:
        return distance_null(moments.n, p, in_sample, estimator)
    if worth.df <= p or worth.bias <= 0:
        return None
    new = worth.bias / (1 + 1 / worth.n)
    if estimator:
        return _robust_t_squared(estimator, p, worth.df, new)
    if not in_sample or WEIGHTS in worth.features:  # most rows have little weight, as new ones
        return t_squared(p, worth.df, new)._replace(approximate=True)
    n = worth.df + 1 if worth.features != (AVAILABLE,) else moments.n
    return NullDistribution("beta", (p, n - p - 1), moments.n / (moments.n - 1) / n, True)


def mean_null(parts: Sequence[Moments], p: int, df: float) -> NullDistribution | None:
    """Of Hotelling's T² for one sample or two."""
    estimator = parts[0]._estimator
    if estimator != parts[-1]._estimator:
        return None
    if estimator is None:
        return t_squared(p, df)
    efficiency = estimator.mean_efficiency
    return None if efficiency is None else _robust_t_squared(estimator, p, df, efficiency)


def _robust_t_squared(
    estimator: Estimator, p: int, df: float, factor: float
) -> NullDistribution | None:
    """As if from a smaller sample, with as much information at the normal."""
    if (efficiency := estimator.cov_efficiency) is None:
        return None
    # Small samples lose less than their limit says. Simulation set this floor.
    df = efficiency * df + (1 - efficiency) * min(df, p + 2)
    null = t_squared(p, df, factor * estimator.bias)
    return null._replace(approximate=True)
