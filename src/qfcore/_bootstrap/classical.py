"""The classical quantiles and intervals, and the levels at which several intervals hold together.

The intervals are those of Davison and Hinkley (1997, Chapter 5), as in R's boot.ci.
"""

from statistics import NormalDist

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._bootstrap.draws import Draws
from qfcore._ext.selection import order_statistics

normal_cdf, normal_quantile = NormalDist().cdf, NormalDist().inv_cdf


def is_extreme(probability: float, n: int) -> bool:
    """Return whether a quantile rests on the smallest or the largest of n replicates."""
    return not 1 < (n + 1) * probability < n


def quantile(values: Floats, probability: float) -> Floats:
    """Return order statistic number (n + 1) * probability of each row.

    Between two order statistics it is interpolated on the scale of normal quantiles.
    """
    *shape, n = values.shape
    k, neighbours = int((n + 1) * probability), np.empty((*shape, 2))
    rows = np.ascontiguousarray(values).reshape(-1, n)
    order_statistics(rows, min(max(k, 1), n) - 1, neighbours.reshape(-1, 2))
    below, above = neighbours[..., 0], neighbours[..., 1]
    if not 1 <= k < n:
        return below
    start, end = normal_quantile(k / (n + 1)), normal_quantile((k + 1) / (n + 1))
    fraction = (normal_quantile(probability) - start) / (end - start)
    return np.array(below + fraction * (above - below))


def percentile_ends(values: Floats, level: float) -> Floats:
    """Return the percentile interval of each row, with its two ends along the first axis."""
    return np.array([quantile(values, (1 - level) / 2), quantile(values, (1 + level) / 2)])


def percentile_interval(draws: Draws, level: float, reflected: bool) -> Floats:
    """Return the percentile interval; or if `reflected` about the estimate, the basic interval."""
    ends = draws.ends_by_block(lambda block: percentile_ends(draws.values(block), level))
    return 2 * draws.estimate - ends[::-1] if reflected else ends


def normal_interval(draws: Draws, level: float) -> Floats:
    """Return the estimate less its bias, plus and minus z standard errors."""
    z = normal_quantile((1 + level) / 2) * np.array([[-1], [1]])

    def ends(block: slice) -> Floats:
        values = draws.values(block)
        sd = values.std(axis=1, ddof=1) if draws.n > 1 else np.nan
        return np.asarray(2 * draws.estimate[block] - values.mean(axis=1) + z * sd)

    return draws.ends_by_block(ends)


def bca_interval(draws: Draws, level: float, influence: Floats) -> tuple[Floats, Mask, float]:
    """Return the BCa ends, a mask of where percentile ends stand in, and the least tail area."""
    p, unadjusted = len(draws.estimate), [(1 - level) / 2, (1 + level) / 2]
    ends, fallback, min_tail = np.empty((2, p)), np.zeros(p, bool), 1.0
    influence = influence.reshape(-1, p)
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = influence / np.linalg.norm(influence, axis=0)
    for j, acceleration in enumerate(((scaled**3).sum(axis=0) / 6).tolist()):
        values, probabilities = draws.values(slice(j, j + 1))[0], unadjusted
        below = np.count_nonzero(values < draws.estimate[j]) / draws.n
        if 0 < below < 1 and np.isfinite(acceleration):
            bias = normal_quantile(below)
            shifted = [bias + normal_quantile(probability) for probability in unadjusted]
            # Past the pole of the adjustment, an end would jump to the other tail.
            if all(acceleration * z < 1 for z in shifted):
                probabilities = [normal_cdf(bias + z / (1 - acceleration * z)) for z in shifted]
        fallback[j] = probabilities is unadjusted
        ends[:, j] = [quantile(values, probability) for probability in probabilities]
        min_tail = min(min_tail, probabilities[0], 1 - probabilities[1])
    return ends, fallback, min_tail


def sidak_level(level: float, count: int) -> float:
    """Return the level that each of `count` intervals needs, for all to hold at `level`.

    Šidák's rule takes the components as independent and normal. Corr-max makes them nearly
    uncorrelated, and the rule is cautious whatever their correlation.
    """
    return float(level ** (1 / max(count, 1)))


def tukey_level(level: float, count: int) -> float:
    """Return the level that each difference of `count` values needs, for all to hold at `level`.

    This is Tukey's rule, from the distribution of the range of `count` independent normal values.
    """
    from scipy import optimize, special

    if count <= 2:
        return level
    lowest = np.linspace(-12, 8, 2001)  # a grid on which to integrate over the smallest value
    density = count * np.exp(-(lowest**2) / 2) / np.sqrt(2 * np.pi) * (lowest[1] - lowest[0])

    def range_cdf(width: float) -> float:
        return float(density @ (special.ndtr(lowest + width) - special.ndtr(lowest)) ** (count - 1))

    target = min(level, 1 - 1e-10)
    return float(special.erf(optimize.brentq(lambda w: range_cdf(w) - target, 0, 20) / 2))
