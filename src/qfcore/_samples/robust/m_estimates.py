"""The m-estimates of Maronna and of Huber (Gnanadesikan, 1997, eq. 75a to 75c)."""

from collections.abc import Callable

import numpy as np

from qfcore._base.messages import modified_error
from qfcore._base.results.records import Record
from qfcore._base.types import Floats
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, new_robust_moments
from qfcore._samples.robust.shared import (
    check_scales,
    checked_whitener,
    chi_squared_quantile,
    median_and_mad,
    squared_mahalanobis,
    truncated_moment,
)
from qfcore._samples.tables.table import Table

WeightFunction = Callable[[Floats], Floats]  # of squared distances

T_DF, HUBER_TRIM = 5.0, 0.1


def t_estimate(
    table: Table, *, df: float = T_DF, tol: float = 1e-9, max_iter: int = 1000
) -> RobustMoments:
    """Fit a multivariate t distribution with `df` degrees of freedom by maximum likelihood."""

    def weight(squares: Floats) -> Floats:
        return (table.p + df) / (df + squares)

    estimator = _efficiency_at_normal("t", table.p, weight, weight)
    estimate = _reweight(table, estimator, weight, None, tol, max_iter)
    checksum = table.checksum()

    def script() -> Record:
        """Return the input of the R script that checks the fit; raise if the rows have changed."""
        if table.checksum() != checksum:
            raise modified_error(table.argument)
        return {"rows": table.values, "df": df}

    return estimate._replace(_script=script)


def huber_constants(p: int, trim: float) -> tuple[float, float]:
    """Return the squared distance past which rows lose weight, and the covariance's divisor."""
    cutoff = min(float(chi_squared_quantile(p, 1 - trim)), 1e300)
    return cutoff, truncated_moment(p, 1 - trim) + trim * cutoff / p


def huber(
    table: Table, *, trim: float = HUBER_TRIM, tol: float = 1e-9, max_iter: int = 1000
) -> RobustMoments:
    """Fit Huber's estimate, which downweights the outermost share `trim` of normal data."""
    p = table.p
    cutoff, beta = huber_constants(p, trim)

    def mean_weight(squares: Floats) -> Floats:
        return np.sqrt(cutoff / np.maximum(squares, cutoff))

    def cov_weight(squares: Floats) -> Floats:
        return cutoff / np.maximum(squares, cutoff) / beta

    estimator = _efficiency_at_normal("huber", p, mean_weight, cov_weight)._replace(bias=1.0)
    return _reweight(table, estimator, mean_weight, cov_weight, tol, max_iter)


def _reweight(
    table: Table,
    estimator: Estimator,
    mean_weight: WeightFunction,
    cov_weight: WeightFunction | None,
    tol: float,
    max_iter: int,
) -> RobustMoments:
    """Reweight the rows by their distances, and estimate again, until the moments settle.

    With no `cov_weight`, the mean's weights serve for both. They then average 1 at the answer, so
    the covariance can be divided by their sum, which converges faster.
    """
    x = table.values
    mean, scales = median_and_mad(x)
    check_scales(scales, table)
    matrix, identity = np.diag(1 / scales), np.eye(table.p)
    # A mean far from zero cannot settle to better than its own rounding.
    resolution = np.finfo(float).eps * np.abs(mean)
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        squares = squared_mahalanobis(x, mean, matrix)
        weights, previous = mean_weight(squares), mean
        mean, cov = weighted_moments(x, weights, previous)
        if cov_weight:
            cov_weights = cov_weight(squares)
            center, cov = weighted_moments(x, cov_weights, previous)
            cov = (cov + np.outer(center - mean, center - mean)) * cov_weights.mean()
        mean_change = np.abs(matrix @ (mean - previous)).max()
        change = max(mean_change, np.abs(matrix @ cov @ matrix.T - identity).max())
        cov_noise = 1e-15 * (np.abs(matrix) @ np.sqrt(cov.diagonal())).max() ** 2
        noise = (np.abs(matrix) @ resolution).max() + cov_noise
        matrix = checked_whitener(cov, table, "the weighted rows of")
        if converged := bool(change <= max(tol, noise)):
            break
    return new_robust_moments(table, mean, cov, estimator, weights, n_iter, converged)


def _efficiency_at_normal(
    method: str, p: int, mean_weight: WeightFunction, cov_weight: WeightFunction
) -> Estimator:
    """Return the asymptotic efficiencies and bias, in normal data, of an m-estimate so weighted."""
    s = chi_squared_quantile(p, (np.arange(512) + 0.5) / 512)
    s *= p / s.mean()
    bias = 1.0
    for _ in range(100):
        bias = float(np.average(s, weights=cov_weight(s / bias)) / p)
    w, u = mean_weight(s / bias), cov_weight(s / bias)
    mean_efficiency = (w @ s) ** 2 / (w**2 @ s) / s.sum()
    cov_efficiency = (u @ s**2) ** 2 / (u**2 @ s**2) / (s @ s)
    return Estimator(method, float(mean_efficiency), float(cov_efficiency), bias)
