"""Null distributions by simulation, for statistics that depend on no unknown parameter."""

from collections.abc import Callable

import numpy as np

from qfcore._base.options import as_count, random_key
from qfcore._base.types import Floats, Seed

_BATCH_CELLS = 2**19  # simulated at a time, which bounds the memory

# Takes a generator and a number of samples, and returns a row of statistics for each sample.
Draw = Callable[[np.random.Generator, int], Floats]


def simulate(draw: Draw, n_cells: int, n_simulations: object, rng: Seed | None) -> Floats:
    """Return a row of statistics for each simulated sample, which has `n_cells` cells."""
    total = as_count(n_simulations, "n_simulations", 19)  # with fewer, no p-value could reach 5%
    generator, step = np.random.default_rng(random_key(rng)), max(1, _BATCH_CELLS // n_cells)
    return np.vstack([draw(generator, min(step, total - k)) for k in range(0, total, step)])


def upper_pvalues(observed: Floats, replicates: Floats) -> Floats:
    """Return upper-tail p-values. The data count as one replicate, which makes the level exact."""
    is_as_large = replicates >= observed - 1e-9 * np.abs(observed)  # ties, but for rounding
    return np.asarray((1 + is_as_large.sum(axis=0)) / (1 + len(replicates)))


def two_sided_pvalues(observed: Floats, replicates: Floats) -> Floats:
    """Return twice the smaller of the two one-sided p-values, and at most 1."""
    tails = upper_pvalues(observed, replicates), upper_pvalues(-observed, -replicates)
    return np.asarray(np.minimum(2 * np.minimum(*tails), 1))
