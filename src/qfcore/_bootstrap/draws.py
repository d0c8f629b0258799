"""`Draws`: one row's replicates of its contributions, shares or statistic, for the intervals."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, Mask
from qfcore._ext import mirror
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs

Quantity = Literal["contributions", "shares", "statistic"]
# Through this, the `Draws` of the shares reuse a pass that those of the statistic made before.
Cache = dict[str, Floats] | None

BLOCK_CELLS = 2**17


class Draws:
    """The `n` usable replicates of the quantity `of`, along the last axis, and its `estimate`.

    A replicate is usable unless it is NaN or, for shares, its statistic is zero. Its error is its
    vector of signed roots less the estimate's. Each thread copies only a block of variables.
    """

    def __init__(
        self, result: Partition, replicates: Floats, signs: Signs, of: Quantity, cache: Cache = None
    ) -> None:
        """Take the replicates of one row's contributions, as variables x replicates."""
        self.result, self.of, self._cache = result, of, {} if cache is None else cache
        self.estimate: Floats = np.atleast_1d(getattr(result, of))
        if of != "statistic" and np.isnan(result.contributions).any():  # in missing cells
            self.estimate = np.nan_to_num(self.estimate)
        self._replicates, self._signs = replicates, signs
        self.n: int = replicates.shape[1]
        self._usable: slice | Mask = slice(None)
        # A minimum shows in one quick pass that all are usable, as they mostly are.
        if not (self._sums.min() > 0 if of == "shares" else replicates[0].min() > -np.inf):
            usable = ~np.isnan(replicates[0])
            if of == "shares":
                usable &= self._sums != 0
            self.n = int(np.count_nonzero(usable))
            self._usable = slice(None) if usable.all() else usable

    @cached_property
    def _sums(self) -> Floats:
        """The statistic of every replicate, usable or not."""
        errors = self._cache.get("errors")
        return np.asarray(self._replicates.sum(axis=0)) if errors is None else errors[0]

    @cached_property
    def statistics(self) -> Floats:
        return self._sums[self._usable]

    def only_usable(self, replicates: Floats) -> Floats:
        return replicates[..., self._usable]

    def values(self, block: slice = slice(None)) -> Floats:
        """Return the quantity's replicates for a block of variables. This may be no copy."""
        if self.of == "statistic":
            return self.statistics[None]
        contributions = self._replicates[block, self._usable]
        return contributions / self.statistics if self.of == "shares" else contributions

    @cached_property
    def _contiguous(self) -> tuple[Floats, Signs]:
        return np.ascontiguousarray(self._replicates), np.ascontiguousarray(self._signs)

    def signed_roots(self, block: slice) -> Floats:
        """Return the replicates of `signed_estimate` for a block of variables."""
        variables = range(len(self._replicates))[block]
        roots = np.empty((len(variables), self._replicates.shape[1]))
        mirror.signed_roots(*self._contiguous, variables.start, roots)
        return np.ascontiguousarray(self.only_usable(roots))

    @cached_property
    def signed_estimate(self) -> Floats:
        """The components of a quadratic form, scaled so that their squares are contributions."""
        return np.asarray(np.nan_to_num(np.sqrt(self.result.scale) * self.result.components))

    @cached_property
    def unit_vector(self) -> Floats:
        return np.asarray(self.signed_estimate / (np.sqrt(self.result.statistic) or 1))

    def _statistics_and_errors(self) -> Floats:
        """Return and cache 3 rows: each replicate's statistic, and the two of `split_errors`."""
        if "errors" not in self._cache:
            self._cache["errors"] = out = np.empty((3, self._replicates.shape[1]))
            inputs = *self._contiguous, self.signed_estimate, self.unit_vector
            self.over_replicates(lambda start, stop: mirror.split_errors(*inputs, start, stop, out))
        return self._cache["errors"]

    def split_errors(self) -> Floats:
        """Return two rows: the error along `unit_vector`, and the squared error across it."""
        return np.ascontiguousarray(self.only_usable(self._statistics_and_errors()[1:]))

    def projected_errors(self) -> Floats:
        """Scale each replicate onto the plane that touches the unit sphere at `unit_vector`.

        Return three rows: its factor onto the sphere, that onto the plane, and its squared error
        there. This empties the cache, whose array it overwrites.
        """
        errors, length = self._statistics_and_errors(), self.result.statistic**0.5
        self._cache.clear()
        self.over_replicates(lambda start, stop: mirror.project(length, start, stop, errors))
        return np.ascontiguousarray(self.only_usable(errors))

    def over_replicates(self, work: Callable[[int, int], None]) -> None:
        """Call ``work(start, stop)`` on threads, for runs of all the replicates, usable or not."""
        p, n = self._replicates.shape
        run_blocks(work, n, max(512, BLOCK_CELLS // 2 // p))

    def ends_by_block(self, find_ends: Callable[[slice], Floats], count: int = 0) -> Floats:
        """Return the ends of `count` intervals (0: one per estimate), found block by block."""
        ends = np.empty((2, count or len(self.estimate)))

        def work(start: int, stop: int) -> None:
            ends[:, start:stop] = find_ends(slice(start, stop))

        run_blocks(work, ends.shape[1], max(1, BLOCK_CELLS // self.n))
        return ends
