"""The shrinkage estimate of Schäfer and Strimmer (2005)."""

import numpy as np

from qfcore._moments.moments import Estimator
from qfcore._moments.robust import RobustMoments, estimate_of
from qfcore._moments.summarize import summarize
from qfcore._robust.shared import check_spread
from qfcore._tables.table import Table


def shrunk(table: Table) -> RobustMoments:
    """Correlations move towards zero, and variances towards their median.

    Each moves by the share of its squared distance from that target that is sampling variance.
    """
    n, p = table.values.shape
    classical = summarize(table)
    mean, cov = classical.mean, classical.cov
    sd = np.sqrt(cov.diagonal())
    check_spread(sd, table)
    corr = cov / sd / sd[:, None]
    np.fill_diagonal(corr, 0)
    squares = ((table.values - mean) / sd) ** 2
    fourths = (squares**2).sum(axis=0)
    factor, signal = n / (n - 1) ** 3, float((corr**2).sum())

    products = (squares.sum(axis=1) ** 2).sum() - fourths.sum()
    toward_zero = _intensity(factor * (products - (n - 1) ** 2 / n * signal), signal)
    relative = (sd / sd.max()) ** 2
    noise = factor * relative**2 @ (fourths - (n - 1) ** 2 / n)
    toward_median = _intensity(noise, float(((relative - np.median(relative)) ** 2).sum()))

    sd = np.sqrt((1 - toward_median) * sd**2 + toward_median * np.median(sd**2))
    corr = (1 - toward_zero) * (corr + corr.T) / 2 + np.eye(p)
    return estimate_of(
        table,
        mean,
        corr * np.outer(sd, sd),
        Estimator("shrinkage"),
        shrinkage=(toward_zero, toward_median),
    )


def _intensity(noise: float, signal: float) -> float:
    return min(max(float(noise) / signal, 0.0), 1.0) if signal else 1.0
