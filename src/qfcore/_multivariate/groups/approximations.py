"""The F approximations to the statistics of a multivariate analysis of variance."""

import numpy as np

from qfcore._base.types import Floats
from qfcore._partition.null_distribution import NullDistribution


def four_tests(roots: Floats, p: int, q: int, df: int) -> Floats:
    """Each statistic with its F approximation, for p responses and q and df degrees of freedom."""
    from scipy import special

    s, wide = min(p, q), max(p, q)
    pillai, trace, log_ratio = (roots / (1 + roots)).sum(), roots.sum(), np.log1p(roots).sum()
    rao = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    # Each line: the statistic, F times df1 / df2, and the degrees of freedom.
    value, odds, df1, df2 = np.array(
        [
            (pillai, pillai / (1 / (1 + roots)).sum(), p * q, s * (df - p + s)),
            (
                np.exp(-log_ratio),
                np.expm1(log_ratio / rao),
                p * q,
                (df - (p - q + 1) / 2) * rao - p * q / 2 + 1,
            ),
            (trace, trace / s, p * q, s * (df - p - 1) + 2),
            (roots[0], roots[0], wide, df - wide + q),
        ]
    ).T
    df2[df2 <= 0] = np.nan
    f = odds * df2 / df1
    return np.column_stack([value, f, df1, df2, special.fdtrc(df1, df2, f)])


def mckeon_null(p: int, q: int, df: int) -> NullDistribution | None:
    """The multiple of F that has the mean and variance of the Hotelling-Lawley trace."""
    if (spare := df - p - 1) <= 0:
        return None
    inverse = (spare + 1) * (spare - 2) / ((p + spare) * (q + spare))
    df2 = 4 + (p * q + 2) * inverse / (1 - inverse)
    return NullDistribution("F", (p * q, df2), spare / (p * q) * df2 / (df2 - 2), True)
