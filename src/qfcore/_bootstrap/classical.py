"""The intervals of Davison and Hinkley (1997, Chapter 5), as R's boot.ci gives them."""

import numpy as np
from numpy.typing import NDArray

from qfcore._base.types import Floats
from qfcore._bootstrap.draws import Draws
from qfcore._bootstrap.quantiles import central, normal_cdf, normal_quantile, quantile


def percentile(draws: Draws, level: float) -> Floats:
    return draws.by_block(lambda j: central(draws.values(j), level))


def basic(draws: Draws, level: float) -> Floats:
    return 2 * draws.estimate - percentile(draws, level)[::-1]


def normal(draws: Draws, level: float) -> Floats:
    """Centred on the estimate less its bias."""
    z = normal_quantile((1 + level) / 2) * np.array([[-1], [1]])

    def ends(j: slice) -> Floats:
        values = draws.values(j)
        sd = values.std(axis=1, ddof=1) if draws.n > 1 else np.nan
        return np.asarray(2 * draws.estimate[j] - values.mean(axis=1) + z * sd)

    return draws.by_block(ends)


def bca(draws: Draws, level: float, influence: Floats) -> tuple[Floats, NDArray[np.bool_], float]:
    """The ends; where they are percentile ones instead; and the smallest tail that was cut off."""
    p, plain = len(draws.estimate), [(1 - level) / 2, (1 + level) / 2]
    ends, undefined, least_tail = np.empty((2, p)), np.zeros(p, bool), 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = influence / np.linalg.norm(influence, axis=0)
    for j, acceleration in enumerate(((scaled**3).sum(axis=0) / 6).tolist()):
        values, levels = draws.values(slice(j, j + 1))[0], plain
        below = np.count_nonzero(values < draws.estimate[j]) / draws.n
        if 0 < below < 1 and np.isfinite(acceleration):
            bias = normal_quantile(below)
            shifted = [bias + normal_quantile(probability) for probability in plain]
            # Past the pole of the adjustment, an end would jump to the other tail.
            if all(acceleration * z < 1 for z in shifted):
                levels = [normal_cdf(bias + z / (1 - acceleration * z)) for z in shifted]
        undefined[j] = levels is plain
        ends[:, j] = [quantile(values, probability) for probability in levels]
        least_tail = min(least_tail, levels[0], 1 - levels[1])
    return ends, undefined, least_tail
