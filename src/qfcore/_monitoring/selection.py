"""The search for culprits among many rows: its thresholds, and its findings as arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions
from qfcore._ext import culprits as core
from qfcore._monitoring.precision import Precision, precision_of, woodbury
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.transformation import CorrMax
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.design.factors import Factors, indicators_of
from qfcore._samples.design.incomplete import patterns_of

_FEW, _MOST = 3, 5


@saved_as("findings")
class Findings(NamedTuple):
    """A line for each variable that is named, by row and then by size. A twin follows its own."""

    rows: Positions
    variables: Positions
    is_twin: np.ndarray
    shifts: Floats
    expected: Floats

    def only(self, lines: np.ndarray | slice) -> "Findings":
        return Findings._make([field[lines] for field in self])


class Search:
    """`variables` are those of one row. The transformation may be of several rows side by side."""

    def __init__(
        self,
        transformation: CorrMax,
        variables: Names,
        factors: Factors,
        null_on: Callable[[np.ndarray], NullDistribution],
        level: float,
        most: int | None = None,
        n_vectors: int = 1,
    ) -> None:
        self._precision, self._low_rank = precision_of(transformation), transformation._low_rank
        p, groups = len(transformation.variables), _groups(variables, factors)
        self.names = tuple(groups)
        self._is_factor = np.array([name in factors for name in groups])
        members = [
            np.add.outer(np.arange(0, p, len(variables)), g).ravel() for g in groups.values()
        ]
        self._members = np.concatenate(members).astype(np.intp)
        self._sizes = np.array(list(map(len, members)), np.intp)
        self._starts = np.r_[0, np.cumsum(self._sizes)].astype(np.intp)
        self.owners = np.repeat(np.arange(len(groups)), self._sizes)[np.argsort(self._members)]
        few = min(_MOST, max(_FEW, len(groups) // 3), (len(groups) + 1) // 2)
        self.most = min(most or few, len(groups))

        null, chance = (
            null_on(cells := np.arange(1, p + 1)),
            NullDistribution("chi-squared", (n_vectors * cells,)),
        )
        self._bounds = np.zeros((4, p + 2))
        self._bounds[:2, 1:-1] = null.isf(level), null.isf(0.5)
        self._bounds[0, -1] = self._bounds[0].max()
        # Skewed data stretch a fall as they do the limit. Estimated moments stretch it more, as
        # the distance then grows faster than the number of cells.
        medians = self._bounds[1, 1:-1] / chance.isf(0.5)
        growth = max(1, 1 + (p - 1) * (1 - medians[max(p - 2, 0)] / medians[-1]))
        self._stretch = float(growth * self._bounds[0, p] / chance.isf(level)[-1])
        for k, share in (2, core.STRONG_ALPHA), (3, core.WEAK_ALPHA):
            self._bounds[k, 1:-1] = self._stretch * chance.isf(share / len(groups))

    def __call__(self, points: Floats, center: Floats, scale: float = 1) -> tuple[Findings, Floats]:
        """`points` is rows by vectors by columns. Also what is left of each row's statistic."""
        n, shape = len(points), (len(points), self.most, 2)
        require_memory(24 * points.size + 128 * n * self.most, f"the culprits of {n:,} rows")
        unit = self._precision.sd / np.sqrt(scale)
        z = np.ascontiguousarray((points - center) / unit)
        groups, expected, rests = np.full(shape, -1, np.intp), np.zeros(shape), np.empty(n)
        if self._low_rank and np.isnan(z).any():
            patterns, codes = patterns_of(np.isnan(z[:, 0]))
            for gap, rows in zip(patterns, positions_by_code(codes), strict=True):
                own = groups[rows], expected[rows], rests[rows]
                self._select(z[rows], woodbury(self._low_rank, gap), *own)
                groups[rows], expected[rows], rests[rows] = own
        elif n:
            self._select(z, self._precision, groups, expected, rests)
        groups[np.isnan(rests)] = -1

        rows, choices, twins = np.nonzero(groups >= 0)
        named = groups[rows, choices, twins]
        columns = self._members[self._starts[named]]
        usual = expected[rows, choices, twins]
        usual[self._is_factor[named] | (z.shape[1] > 1)] = np.nan
        sizes = np.nan_to_num(np.abs(z[rows, 0, columns] - usual))
        order = np.lexsort((twins, choices, -sizes[np.arange(len(rows)) - twins], rows))
        usual = center[columns] + usual * unit[columns]
        found = Findings(rows, named, twins > 0, points[rows, 0, columns] - usual, usual).only(
            order
        )
        once = np.unique(found.rows * len(self.names) + found.variables, return_index=True)[1]
        return found.only(np.sort(once)), rests

    def _select(
        self, z: Floats, precision: Precision, groups: Positions, expected: Floats, rests: Floats
    ) -> None:
        (n, q, p), (_, matrix, diagonal) = z.shape, precision
        n_missing = int(np.isnan(z[:, 0]).sum(axis=1).max()) * (diagonal is None)
        deepest = min(p, n_missing + int(np.sort(self._sizes)[-self.most :].sum()))
        if deepest * p > 2**20:
            require_memory(16 * (deepest + 1) * p * (q + 1), "the search for culprits")
        model = matrix, diagonal, self._starts, self._members, self._bounds
        settings = self._stretch * core.TWIN_MARGIN, core.TWIN_CORRELATION, deepest

        def work(a: int, b: int) -> None:
            core.select(z[a:b], *model, *settings, groups[a:b], expected[a:b], rests[a:b])

        run_blocks(work, n, max(1, 2**24 // (matrix.size + 20 * deepest**2 * p)))


def _groups(variables: Names, factors: Factors) -> dict[str, list[int]]:
    """The columns that leave together. Sets and rotation play no part, as they have no units."""
    owners = {k: name for name, own in indicators_of(factors).items() for k in own}
    groups: dict[str, list[int]] = {}
    for j, name in enumerate(variables):
        groups.setdefault(owners.get(name, name), []).append(j)
    return groups
