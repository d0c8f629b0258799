"""The shrinkage estimate of Schäfer and Strimmer (2005)."""

import numpy as np

from qfcore._base.types import Floats
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.least_squares import center_columns
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.robust.shared import check_scales
from qfcore._samples.tables.table import LowRank, Table

_MIN_INTENSITY = 1e-8  # below which a matrix is all but singular, and is checked as any other


def shrinkage_estimate(table: Table) -> RobustMoments:
    """Shrink the correlations towards zero, and the variances towards their median.

    Each moves by the share of its squared distance from that target that is sampling variance.
    """
    n, p = table.values.shape
    if p > n:
        with np.errstate(over="ignore", invalid="ignore"):  # reported as out of range
            z = center_columns(table.values)
        mean, cov = table.values[0] - z[0], None
        sd = checked_sd(z, mean, table)
    else:
        classical = summarize(table)
        mean, cov = classical.mean, classical.cov
        z, sd = table.values - mean, np.sqrt(cov.diagonal())
        check_scales(sd, table)
    estimate, intensities = shrinkage_covariance(z, sd, cov)
    return new_robust_moments(table, mean, estimate, Estimator("shrinkage"), shrinkage=intensities)


def checked_sd(z: Floats, center: Floats, table: Table) -> Floats:
    """Return the sd of each column of z, centred at `center`; raise if one is only rounding."""
    largest = np.maximum(z.max(axis=0), -z.min(axis=0))
    check_scales(np.where(largest <= 2 * ROUNDING * np.abs(center), 0, largest), table)
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", z, z) / (len(z) - 1)))


def shrinkage_covariance(
    z: Floats, sd: Floats, cov: Floats | None = None
) -> tuple[Floats | LowRank, tuple[float, float]]:
    """Return the shrunk covariance of centred rows z, and two intensities. z is overwritten.

    The intensities say how far the correlations moved to zero, and the variances to their median.
    With more columns than rows, the matrix may be `LowRank`. A classical `cov` saves computing it.
    """
    n, p = z.shape
    z /= sd
    # The signal is the sum of the squared correlations off the diagonal.
    if p > n:
        signal = max(float(((z @ z.T) ** 2).sum()) / (n - 1) ** 2 - p, 0)
    else:
        corr = z.T @ z / (n - 1) if cov is None else cov / sd / sd[:, None]
        np.fill_diagonal(corr, 0)
        signal = float((corr**2).sum())
    squares, factor = z * z, n / (n - 1) ** 3
    fourth_powers = np.einsum("ij,ij->j", squares, squares)

    products = (squares.sum(axis=1) ** 2).sum() - fourth_powers.sum()
    toward_zero = _intensity(factor * (products - (n - 1) ** 2 / n * signal), signal)
    variances = (sd / sd.max()) ** 2  # relative ones, whose squares cannot overflow
    noise = factor * variances**2 @ (fourth_powers - (n - 1) ** 2 / n)
    toward_median = _intensity(noise, float(((variances - np.median(variances)) ** 2).sum()))

    sd = np.sqrt((1 - toward_median) * sd**2 + toward_median * np.median(sd**2))
    intensities = toward_zero, toward_median
    if p > n:
        z *= sd * np.sqrt((1 - toward_zero) / (n - 1))
        low_rank = LowRank(toward_zero * sd**2, z)
        return low_rank if toward_zero > _MIN_INTENSITY else low_rank.dense(), intensities
    corr = (1 - toward_zero) * (corr + corr.T) / 2 + np.eye(p)
    return corr * np.outer(sd, sd), intensities


def _intensity(variance: float, squared_gap: float) -> float:
    """Return how far to shrink, from 0 to 1: sampling variance over squared gap to the target."""
    return min(max(float(variance) / squared_gap, 0.0), 1.0) if squared_gap else 1.0
