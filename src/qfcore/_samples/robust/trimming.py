"""Ellipsoidal trimming of rows, and of their differences (Gnanadesikan, 1997, eq. 74 and 75)."""

import math

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, estimate_of
from qfcore._samples.robust.concentration import concentrate, farthest_core
from qfcore._samples.robust.shared import check_pairs, kept_variance, tightness
from qfcore._samples.robust.start import outlyingness, standardized
from qfcore._samples.tables.table import Table


def n_kept(n: int, trim: float) -> int:
    return n - math.floor(n * trim + 1e-9)


def _estimator(method: str, p: int, trim: float) -> Estimator:
    return Estimator(method, kept_variance(p, 1 - trim), kept_variance(p, 1 - trim, 2))


def trimmed(table: Table, *, trim: float = 0.25, max_iter: int = 500) -> RobustMoments:
    (n, p), count = table.values.shape, n_kept(len(table.values), trim)
    if count <= p:
        raise SingularCovarianceError(
            f"too few rows in {table.argument}: trimming leaves {count} of {n}, but p = {p} needs "
            f"at least {p + 1}; use fewer variables, or the method 't', which trims none"
        )
    x, z, center = standardized(table)
    start = farthest_core(table, x, outlyingness(z), center, n_kept(len(x), trim), max_iter)
    core = concentrate(table, table.values, start.mean, start.cov, count, max_iter)
    cov, estimator = core.cov * tightness(p, count / n), _estimator("trimmed", p, trim)
    return estimate_of(table, core.mean, cov, estimator, core.weights, core.n_iter, core.converged)


def differences_of(x: Floats) -> Floats:
    n, p = x.shape
    require_memory(math.comb(n, 2) * (8 * p + 40), f"the differences of {n:,} rows")
    differences, done = np.empty((math.comb(n, 2), p)), 0
    for i in range(n - 1):
        np.subtract(x[i + 1 :], x[i], out=differences[done : done + n - 1 - i])
        done += n - 1 - i
    return differences


def pair_trimmed(table: Table, *, trim: float = 0.4375, max_iter: int = 500) -> RobustMoments:
    check_pairs(table, "method='pair-trimmed'")
    p = table.p
    # The share of rows whose pairs make up `trim`.
    start = trimmed(table, trim=(share := 1 - math.sqrt(1 - trim)), max_iter=max_iter)
    differences = differences_of(table.values)
    n_pairs = len(differences)
    count = n_kept(n_pairs, trim)
    _, cov, _, n_iter, converged = concentrate(
        table, differences, np.zeros(p), start.cov, count, max_iter, move=False
    )
    cov *= tightness(p, count / n_pairs) / 2
    # P-values take the efficiency of trimming rows, for want of that of pairs.
    estimator = _estimator("pair-trimmed", p, share)
    return estimate_of(
        table, start.mean, cov, estimator, None, n_iter, converged and start.converged
    )
