"""The reweighted minimum covariance determinant, with the weights of Cerioli (2010)."""

import math

import numpy as np

from qfcore._base.types import Mask
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, estimate_of
from qfcore._samples.robust.concentration import CENTRAL, Core, concentrate, cores_from
from qfcore._samples.robust.shared import chi_squared_quantile, kept_variance, tightness, whitener
from qfcore._samples.robust.start import FEWER_ROWS, outlyingness, rough_distances, standardized
from qfcore._samples.robust.trimming import n_kept
from qfcore._samples.tables.table import Table

_KEPT = 0.975  # the share of a normal sample that the reweighting takes back


def mcd(table: Table, *, trim: float = 0.5, max_iter: int = 500) -> RobustMoments:
    (x, z, center), (n, p) = standardized(table, FEWER_ROWS), table.values.shape
    rankings, count = outlyingness(z) + rough_distances(z), _core_size(len(x), p, trim)
    core = min(cores_from(table, x, rankings, center, count, max_iter), key=Core.volume)
    if len(x) < n:
        count = _core_size(n, p, trim)
        core = concentrate(table, table.values, core.mean, core.cov, count, max_iter)
    weights = _reweighted(table, core).astype(float)
    mean, cov = weighted_moments(table.values, weights, core.mean)
    cov *= tightness(p, _KEPT) * weights.sum() / (weights.sum() - 1)
    whitener(cov, table, CENTRAL)  # the rows taken back may be tied where the core was not
    estimator = Estimator("mcd", kept_variance(p, _KEPT), kept_variance(p, _KEPT, 2))
    return estimate_of(table, mean, cov, estimator, weights, core.n_iter, core.converged)


def _core_size(n: int, p: int, trim: float) -> int:
    """With fewer than (n + p + 1) / 2 rows, a core would resist fewer outliers, not more."""
    return max(n_kept(n, trim) * (trim < 0.5), (n + p + 1) // 2)


def _reweighted(table: Table, core: Core) -> Mask:
    """The rows within the bound of Hardin and Rocke (2005), for a core that was chosen as tight."""
    from scipy import special

    (n, p), count = (len(core.weights), table.p), round(core.weights.sum())
    if (df := core_df(n, p, count / n)) <= p - 1:
        return np.ones(len(table.values), bool)
    bound = df * p / (df - p + 1) * special.fdtri(p, df - p + 1, _KEPT)
    bound *= tightness(p, count / n) * count / (count - 1)
    return np.asarray(core.squares(table, table.values) <= bound)


def core_df(n: int, p: int, share: float) -> float:
    """Of the Wishart matrix whose diagonal varies as much as that of a core, in normal data.

    A core's shape has the efficiency of trimming. Its size is a trimmed mean of squared distances,
    which varies as their Winsorized values do. Hardin and Rocke (2005) correct this for finite n.
    """
    if share == 1:
        return n - 1
    edge, inner, fourth = (
        chi_squared_quantile(p, share),
        *(kept_variance(p, share, k) for k in (1, 2)),
    )
    first, second = p * inner + (1 - share) * edge, p * (p + 2) * fourth + (1 - share) * edge**2
    df = 2 * n / (2 * (1 - 1 / p) / fourth + (second - first**2) / (p * inner) ** 2)
    return min(float(df) * math.exp(0.725 - 0.00663 * p - 0.078 * math.log(n)), n - 1)
