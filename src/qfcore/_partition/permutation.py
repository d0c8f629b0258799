"""The permutation p-value of Hotelling's T².

No arrangement changes the total sums of products. Once those are made the identity, T² rises with
the length of one group's sum, or of the signed sum, so that no matrix is inverted again.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.machine.threads import run_blocks
from qfcore._base.options import as_count, random_key
from qfcore._base.results.result import read_only
from qfcore._base.types import Floats
from qfcore._ext.permutations import count_extreme
from qfcore._partition.results import Partition
from qfcore._partition.scoring import components_of
from qfcore._samples.arguments import require_tables
from qfcore._samples.design.design import (
    CLUSTERS,
    Codes,
    Design,
    refuse_unless,
    shared_clusters,
    sums_by,
)
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.robust.shrinkage import shrunk_products, spread_about
from qfcore._samples.tables.low_rank import LowRank
from qfcore._samples.tables.table import Square, Table


class _Arrangement(NamedTuple):
    """Units are rows, or clusters. Those that are `shuffled` come first, the smaller group's first.

    The others take random signs: all units of one sample, and clusters that are in both of two.
    """

    rows: Floats
    signs: Floats  # of each row in the sum that was observed
    units: Codes | None
    n_shuffled: int
    n_first: int
    n_flipped: int

    @property
    def n_possible(self) -> int:
        return math.comb(self.n_shuffled, min(self.n_first, 64)) << min(self.n_flipped, 64)

    def all(self, size: int) -> Iterator[Floats]:
        """A sign for each unit, which is 1 throughout in the first."""
        firsts = itertools.combinations(range(self.n_shuffled), self.n_first)
        ways = (
            (first, flips)
            for first in firsts
            for flips in itertools.product((1, -1), repeat=self.n_flipped)
        )
        while batch := list(itertools.islice(ways, size)):
            chosen, flips = (np.array(part, np.intp) for part in zip(*batch, strict=True))
            signs = np.full((len(batch), self.n_shuffled), -1.0)
            np.put_along_axis(signs, chosen, 1, axis=1)
            yield np.hstack([signs * self._observed(), flips])

    def random(self, key: Sequence[int], total: int, size: int) -> Iterator[Floats]:
        generator, observed = np.random.default_rng(key), self._observed()
        for start in range(0, total, size):
            count = min(size, total - start)
            signs = generator.permuted(np.tile(observed, (count, 1)), axis=1) * observed
            yield np.hstack([signs, generator.choice([1.0, -1.0], (count, self.n_flipped))])

    def _observed(self) -> Floats:
        return np.where(np.arange(self.n_shuffled) < self.n_first, 1.0, -1.0)


def permutation_test(
    result: Partition, mu: Floats, n_permutations: int, rng: Any
) -> tuple[float, int, Floats | None]:
    """The p-value, the number of arrangements tried, and with shrinkage, one for each variable."""
    total, key = as_count(n_permutations, "n_permutations"), random_key(rng)
    samples, user = result._spec.samples, "a permutation test"
    is_shrunk = all(sample.method == "shrinkage" for sample in samples)
    for sample in samples:
        refuse_unless((CLUSTERS,), sample._features, user, sample._schema.argument)
        if not is_shrunk and sample.method != "classical":
            raise ValueError(
                f"{user} needs the classical method, or shrinkage for every sample, so it cannot "
                f"honour the method {sample.method!r} of {sample._schema.argument}"
            )
    tables = require_tables(samples, user)
    largest = np.max([np.abs(table).max(axis=0) for table in (*tables, mu[None])], axis=0)
    magnitude = result._spec.magnitude
    noise = ROUNDING * (largest if magnitude is None else np.maximum(largest, magnitude))
    tables[0] = tables[0] - mu
    plan = _arranged(tables, [sample._used_design() for sample in samples])
    if is_shrunk:
        return _of_shrunk(result, plan, total, key)

    matrix = result.transformation.matrix
    z, triangle = np.linalg.qr(plan.rows @ matrix.T)
    z, (n, p), n_first = np.ascontiguousarray(z), z.shape, plan.n_first
    # Ties count, and rounding must not break them: neither ours, nor that of the data as stored.
    blur = float(np.linalg.norm(np.linalg.solve(triangle.T, matrix * _jitter(plan.rows, noise))))
    observed = float(np.linalg.norm(z[plan.signs > 0].sum(axis=0)))
    least = max(observed - (1e-12 + blur * (1 + observed)) * math.sqrt(n), 0) ** 2
    if plan.units is not None or plan.n_possible <= total:
        slack = math.sqrt(least) / observed if observed else 0.0
        pvalue, n_tried = _pvalues(
            plan, z, lambda s: (s * s).sum(axis=1)[:, None], total, key, slack**2
        )
        return float(pvalue[0]), n_tried, None

    size, counts = max(16, 2**23 // ((n_first or n) * (p + 8))), []

    def work(start: int, stop: int) -> None:
        seed = int(np.random.SeedSequence([*key, start]).generate_state(1, np.uint64)[0])
        counts.append(count_extreme(z, n_first, least, seed, stop - start))

    run_blocks(work, total, size)
    return (1 + sum(counts)) / (1 + total), total, None


def _arranged(tables: list[Floats], designs: list[Design]) -> _Arrangement:
    if len(tables) == 1:
        n, units = len(tables[0]), designs[0].units()
        return _Arrangement(
            tables[0], np.ones(n), units, 0, 0, n if units is None else int(units.max()) + 1
        )
    if len(tables[1]) < len(tables[0]):
        tables, designs = tables[::-1], designs[::-1]
    rows, sizes = np.vstack(tables), list(map(len, tables))
    rows -= rows[0].copy()
    rows -= rows.mean(axis=0)
    signs = np.repeat([1.0, -1.0], sizes)
    if all(design.clusters is None for design in designs):
        return _Arrangement(rows, signs, None, len(rows), sizes[0], 0)
    one, other = shared_clusters(designs, sizes)[0]
    units = np.concatenate([one, other])
    in_one, in_other = (np.bincount(own, minlength=units.max() + 1) > 0 for own in (one, other))
    kinds = in_other + 1 * (in_one & in_other)  # only in the first, only in the second, in both
    n_first, n_second, n_both = np.bincount(kinds, minlength=3).tolist()
    numbers = np.argsort(np.argsort(kinds, kind="stable"))
    return _Arrangement(rows, signs, numbers[units], n_first + n_second, n_first, n_both)


def _pvalues(
    plan: _Arrangement,
    z: Floats,
    measure: Callable[[Floats], Floats],
    total: int,
    key: Sequence[int],
    slack: float = 1 - 1e-11,
) -> tuple[Floats, int]:
    """`measure` gives statistics of the standardised sum of z: the whole first, then any parts.

    A part is held against the largest part in each arrangement (Westfall and Young, 1993).
    """
    sums, sizes = sums_by(plan.units, z * plan.signs[:, None]), sums_by(plan.units, plan.signs)
    n, is_all = len(z), plan.n_possible <= total

    def statistics(signs: Floats) -> Floats:
        # Clusters differ in size, so the groups of an arrangement do too.
        room = n - (signs @ sizes) ** 2 / n if (plan.signs < 0).any() else np.full(len(signs), n)
        return measure(signs / np.sqrt(np.where(room > 0.5, room, np.inf))[:, None] @ sums)

    least = slack * statistics(np.ones((1, len(sums))))[0]
    counts, size = np.zeros(len(least)), max(1, min(4096, 2**21 // max(sums.shape)))
    for signs in plan.all(size) if is_all else plan.random(key, total, size):
        found = statistics(signs)
        counts[0] += np.count_nonzero(found[:, 0] >= least[0])
        if len(least) > 1:
            counts[1:] += len(found) - np.searchsorted(np.sort(found[:, 1:].max(axis=1)), least[1:])
    return (
        (counts / plan.n_possible, plan.n_possible)
        if is_all
        else ((1 + counts) / (1 + total), total)
    )


def _of_shrunk(
    result: Partition, plan: _Arrangement, total: int, key: Sequence[int]
) -> tuple[float, int, Floats]:
    """The covariance is the shrunk one of all the rows together, which no arrangement changes."""
    rows, own = (
        Table("the samples", plan.rows, result.transformation.variables),
        result.transformation,
    )
    origin = np.zeros(rows.p)
    cov = shrunk_products(plan.rows.copy(), spread_about(plan.rows, origin, rows))[0]
    square = Square(
        "the shrunk covariance matrix of all the rows", np.empty((rows.p, 0)), rows.names
    )
    square = (
        square._replace(low_rank=cov) if isinstance(cov, LowRank) else square._replace(values=cov)
    )
    z = components_of(rows, origin, own._for_covariance(square))
    sets, spread = own._sets, np.einsum("ij,ij->j", z, z)
    spread = spread if sets is None else sets.sum(spread)
    # A set of many varies less about its mean than one variable does, so each gets a normal score.
    df = 1 if sets is None else sets.sizes

    def measure(sums: Floats) -> Floats:
        sums *= sums
        out = np.empty((len(sums), 1 + len(spread)))
        out[:, 0] = sums.sum(axis=1)
        if sets is None:
            np.divide(sums, spread, out=out[:, 1:])
        else:
            roots = np.cbrt(sets.sum(sums) / spread * len(z))
            out[:, 1:] = np.exp((roots - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df) / 100)
        return out

    pvalues, n_tried = _pvalues(plan, z, measure, total, key)
    return float(pvalues[0]), n_tried, read_only(pvalues[1:])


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
