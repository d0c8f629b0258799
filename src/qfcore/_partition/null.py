"""Null distributions of quadratic forms in normal data."""

from typing import Any, Literal, NamedTuple

import numpy as np

from qfcore._base import text


class Null(NamedTuple):
    """`factor` times the statistic has this distribution. Beta's shapes are half of `df`."""

    distribution: Literal["chi-squared", "F", "beta"]
    df: tuple[float, ...]
    factor: float = 1.0

    def pvalue(self, statistic: Any) -> Any:
        from scipy import special

        value = self.factor * statistic
        if self.distribution == "chi-squared":
            return special.chdtrc(self.df[0], value)
        if self.distribution == "F":
            return special.fdtrc(self.df[0], self.df[1], value)
        return special.betaincc(self.df[0] / 2, self.df[1] / 2, np.minimum(value, 1))

    def describe(self) -> str:
        return f"{self.distribution} on {' and '.join(map(text.number, self.df))} df"


def t_squared(p: int, df: float, factor: float = 1.0) -> Null:
    """`factor` times the statistic is Hotelling's T², from a covariance on `df` degrees."""
    return Null("F", (p, df - p + 1), factor * (df - p + 1) / (df * p))
