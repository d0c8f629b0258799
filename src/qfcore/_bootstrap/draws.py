"""One row's replicates of one quantity, handed out a few variables at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, Mask
from qfcore._ext import mirror
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.scoring import Signs

Quantity = Literal["contributions", "shares", "statistic"]

_BLOCK_CELLS = 2**17


class Draws:
    """Replicates run along the last axis, without those that have no value.

    Each thread copies only a block of variables, so intervals add little to the memory.
    """

    def __init__(
        self,
        result: Partition,
        contributions: Floats,
        signs: Signs,
        of: Quantity,
        shared: dict[str, Floats] | None = None,
    ) -> None:
        """Through `shared`, the shares reuse a pass that the statistic made before them."""
        self.result, self.of, self._shared = result, of, {} if shared is None else shared
        self.quadratic = isinstance(result, QuadraticPartition)
        self.estimate: Floats = np.atleast_1d(getattr(result, of))
        if of != "statistic" and np.isnan(result.contributions).any():  # in missing cells
            self.estimate = np.nan_to_num(self.estimate)
        self._all, self._all_signs = contributions, signs
        self.n: int = contributions.shape[1]
        self._kept: slice | Mask = slice(None)
        # A minimum shows in one quick pass that all are usable, as they mostly are.
        if not (self._sums.min() > 0 if of == "shares" else contributions[0].min() > -np.inf):
            usable = ~np.isnan(contributions[0])
            if of == "shares":
                usable &= self._sums != 0
            self.n, self._kept = (
                int(np.count_nonzero(usable)),
                slice(None) if usable.all() else usable,
            )

    @cached_property
    def _sums(self) -> Floats:
        errors = self._shared.get("errors")
        return np.asarray(self._all.sum(axis=0)) if errors is None else errors[0]

    @cached_property
    def statistics(self) -> Floats:
        return self._sums[self._kept]

    def usable(self, replicates: Floats) -> Floats:
        return replicates[..., self._kept]

    def values(self, block: slice) -> Floats:
        """The replicates of the quantity. They may be the bootstrap's own."""
        if self.of == "statistic":
            return self.statistics[None]
        contributions = self._all[block, self._kept]
        return contributions / self.statistics if self.of == "shares" else contributions

    @cached_property
    def _packed(self) -> tuple[Floats, Signs]:
        return np.ascontiguousarray(self._all), np.ascontiguousarray(self._all_signs)

    def signed_roots(self, block: slice) -> Floats:
        """The replicates of `signed_estimate`."""
        j = range(len(self._all))[block]
        roots = np.empty((len(j), self._all.shape[1]))
        mirror.signed_roots(*self._packed, j.start, roots)
        return np.ascontiguousarray(self.usable(roots))

    @cached_property
    def signed_estimate(self) -> Floats:
        """The components of a quadratic form, scaled so that their squares are its parts."""
        return np.asarray(np.nan_to_num(np.sqrt(self.result.scale) * self.result.components))

    @cached_property
    def unit(self) -> Floats:
        return np.asarray(self.signed_estimate / (np.sqrt(self.result.statistic) or 1))

    def _errors(self) -> Floats:
        if "errors" not in self._shared:
            self._shared["errors"] = out = np.empty((3, self._all.shape[1]))
            given = *self._packed, self.signed_estimate, self.unit
            self.by_run(lambda start, stop: mirror.split_errors(*given, start, stop, out))
        return self._shared["errors"]

    def errors(self) -> Floats:
        """Rows: each replicate's error along the estimate, and the squared length of the rest."""
        return np.ascontiguousarray(self.usable(self._errors()[1:]))

    def projected_errors(self) -> Floats:
        """What `mirror.project` makes of them, which uses them up."""
        errors, length = self._errors(), self.result.statistic**0.5
        self._shared.clear()
        self.by_run(lambda start, stop: mirror.project(length, start, stop, errors))
        return np.ascontiguousarray(self.usable(errors))

    def by_run(self, work: Callable[[int, int], None]) -> None:
        """Call it for runs of the replicates, usable or not."""
        p, n = self._all.shape
        run_blocks(work, n, max(512, _BLOCK_CELLS // 2 // p))

    def by_block(self, ends: Callable[[slice], Floats], count: int = 0) -> Floats:
        """The two ends for each entry of the estimate, or of `count`, a block at a time."""
        found = np.empty((2, count or len(self.estimate)))

        def work(start: int, stop: int) -> None:
            found[:, start:stop] = ends(slice(start, stop))

        run_blocks(work, found.shape[1], max(1, _BLOCK_CELLS // self.n))
        return found
