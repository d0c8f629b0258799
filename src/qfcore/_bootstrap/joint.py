"""The level that each of several intervals needs, for all of them to hold together.

Both rules take the components as independent and normal. Corr-max makes them nearly uncorrelated,
and the first rule is cautious whatever their correlation.
"""

import numpy as np


def level_of_each(level: float, count: int) -> float:
    """Šidák's rule."""
    return float(level ** (1 / max(count, 1)))


def level_of_each_pair(level: float, count: int) -> float:
    """Tukey's rule, from the distribution of the range of `count` normal values."""
    from scipy import optimize, special

    if count <= 2:
        return level
    lowest = np.linspace(-12, 8, 2001)
    density = count * np.exp(-(lowest**2) / 2) / np.sqrt(2 * np.pi) * (lowest[1] - lowest[0])

    def within(width: float) -> float:
        return float(density @ (special.ndtr(lowest + width) - special.ndtr(lowest)) ** (count - 1))

    wanted = min(level, 1 - 1e-10)
    return float(special.erf(optimize.brentq(lambda w: within(w) - wanted, 0, 20) / 2))
