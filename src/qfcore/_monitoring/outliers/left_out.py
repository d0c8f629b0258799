"""Outliers among rows of many variables: each is measured from the shrunk moments of the others.

With more variables than rows, a row that is in the estimate is always near it. Distances from the
others are judged against each other, as a + b χ²(h): their mean and variance give a and b, and the
shape of their components' covariance gives h (Imhof, 1961), which the code calls `shape`.
"""

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats, Mask
from qfcore._partition.scoring import compute_components
from qfcore._partition.transformation import CorrMax
from qfcore._samples.moments.robust import RobustMoments
from qfcore._samples.robust.shrinkage import shrinkage_estimate
from qfcore._samples.tables.table import Table

MIN_ROWS = 8
_MAX_ROUNDS, _MAX_FOLDS = 5, 4
_MAX_SHAPE = 200
# The distances share one estimate, which skews them more than h says. Both set by simulation.
_SHAPE_DIVISOR, _ROWS_FOR_SHAPE = 4, 30
_KURTOSIS = 6
_MAX_OUTLIER_SHARE = 0.3


def leave_one_out(
    table: Table, model: CorrMax, level: float
) -> tuple[Floats, Floats, float, RobustMoments]:
    """Judge each row by the others, and repeat without any outliers, which blur the distances.

    Return each row's components and p-value, the cutoff, and the moments of the rows kept.
    """
    n = len(table.values)
    inside = np.ones(n, bool)
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        reference, w, d2 = _score_each_from_others(table, inside, model)
        pvalues, cutoff = _test_distances(d2, _estimate_shape(table.only(inside), model), level)
        kept = inside & (pvalues >= level / n)
        if not rounds_left or kept.sum() == inside.sum() or kept.sum() < MIN_ROWS:
            break
        inside = kept
    return w, pvalues, cutoff, reference._replace(weights=1.0 * inside)


def _fit_and_score(fitted: Table, scored: Table, model: CorrMax) -> tuple[RobustMoments, Floats]:
    """Return the shrunk moments of one table, and the components of the other's rows from them."""
    moments = shrinkage_estimate(fitted)
    cov = moments._covariance(f"the shrunk covariance matrix of {fitted.argument}", True)
    return moments, compute_components(scored, moments.mean, model._for_covariance(cov))


def _score_each_from_others(
    table: Table, inside: Mask, model: CorrMax
) -> tuple[RobustMoments, Floats, Floats]:
    """Return the moments of the rows `inside`, each row's components from the others, and its D².

    Leaving a row out changes the shrinkage and all the variances together, which moves its own
    distance by more than chance does. So each D² is rescaled by its covariance's determinant.
    """
    reference, w = _fit_and_score(table.only(inside), table, model)
    log_dets = np.full(len(w), common := _log_determinant(reference))
    for i in np.flatnonzero(inside).tolist():
        others = table.only(inside & (np.arange(len(inside)) != i))
        others = others._replace(argument=f"{table.argument} without its row {i}")
        moments, w[[i]] = _fit_and_score(others, table.only([i]), model)
        log_dets[i] = _log_determinant(moments)
    return reference, w, (w * w).sum(axis=1) * np.exp((log_dets - common) / table.p)


def _log_determinant(moments: RobustMoments) -> float:
    if (cov := moments._low_rank) is None:
        return float(np.linalg.slogdet(moments.cov)[1])
    inner = cov.factor / cov.diagonal @ cov.factor.T
    return float(np.log(cov.diagonal).sum() + np.linalg.slogdet(np.eye(len(inner)) + inner)[1])


def _estimate_shape(table: Table, model: CorrMax) -> float:
    """Estimate h = tr(B²)³ / tr(B³)² cautiously, for the covariance B of a new row's components.

    Rows that are held out together are independent, so their inner products estimate both traces.
    """
    n, traces = len(table.values), []
    folds = np.arange(n) % min(_MAX_FOLDS, n // 3)
    for k in range(folds.max() + 1):
        try:
            w = _fit_and_score(table.only(folds != k), table.only(folds == k), model)[1][:500]
        except SingularCovarianceError:  # a variable that varies in this fold alone
            continue
        lengths = np.maximum(np.linalg.norm(w, axis=1), 1e-300)
        w *= np.minimum(1 / lengths, 0.5 / np.median(lengths))[:, None] * 2  # outliers drawn in
        products, m = w @ w.T, len(w)
        np.fill_diagonal(products, 0)
        squares, cubes = (products**2).sum(), (products @ products * products).sum()
        traces.append([squares / (m * (m - 1)), cubes / (m * (m - 1) * (m - 2))])
    second, third = np.mean(traces, axis=0) if traces else (1, 1)
    shape = min(second**3 / max(third, 1e-100) ** 2, _MAX_SHAPE) / _SHAPE_DIVISOR
    return max(1.0, float(shape ** min(1, (n - MIN_ROWS) / _ROWS_FOR_SHAPE)))


def _test_distances(d2: Floats, shape: float, level: float) -> tuple[Floats, float]:
    """Return each D²'s p-value and the cutoff, judged by the inliers of Rosner's (1983) test."""
    from scipy import optimize

    n, ordered = len(d2), np.sort(d2)
    m, alpha = n, level / n
    for k in range(n - 1, max(n - 1 - int(_MAX_OUTLIER_SHARE * n), MIN_ROWS - 3), -1):
        if _upper_tail((ordered[k] - ordered[:k].mean()) / _sd(ordered[:k]), k, shape) < alpha:
            m = k
    inlier, center, sd = d2 <= ordered[m - 1], ordered[:m].mean(), _sd(ordered[:m])
    # Each inlier is studentised by the mean and variance of the others.
    excess, scatter = d2 - center, (m - 1) * sd**2
    excess[inlier] *= m / (m - 1)
    scatters = np.maximum(scatter - inlier * excess**2 * (m - 1) / m, 1e-16 * scatter)
    t = excess / np.sqrt(scatters / (m - 1 - inlier))
    pvalues = np.array([_upper_tail(*pair, shape) for pair in zip(t, m - inlier, strict=True)])
    root = optimize.brentq(lambda x: _upper_tail(np.expm1(x), m, shape) - alpha, -1, 40)
    return pvalues, float(center + np.expm1(root) * sd)


def _sd(ordered: Floats) -> float:
    """Return the standard deviation of ascending values, kept above their rounding error."""
    return max(float(ordered.std(ddof=1)), 1e-12 * float(ordered[-1]), 1e-150)


def _upper_tail(t: float, m: int, shape: float) -> float:
    """Return the chance that a new a + b χ²(shape) value is over t SDs above m others' mean."""
    from scipy import special

    df = (m - 1) / (1 + _KURTOSIS / shape)  # of the variance of skewed values
    log_sd = np.linspace(-60 / np.sqrt(df), 6 / np.sqrt(df), 600)  # the grid to integrate over
    density = np.exp(df * (log_sd - np.expm1(2 * log_sd) / 2))
    threshold = shape + np.sqrt(2 * shape * m / (m + 1)) * t * np.exp(log_sd)
    return float(special.chdtrc(shape, np.maximum(threshold, 0)) @ density / density.sum())
