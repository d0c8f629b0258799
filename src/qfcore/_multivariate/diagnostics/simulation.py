"""Null distributions by simulation, for statistics that depend on no unknown parameter."""

from collections.abc import Callable

import numpy as np

from qfcore._base.options import as_count, random_key
from qfcore._base.types import Floats, Seed

_BATCH_CELLS = 2**19

# From a generator and a number of samples, to the statistics of each as a row.
Draw = Callable[[np.random.Generator, int], Floats]


def generator_of(rng: Seed | None) -> np.random.Generator:
    return np.random.default_rng(random_key(rng))


def simulated(draw: Draw, n_cells: int, n_simulations: object, rng: Seed | None) -> Floats:
    """`n_cells` is the size of one sample. With under 19 samples, no p-value could reach 5%."""
    total, generator = as_count(n_simulations, "n_simulations", 19), generator_of(rng)
    step = max(1, _BATCH_CELLS // n_cells)
    return np.vstack([draw(generator, min(step, total - k)) for k in range(0, total, step)])


def upper_tail(observed: Floats, replicates: Floats) -> Floats:
    """The data count as one of the samples, which makes the level exact."""
    reaching = replicates >= observed - 1e-9 * np.abs(observed)  # ties, but for rounding
    return np.asarray((1 + reaching.sum(axis=0)) / (1 + len(replicates)))


def either_tail(observed: Floats, replicates: Floats) -> Floats:
    tails = upper_tail(observed, replicates), upper_tail(-observed, -replicates)
    return np.asarray(np.minimum(2 * np.minimum(*tails), 1))
