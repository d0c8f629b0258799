"""The search for culprits among many rows: the thresholds of the compiled core, and its output."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions
from qfcore._ext import culprits as core
from qfcore._monitoring.precision import Precision, low_rank_precision, precision_of
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.transformation import CorrMax
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.design.factors import Factors, indicator_names
from qfcore._samples.design.incomplete import missing_patterns

# Returns the null distribution of the statistic in so many cells.
MarginalNull = Callable[[np.ndarray], NullDistribution]


@saved_as("findings")
class Findings(NamedTuple):
    """A line for each culprit, by row and then by size. A twin comes right after its partner."""

    rows: Positions
    variables: Positions
    is_twin: np.ndarray
    shifts: Floats
    expected: Floats

    def only(self, lines: np.ndarray | slice) -> "Findings":
        return Findings._make([field[lines] for field in self])

    def between(self, start: int, stop: int) -> "Findings":
        """Return the lines of the rows from `start` up to `stop`."""
        return self.only(slice(*np.searchsorted(self.rows, [start, stop]).tolist()))


class CulpritSearch:
    """Finds the few variables whose removal brings a row's statistic within its limit at `alpha`.

    `variables` are those of one row. The transformation may be of a row joined to its lags.
    """

    def __init__(
        self,
        transformation: CorrMax,
        variables: Names,
        factors: Factors,
        marginal_null: MarginalNull,
        alpha: float,
        max_variables: int | None = None,
        n_vectors: int = 1,
    ) -> None:
        self._precision, self._low_rank = precision_of(transformation), transformation._low_rank
        p, groups = len(transformation.variables), _column_groups(variables, factors)
        self.names, self.alpha, n_groups = tuple(groups), alpha, len(groups)
        self._is_factor = np.array([name in factors for name in groups])
        lag_offsets = np.arange(0, p, len(variables))
        members = [np.add.outer(lag_offsets, columns).ravel() for columns in groups.values()]
        self._members = np.concatenate(members).astype(np.intp)
        self._sizes = np.array(list(map(len, members)), np.intp)
        self._starts = np.r_[0, np.cumsum(self._sizes)].astype(np.intp)
        self.column_groups = np.repeat(np.arange(n_groups), self._sizes)[np.argsort(self._members)]
        default = min(5, max(3, n_groups // 3), (n_groups + 1) // 2)
        self.max_variables = min(max_variables or default, n_groups)

        # The four bounds, by the number of cells: the statistic's limit (the largest comes last)
        # and its median, and the thresholds for a strong and a weak drop in it.
        cells = np.arange(1, p + 1)
        null, normal = marginal_null(cells), NullDistribution("chi-squared", (n_vectors * cells,))
        self._bounds = np.zeros((4, p + 2))
        self._bounds[:2, 1:-1] = null.isf(alpha), null.isf(0.5)
        self._bounds[0, -1] = self._bounds[0].max()
        # Skewed data inflate a drop as they do the limit. Estimated moments inflate it more, as
        # the distance then grows faster than the number of cells.
        ratios = self._bounds[1, 1:-1] / normal.isf(0.5)
        growth = max(1, 1 + (p - 1) * (1 - ratios[max(p - 2, 0)] / ratios[-1]))
        self._threshold_inflation = float(growth * self._bounds[0, p] / normal.isf(alpha)[-1])
        for k, drop_alpha in (2, core.STRONG_ALPHA), (3, core.WEAK_ALPHA):
            self._bounds[k, 1:-1] = self._threshold_inflation * normal.isf(drop_alpha / n_groups)

    def find(self, points: Floats, center: Floats, scale: float = 1) -> tuple[Findings, Floats]:
        """Return the culprits of points, and each row's statistic without them (NaN if none).

        `points` is rows by vectors by columns.
        """
        n, shape = len(points), (len(points), self.max_variables, 2)  # a culprit, and its twin
        require_memory(24 * points.size + 128 * n * shape[1], f"the culprits of {n:,} rows")
        unit = self._precision.sd / np.sqrt(scale)
        z = np.ascontiguousarray((points - center) / unit)
        groups, z_means, remainders = np.full(shape, -1, np.intp), np.zeros(shape), np.empty(n)
        if self._low_rank and np.isnan(z).any():
            patterns, codes = missing_patterns(np.isnan(z[:, 0]))
            for missing, rows in zip(patterns, positions_by_code(codes), strict=True):
                out = groups[rows], z_means[rows], remainders[rows]
                self._select(z[rows], low_rank_precision(self._low_rank, missing), *out)
                groups[rows], z_means[rows], remainders[rows] = out
        elif n:
            self._select(z, self._precision, groups, z_means, remainders)
        groups[np.isnan(remainders)] = -1

        rows, choices, twins = np.nonzero(groups >= 0)
        culprits, z_expected = groups[rows, choices, twins], z_means[rows, choices, twins]
        columns = self._members[self._starts[culprits]]
        z_expected[self._is_factor[culprits] | (z.shape[1] > 1)] = np.nan
        sizes = np.nan_to_num(np.abs(z[rows, 0, columns] - z_expected))
        order = np.lexsort((twins, choices, -sizes[np.arange(len(rows)) - twins], rows))
        expected = center[columns] + z_expected * unit[columns]
        shifts = points[rows, 0, columns] - expected
        lines = Findings(rows, culprits, twins > 0, shifts, expected).only(order)
        # A twin may also be a culprit, or the twin of another, but a row names it only once.
        firsts = np.unique(lines.rows * len(self.names) + lines.variables, return_index=True)[1]
        return lines.only(np.sort(firsts)), remainders

    def _select(self, z: Floats, precision: Precision, *out: Any) -> None:
        """Search the standardised rows `z` for culprits, in the compiled core and on threads.

        It fills the three arrays `out`: each row's culprits and their twins, their expected values
        given the other variables, and the row's statistic without the culprits.
        """
        (n, q, p), (_, matrix, diagonal) = z.shape, precision
        n_missing = int(np.isnan(z[:, 0]).sum(axis=1).max()) if diagonal is None else 0
        max_depth = min(p, n_missing + int(np.sort(self._sizes)[-self.max_variables :].sum()))
        if max_depth * p > 2**20:
            require_memory(16 * (max_depth + 1) * p * (q + 1), "the search for culprits")
        model = matrix, diagonal, self._starts, self._members, self._bounds
        settings = self._threshold_inflation * core.TWIN_MARGIN, core.TWIN_CORRELATION, max_depth

        def select_rows(a: int, b: int) -> None:
            core.select(z[a:b], *model, *settings, *(array[a:b] for array in out))

        run_blocks(select_rows, n, max(1, 2**24 // (matrix.size + 20 * max_depth**2 * p)))


def _column_groups(variables: Names, factors: Factors) -> dict[str, list[int]]:
    """Return the columns that are removed together: one variable, or the indicators of a factor.

    Sets and rotation play no part, as they have no units.
    """
    factor_names = {k: name for name, columns in indicator_names(factors).items() for k in columns}
    groups: dict[str, list[int]] = {}
    for j, name in enumerate(variables):
        groups.setdefault(factor_names.get(name, name), []).append(j)
    return groups
