"""The shrinkage estimate of Schäfer and Strimmer (2005)."""

import numpy as np

from qfcore._base.types import Floats
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, estimate_of
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.robust.shared import check_spread
from qfcore._samples.tables.low_rank import LowRank
from qfcore._samples.tables.table import Table

_LEAST_INTENSITY = 1e-8  # below which a matrix is all but singular, and is checked as any other


def shrunk(table: Table) -> RobustMoments:
    """Correlations move towards zero, and variances towards their median.

    Each moves by the share of its squared distance from that target that is sampling variance.
    """
    n, p = table.values.shape
    if p > n:
        with np.errstate(over="ignore", invalid="ignore"):  # reported as out of range
            z = centred(table.values)
        mean, cov = table.values[0] - z[0], None
        sd = spread_about(z, mean, table)
    else:
        classical = summarize(table)
        mean, cov = classical.mean, classical.cov
        z, sd = table.values - mean, np.sqrt(cov.diagonal())
        check_spread(sd, table)
    found, intensities = shrunk_products(z, sd, cov)
    return estimate_of(table, mean, found, Estimator("shrinkage"), shrinkage=intensities)


def spread_about(z: Floats, center: Floats, table: Table) -> Floats:
    """The standard deviations of these deviations, none of which may be only rounding."""
    reach = np.maximum(z.max(axis=0), -z.min(axis=0))
    check_spread(np.where(reach <= 2 * ROUNDING * np.abs(center), 0, reach), table)
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", z, z) / (len(z) - 1)))


def shrunk_products(
    z: Floats, sd: Floats, cov: Floats | None = None
) -> tuple[Floats | LowRank, tuple[float, float]]:
    """Of deviations, which this overwrites. It is `LowRank` if there are more columns than rows."""
    n, p = z.shape
    z /= sd
    if p > n:
        signal = max(float(((z @ z.T) ** 2).sum()) / (n - 1) ** 2 - p, 0)
    else:
        corr = z.T @ z / (n - 1) if cov is None else cov / sd / sd[:, None]
        np.fill_diagonal(corr, 0)
        signal = float((corr**2).sum())
    squares, factor = z * z, n / (n - 1) ** 3
    fourths = np.einsum("ij,ij->j", squares, squares)

    products = (squares.sum(axis=1) ** 2).sum() - fourths.sum()
    toward_zero = _intensity(factor * (products - (n - 1) ** 2 / n * signal), signal)
    relative = (sd / sd.max()) ** 2
    noise = factor * relative**2 @ (fourths - (n - 1) ** 2 / n)
    toward_median = _intensity(noise, float(((relative - np.median(relative)) ** 2).sum()))

    sd = np.sqrt((1 - toward_median) * sd**2 + toward_median * np.median(sd**2))
    intensities = toward_zero, toward_median
    if p > n:
        z *= sd * np.sqrt((1 - toward_zero) / (n - 1))
        found = LowRank(toward_zero * sd**2, z)
        return found if toward_zero > _LEAST_INTENSITY else found.dense(), intensities
    corr = (1 - toward_zero) * (corr + corr.T) / 2 + np.eye(p)
    return corr * np.outer(sd, sd), intensities


def _intensity(noise: float, signal: float) -> float:
    return min(max(float(noise) / signal, 0.0), 1.0) if signal else 1.0
