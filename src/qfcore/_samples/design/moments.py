"""The moments of rows under a design, and how many independent rows they are worth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._samples.design.design import Codes, Design, sum_by_unit
from qfcore._samples.design.incomplete import maximum_likelihood, warn_unless_converged
from qfcore._samples.design.serial import autocorrelations, persistence
from qfcore._samples.linalg.precision import rounding_noise
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import EffectiveSize, Moments, new_moments
from qfcore._samples.moments.robust import new_robust_moments
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.tables.table import Table


def design_moments(design: Design, table: Table, options: Mapping[str, Any]) -> Moments:
    """Return the classical moments under a design. `options` tune the EM algorithm.

    The covariance is that of R's ``cov.wt``, whose divisor is n - 1 for equal weights.
    """
    shares = design.shares(len(table.values))
    divisor = float(shares @ (1 - shares)) or 1.0
    if design.incomplete:
        fit = maximum_likelihood(table, shares, **options)
        warn_unless_converged(fit, table.argument)
        return new_robust_moments(table, fit.mean, fit.cov / divisor, None, None, *fit[2:])
    if design.weights is None:
        return summarize(table)
    return _moments_by_shares(table, shares, divisor, len(shares))


def repeated_moments(table: Table, counts: Codes) -> Moments:
    """Return the moments of rows that are repeated by their counts, without writing them out."""
    n = int(counts.sum())
    return _moments_by_shares(table, counts / n, (n - 1) / n or 1.0, n)


def _moments_by_shares(table: Table, shares: Floats, divisor: float, n: int) -> Moments:
    """Return moments for n rows from weights that sum to 1. `divisor` unbiases the covariance."""
    summarize(table)  # for its checks of range
    mean, cov = weighted_moments(table.values, shares, table.values[shares.argmax()].copy())
    cov = cov / divisor
    noise = rounding_noise(mean, cov, table.precision)
    return new_moments(Moments, table.names, n, 0, mean, 0.0, cov, noise)


def with_effective_size(moments: Moments, design: Design, table: Table) -> Moments:
    """Attach how many independent, complete rows of equal weight the moments are worth."""
    if not design.features:
        return moments
    shares, seen = design.shares(len(table.values)), ~np.isnan(table.values)
    # The variances of a mean and of a covariance, if a row's is 1. Dependence inflates them.
    iid_var = mean_var = cov_var = float(shares @ shares)
    if design.is_dependent:
        z = np.where(seen, table.values - moments.mean, 0)
        z /= np.where((sd := np.sqrt(shares @ z**2)) > 0, sd, 1)
    if (units := design.units()) is not None:
        totals = sum_by_unit(units, shares)
        # An intraclass correlation (icc) of 1 would add `excess` to them.
        if (excess := float(totals @ totals) - iid_var) > 0:
            sums = sum_by_unit(units, z * shares[:, None]) ** 2
            variances = (sums / np.maximum(1 - totals, 1e-10)[:, None]).sum(axis=0)
            by_variable = np.clip((variances - iid_var) / excess, 0, 1)
            icc = float(by_variable.mean()) if len(sums) > 1 else 1
            mean_var, cov_var = iid_var + icc * excess, iid_var + icc**2 * excess
    elif design.serial:
        steps = np.tile(persistence(z), (min(len(z), 200) - 1, 1))
        steps[:1] = autocorrelations(z, 1)
        by_lag = np.cumprod(steps, axis=0).mean(axis=1)
        mean_var = iid_var * max(1, 1 + 2 * by_lag.sum())
        cov_var = iid_var * (1 + 2 * by_lag @ by_lag)
    seen_share = float(shares @ seen.mean(axis=1))
    bias = (1 - min(mean_var, 1)) / (1 - iid_var) if iid_var < 1 else 0.0
    size = EffectiveSize(design.features, seen_share / mean_var, seen_share**2 / cov_var - 1, bias)
    return moments._replace(_effective_size=size)
