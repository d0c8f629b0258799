"""Finds the rows that belong together, by growing the central ones.

Rows join while they lie within a generous bound. In clean data nearly always all do, and what
follows is then Wilks's (1963) test with Bonferroni's level, whose error rate is known.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qfcore._common.errors import AccuracyWarning, SingularCovarianceError, warn
from qfcore._common.types import Floats, Mask
from qfcore._design.incomplete import (
    maximum_likelihood,
    precisions,
    warn_unless_converged,
)
from qfcore._moments.moments import Estimator
from qfcore._moments.robust import RobustMoments, estimate_of
from qfcore._moments.tally import weighted_moments
from qfcore._partition.null import Null, distance_null
from qfcore._robust.shared import distances, kept_variance, whitener
from qfcore._robust.trimming import trimmed
from qfcore._tables.table import Table

_TRIM = 0.3
_CORE_TAIL = 0.01
_LEAST_CLUSTER = 3
_CAUTION = 0.5


def nulls(n_inside: int, p: int, seen: float = 1) -> tuple[Null, Null]:
    """Of the distance of a row that is among those of the estimate, and of one that is not.

    With only a share of the cells `seen`, the estimate is worth fewer rows to a new one.
    """
    inner = distance_null(n_inside, p, True)
    outer = distance_null(max(round(n_inside * seen**2), min(n_inside, p + 2)), p, False)
    assert inner and outer
    return inner, outer


def search(table: Table, level: float) -> RobustMoments:
    """The moments of the rows that belong, which have a weight of 1."""
    n, p = table.values.shape
    start = trimmed(_filled(table), trim=min(_TRIM, (n - p - 2) / (2 * n)))
    assert start.weights is not None
    tail = level / n
    kept = _first_measure(table, start.weights > 0, start.mean)
    core = _grown(table, kept, max(tail, _CORE_TAIL), min(1, (30 / n) ** 2))
    state = _grown(table, core, tail)
    # A row comes back only once, or two could take turns for ever.
    returned, n_iter = np.zeros(n, bool), 1
    while True:
        plausible = state.plausible(tail) & (state.inside | ~returned)
        if np.array_equal(plausible, state.inside) or plausible.sum() < p + 2:
            break
        returned |= plausible & ~state.inside
        state, n_iter = _measure(table, plausible, state.mean), n_iter + 1

    # The nearest rows of a cluster can join, and then draw in the rest, one after another.
    near_core, factor = core.plausible(tail), 1.0
    if np.count_nonzero(state.inside & ~near_core) >= _LEAST_CLUSTER:
        state, factor = core, _tightness(min(core.inside.sum() / near_core.sum(), 1), p)
    estimator, weights = Estimator("stepwise"), state.inside.astype(float)
    return estimate_of(table, state.mean, factor * state.cov, estimator, weights, n_iter)


class _State(NamedTuple):
    inside: Mask
    mean: Floats
    cov: Floats
    squares: Floats
    cells: Any = None  # of each row, if some are incomplete

    def bounds(self, tail: float) -> list[Any]:
        n, p = int(self.inside.sum()), len(self.mean)
        if self.cells is None:
            return [null.exceeded(tail) for null in nulls(n, p)]
        both, sizes = nulls(n, p, self.cells[self.inside].mean() / p), np.arange(1, p + 1)
        return [null.on_cells(sizes).exceeded(tail)[self.cells - 1] for null in both]

    def plausible(self, tail: float) -> Mask:
        return np.asarray(self.squares <= np.where(self.inside, *self.bounds(tail)))


def _tightness(share: float, p: int) -> float:
    """The variance of a normal distribution, over that of its central part."""
    return share / kept_variance(p, share)


def _luck(state: _State) -> float:
    """In a small sample, a search finds flat subsets by chance. Simulation set the constant."""
    n, m, p = len(state.inside), int(state.inside.sum()), len(state.mean)
    return math.exp(min(_CAUTION * (n - m - 1) / (m - p) * math.sqrt(p / (m - p)), 25))


def _grown(table: Table, state: _State, tail: float, lenience: float = 1) -> _State:
    """Rows that are missing may be outliers, or a normal sample's tail: `lenience` says which."""
    while True:
        share = 1 - max(lenience * (1 - float(state.inside.mean())), tail)
        bound = state.bounds(tail)[1] * _tightness(share, table.p) * _luck(state)
        joining = ~state.inside & (state.squares <= bound)
        if not joining.any():
            return state
        state = _measure(table, state.inside | joining, state.mean)


def _filled(table: Table) -> Table:
    """For a start only: each missing cell as a random draw, given the others of its row."""
    missing = np.isnan(table.values)
    if not missing.any():
        return table
    # Wild cells are first drawn in, or they would spoil the draws for other rows.
    low, high = np.nanquantile(table.values, [0.05, 0.95], axis=0)
    reach = np.where(high > low, (high - low) / 2, np.inf)
    tame = table._replace(values=np.clip(table.values, low - reach, high + reach))
    mean, cov, *_ = maximum_likelihood(tame, np.ones(len(missing)), tol=1e-4)
    factor = np.linalg.inv(whitener(cov, table, "the rows of"))
    draws = np.random.default_rng(0).standard_normal(missing.shape) @ factor.T + mean
    sd = np.sqrt(cov.diagonal())
    corr, gaps = cov / sd / sd[:, None], np.nan_to_num(tame.values - draws) / sd
    for rows, inverse in precisions(corr, missing):
        draws[rows] += np.einsum("njk,nk->nj", inverse, gaps[rows]) @ corr * sd
    return table._replace(values=np.where(missing, draws, table.values))


def _first_measure(table: Table, inside: Mask, near: Floats) -> _State:
    """Few incomplete rows may have no likeliest covariance, and then all the rows must serve."""
    try:
        return _measure(table, inside, near)
    except SingularCovarianceError:
        if table.complete().all():
            raise
        warn(
            f"{table.argument} has too few cells for a robust start, so several outliers could "
            "mask each other",
            AccuracyWarning,
        )
        return _measure(table, np.ones(len(inside), bool), near)


def _measure_incomplete(table: Table, inside: Mask, missing: Mask) -> _State:
    n = int(inside.sum())
    found = maximum_likelihood(table.only(inside), np.ones(n))
    warn_unless_converged(found, table.argument)
    cov = found.cov * n / (n - 1)
    whitener(cov, table, "the unflagged rows of")
    sd = np.sqrt(cov.diagonal())
    z, squares = (
        np.clip(np.nan_to_num(table.values - found.mean) / sd, -1e100, 1e100),
        np.empty(len(inside)),
    )
    for rows, inverse in precisions(cov / sd / sd[:, None], missing):
        squares[rows] = np.einsum("nj,njk,nk->n", z[rows], inverse, z[rows])
    return _State(inside, found.mean, cov, squares, (~missing).sum(axis=1))


def _measure(table: Table, inside: Mask, near: Floats) -> _State:
    if (missing := np.isnan(table.values)).any():
        return _measure_incomplete(table, inside, missing)
    mean, cov = weighted_moments(table.values, inside.astype(float), near)
    cov *= inside.sum() / (inside.sum() - 1)
    matrix = whitener(cov, table, "the unflagged rows of")
    return _State(inside, mean, cov, distances(table.values, mean, matrix))
