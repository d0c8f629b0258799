"""The moments of rows under a design, and how many independent rows they are worth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._samples.design.design import Codes, Design, sums_by
from qfcore._samples.design.incomplete import maximum_likelihood, warn_unless_converged
from qfcore._samples.design.serial import autocorrelations, persistence
from qfcore._samples.linalg.precision import noise_of
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import EffectiveSize, Moments, new_moments
from qfcore._samples.moments.robust import estimate_of
from qfcore._samples.moments.summarize import summarize
from qfcore._samples.tables.table import Table


def moments_under(design: Design, table: Table, options: Mapping[str, Any]) -> Moments:
    """The covariance is that of R's ``cov.wt``, whose divisor is n - 1 for equal weights."""
    shares = design.shares(len(table.values))
    divisor = float(shares @ (1 - shares)) or 1.0
    if design.incomplete:
        found = maximum_likelihood(table, shares, **options)
        warn_unless_converged(found, table.argument)
        return estimate_of(table, found.mean, found.cov / divisor, None, None, *found[2:])
    if design.weights is None:
        return summarize(table)
    return _weighted(table, shares, divisor, len(shares))


def repeated_moments(table: Table, counts: Codes) -> Moments:
    """Of each row so many times, without writing them out."""
    n = int(counts.sum())
    return _weighted(table, counts / n, (n - 1) / n or 1.0, n)


def _weighted(table: Table, shares: Floats, divisor: float, n: int) -> Moments:
    summarize(table)  # for its checks of range
    mean, cov = weighted_moments(table.values, shares, table.values[shares.argmax()].copy())
    cov = cov / divisor
    noise = noise_of(mean, cov, table.precision)
    return new_moments(Moments, table.names, n, 0, mean, 0.0, cov, noise)


def with_effective_size(moments: Moments, design: Design, table: Table) -> Moments:
    """Marks moments that are not those of independent, complete rows of equal weight."""
    if not design.features:
        return moments
    shares, seen = design.shares(len(table.values)), ~np.isnan(table.values)
    # The variances of a mean and of a covariance, if a row's is 1.
    alone = of_mean = of_cov = float(shares @ shares)
    if design.is_dependent:
        z = np.where(seen, table.values - moments.mean, 0)
        z /= np.where((sd := np.sqrt(shares @ z**2)) > 0, sd, 1)
    if (units := design.units()) is not None:
        totals = sums_by(units, shares)
        if (room := float(totals @ totals) - alone) > 0:
            sums = sums_by(units, z * shares[:, None]) ** 2
            variances = (sums / np.maximum(1 - totals, 1e-10)[:, None]).sum(axis=0)
            alike = float(np.clip((variances - alone) / room, 0, 1).mean()) if len(sums) > 1 else 1
            of_mean, of_cov = alone + alike * room, alone + alike**2 * room
    elif design.serial:
        steps = np.tile(persistence(z), (min(len(z), 200) - 1, 1))
        steps[:1] = autocorrelations(z, 1)
        by_lag = np.cumprod(steps, axis=0).mean(axis=1)
        of_mean, of_cov = alone * max(1, 1 + 2 * by_lag.sum()), alone * (1 + 2 * by_lag @ by_lag)
    present = float(shares @ seen.mean(axis=1))
    bias = (1 - min(of_mean, 1)) / (1 - alone) if alone < 1 else 0.0
    worth = EffectiveSize(design.features, present / of_mean, present**2 / of_cov - 1, bias)
    return moments._replace(_effective_size=worth)
