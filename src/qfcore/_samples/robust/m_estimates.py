"""The m-estimates of Maronna and of Huber (Gnanadesikan, 1997, eq. 75a to 75c)."""

from collections.abc import Callable

import numpy as np

from qfcore._base.errors import modified_error
from qfcore._base.results.records import Record
from qfcore._base.types import Floats
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, estimate_of
from qfcore._samples.robust.shared import (
    check_spread,
    chi_squared_quantile,
    distances,
    kept_variance,
    median_and_spread,
    whitener,
)
from qfcore._samples.tables.table import Table

Weight = Callable[[Floats], Floats]  # of squared distances

T_DF, HUBER_TRIM = 5.0, 0.1


def t_estimate(
    table: Table, *, df: float = T_DF, tol: float = 1e-9, max_iter: int = 1000
) -> RobustMoments:
    def weight(squares: Floats) -> Floats:
        return (table.p + df) / (df + squares)

    estimator = _at_the_normal("t", table.p, weight, weight)
    found = _iterate(table, estimator, weight, None, tol, max_iter)
    checksum = table.checksum()

    def script() -> Record:
        if table.checksum() != checksum:
            raise modified_error(table.argument)
        return {"rows": table.values, "df": df}

    return found._replace(_script=script)


def huber_constants(p: int, trim: float) -> tuple[float, float]:
    """The squared radius, and the divisor that makes the covariance right for normal data."""
    edge = min(float(chi_squared_quantile(p, 1 - trim)), 1e300)
    return edge, kept_variance(p, 1 - trim) + trim * edge / p


def huber(
    table: Table, *, trim: float = HUBER_TRIM, tol: float = 1e-9, max_iter: int = 1000
) -> RobustMoments:
    p = table.p
    edge, beta = huber_constants(p, trim)

    def for_mean(squares: Floats) -> Floats:
        return np.sqrt(edge / np.maximum(squares, edge))

    def for_cov(squares: Floats) -> Floats:
        return edge / np.maximum(squares, edge) / beta

    estimator = _at_the_normal("huber", p, for_mean, for_cov)._replace(bias=1.0)
    return _iterate(table, estimator, for_mean, for_cov, tol, max_iter)


def _iterate(
    table: Table,
    estimator: Estimator,
    for_mean: Weight,
    for_cov: Weight | None,
    tol: float,
    max_iter: int,
) -> RobustMoments:
    """With one weight for both, it averages 1 at the answer, and dividing by its sum is faster."""
    x, which = table.values, "the weighted rows of"
    mean, spread = median_and_spread(x)
    check_spread(spread, table)
    matrix, identity = np.diag(1 / spread), np.eye(table.p)
    # A mean far from zero cannot settle to better than its own rounding.
    resolution = np.finfo(float).eps * np.abs(mean)
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        squares = distances(x, mean, matrix)
        weights, before = for_mean(squares), mean
        mean, cov = weighted_moments(x, weights, before)
        if for_cov:
            own = for_cov(squares)
            middle, cov = weighted_moments(x, own, before)
            cov = (cov + np.outer(middle - mean, middle - mean)) * own.mean()
        change = max(
            np.abs(matrix @ (mean - before)).max(), np.abs(matrix @ cov @ matrix.T - identity).max()
        )
        noise = (np.abs(matrix) @ resolution).max() + 1e-15 * (
            np.abs(matrix) @ np.sqrt(cov.diagonal())
        ).max() ** 2
        matrix = whitener(cov, table, which)
        if converged := bool(change <= max(tol, noise)):
            break
    return estimate_of(table, mean, cov, estimator, weights, n_iter, converged)


def _at_the_normal(method: str, p: int, for_mean: Weight, for_cov: Weight) -> Estimator:
    """Asymptotic efficiencies, as means over the quantiles of chi-squared."""
    s = chi_squared_quantile(p, (np.arange(512) + 0.5) / 512)
    s *= p / s.mean()
    bias = 1.0
    for _ in range(100):
        bias = float(np.average(s, weights=for_cov(s / bias)) / p)
    w, u = for_mean(s / bias), for_cov(s / bias)
    mean = (w @ s) ** 2 / (w**2 @ s) / s.sum()
    cov = (u @ s**2) ** 2 / (u**2 @ s**2) / (s @ s)
    return Estimator(method, float(mean), float(cov), bias)
