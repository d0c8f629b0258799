"""The permutation p-value of Hotelling's T².

No arrangement changes the total sums of products. Once those are made the identity, T² rises with
the length of one group's sum, or of the signed sum, so that no matrix is inverted again.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qfcore._algebra.precision import ROUNDING
from qfcore._common.options import as_count, random_key
from qfcore._common.types import Floats
from qfcore._ext.permutations import count_reaching
from qfcore._machine.threads import run_blocks
from qfcore._partition.results import Partition
from qfcore._samples.access import require_tables


def permutation_test(
    result: Partition, mu: Floats, n_permutations: int, rng: Any
) -> tuple[float, int]:
    """The p-value, and the number of arrangements tried."""
    total, key = as_count(n_permutations, "n_permutations"), random_key(rng)
    tables = require_tables(result._recipe.samples, "a permutation test")
    largest = np.max([np.abs(table).max(axis=0) for table in (*tables, mu[None])], axis=0)
    magnitude = result._recipe.magnitude
    noise = ROUNDING * (largest if magnitude is None else np.maximum(largest, magnitude))
    tables[0] = tables[0] - mu
    tables.sort(key=len)
    rows, n_first = np.vstack(tables), len(tables[0]) * (len(tables) - 1)
    if n_first:
        rows -= rows[0].copy()
        rows -= rows.mean(axis=0)
    matrix = result.transformation.matrix
    z, triangle = np.linalg.qr(rows @ matrix.T)
    z, (n, p) = np.ascontiguousarray(z), z.shape
    # Ties count, and rounding must not break them: neither ours, nor that of the data as stored.
    blur = float(np.linalg.norm(np.linalg.solve(triangle.T, matrix * _jitter(rows, noise))))
    observed = float(np.linalg.norm(z[: n_first or n].sum(axis=0)))
    least = max(observed - (1e-12 + blur * (1 + observed)) * math.sqrt(n), 0) ** 2

    n_possible = math.comb(n, min(n_first, 64)) if n_first else 2 ** min(n, 64)
    if n_possible <= total:
        sums = _all_sums(z, n_first)
        return sum(int(((s * s).sum(axis=1) >= least).sum()) for s in sums) / n_possible, n_possible

    size, counts = max(16, 2**23 // ((n_first or n) * (p + 8))), []

    def work(start: int, stop: int) -> None:
        seed = int(np.random.SeedSequence([*key, start]).generate_state(1, np.uint64)[0])
        counts.append(count_reaching(z, n_first, least, seed, stop - start))

    run_blocks(work, total, size)
    return (1 + sum(counts)) / (1 + total), total


def _jitter(rows: Floats, noise: Floats) -> Floats:
    """How far rounding may have moved each variable from the few values that it takes.

    Where its values lie about as close as rounding lets them, that would make ties of what are
    none, so they are taken as they are.
    """
    jitter: Floats = np.minimum(noise, 1e-7 * rows.std(axis=0))
    for j in np.flatnonzero(noise > jitter):
        values = np.unique(rows[:, j])
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 8 * noise[j])
        if (np.maximum.reduceat(values, starts) - values[starts]).max() <= 2 * noise[j]:
            jitter[j] = noise[j] / 2
    return jitter


def _all_sums(z: Floats, n_first: int) -> Iterator[Floats]:
    n = len(z)
    ways = (
        itertools.combinations(range(n), n_first)
        if n_first
        else itertools.product((1, -1), repeat=n)
    )
    while len(batch := np.array(list(itertools.islice(ways, 4096)))):
        yield z[batch].sum(axis=1) if n_first else batch @ z
