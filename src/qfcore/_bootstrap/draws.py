"""One row's replicates of one quantity, handed out a few variables at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from qfcore._common.types import Floats
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.scoring import Signs

Quantity = Literal["contributions", "shares", "statistic"]

_BLOCK_CELLS = 2**17


class Draws:
    """Replicates run along the last axis, without those that have no value.

    Only a block of variables is copied at a time, so intervals add little to the memory.
    """

    def __init__(
        self, result: Partition, contributions: Floats, signs: Signs, of: Quantity
    ) -> None:
        self.result, self.of = result, of
        self.quadratic = isinstance(result, QuadraticPartition)
        self.estimate: Floats = np.atleast_1d(getattr(result, of))
        if of != "statistic" and np.isnan(result.contributions).any():  # in missing cells
            self.estimate = np.nan_to_num(self.estimate)
        self._contributions, self._signs = contributions, signs
        usable = ~np.isnan(contributions[0])
        if of == "shares":
            usable &= contributions.sum(axis=0) != 0
        self.n = int(np.count_nonzero(usable))
        self._kept = slice(None) if usable.all() else usable

    @cached_property
    def statistics(self) -> Floats:
        return np.asarray(self._contributions.sum(axis=0)[self._kept])

    def usable(self, replicates: Floats) -> Floats:
        return replicates[..., self._kept]

    def values(self, block: slice) -> Floats:
        """A copy of the replicates of the quantity."""
        if self.of == "statistic":
            return self.statistics[None].copy()
        contributions = self._contributions[block, self._kept]
        return contributions / self.statistics if self.of == "shares" else contributions.copy()

    def signed_roots(self, block: slice) -> Floats:
        """The replicates of `signed_estimate`."""
        j = np.arange(len(self._contributions))[block]
        bits = (1 << j % 8).astype(np.uint8)[:, None]
        roots = np.sqrt(self._contributions[block, self._kept], order="C")
        roots *= 1 - 2 * (self._signs[j // 8][:, self._kept] & bits > 0).view(np.int8)
        return np.asarray(roots)

    @cached_property
    def signed_estimate(self) -> Floats:
        """The components of a quadratic form, scaled so that their squares are its parts."""
        return np.asarray(np.nan_to_num(np.sqrt(self.result.scale) * self.result.components))

    def blocks(self, length: int) -> list[slice]:
        size = max(1, _BLOCK_CELLS // self.n)
        return [slice(start, start + size) for start in range(0, length, size)]

    def by_block(self, ends: Callable[[slice], Floats]) -> Floats:
        """The two ends for every entry of the estimate, from a function of a block of them."""
        return np.hstack([ends(block) for block in self.blocks(len(self.estimate))])
