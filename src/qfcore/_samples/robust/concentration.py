"""The moments of the rows that are nearest to those same moments."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats
from qfcore._ext import concentration
from qfcore._ext.status import Status
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.shared import distances, smallest, tied_rows_error, whitener
from qfcore._samples.tables.table import Table

CENTRAL = "the central rows of"

_MOST_AT_ONCE = 2**14  # rows


class Core(NamedTuple):
    mean: Floats
    cov: Floats  # with the total weight as its divisor
    weights: Floats
    n_iter: int
    converged: bool

    def squares(self, table: Table, x: Floats) -> Floats:
        return distances(x, self.mean, whitener(self.cov, table, CENTRAL))

    def volume(self) -> float:
        sd = np.sqrt(self.cov.diagonal())
        return float(np.linalg.slogdet(self.cov / sd / sd[:, None])[1] / 2 + np.log(sd).sum())


def cores_from(
    table: Table, x: Floats, rankings: Iterable[Floats], near: Floats, count: int, max_iter: int
) -> list[Core]:
    """One for each ranking of the rows x that does not lead to a singular covariance."""
    (n, p), found, errors = x.shape, [], []
    for scores in rankings:
        for size in min((n + p + 1) // 2, count), count:  # half may be singular where more are not
            try:
                mean, cov = weighted_moments(x, smallest(scores, size), near)
                found.append(concentrate(table, x, mean, cov, count, max_iter))
                break
            except SingularCovarianceError as error:
                errors.append(error)
    if not found:
        raise errors[-1]
    return found


def farthest_core(
    table: Table, x: Floats, rankings: Iterable[Floats], near: Floats, count: int, max_iter: int
) -> Core:
    """Of `cores_from`, that which leaves the other rows farthest out.

    The least determinant would favour one that holds a tight cluster of outliers.
    """
    return max(
        cores_from(table, x, rankings, near, count, max_iter),
        key=lambda core: np.log1p(np.sort(core.squares(table, x))[count:]).sum(),
    )


def concentrate(
    table: Table,
    x: Floats,
    mean: Floats,
    cov: Floats,
    count: int,
    max_iter: int,
    *,
    move: bool = True,
) -> Core:
    """Keep the `count` nearest rows of x, and estimate from them, until they stay the same.

    Unless the mean may `move`, the rows are differences. `table` is for the words of an error.
    """
    which, nothing = CENTRAL if move else "the closest pairs of", np.empty((1, 1))

    def steps(rows: Floats, kept: int, most: int, n_fixed: int, fixed: Floats) -> Core:
        moments, weights = np.vstack([mean, cov]), np.zeros(len(rows))
        status, n_iter = concentration.concentrate(
            rows, kept, move, most, n_fixed, fixed, moments, weights
        )
        whitener(moments[1:], table, which)
        if status == Status.SINGULAR:
            raise tied_rows_error(table, table.variables)
        return Core(moments[0], moments[1:], weights, n_iter, status == Status.OK)

    # The shortcut below may settle on other rows. Pairs keep to the book's own steps.
    if len(x) <= _MOST_AT_ONCE or count == len(x) or not move:
        return steps(x, count, max_iter, 0, nothing)

    # Only rows near the edge change sides, so the steps take those, and all rows then check them.
    weights, n_iter, volume, width = np.zeros(len(x)), 0, math.inf, len(x) // 8
    while True:
        squares = distances(x, mean, whitener(cov, table, which))
        if (settled := np.array_equal(smallest(squares, count), weights)) or n_iter == max_iter:
            return Core(mean, cov, weights, n_iter, settled)
        ordered = np.sort(squares)
        low, high = ordered[np.clip([count - 1 - width, count - 1 + width], 0, len(x) - 1)]
        weights, edge = 1.0 * (squares < low), np.flatnonzero((low <= squares) & (squares <= high))
        n_fixed = int(weights.sum())
        fixed = np.vstack(weighted_moments(x, weights, mean)) if n_fixed else nothing
        core = steps(x[edge], count - n_fixed, max_iter - n_iter, n_fixed, fixed)
        mean, cov, weights[edge], n_iter = core.mean, core.cov, core.weights, n_iter + core.n_iter
        before, volume, width = volume, core.volume(), len(x) // 32
        if volume >= before:  # rows that are tied up to rounding were traded
            return Core(mean, cov, weights, n_iter, True)
