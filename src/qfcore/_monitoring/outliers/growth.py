"""Grows a core of rows into all those that belong with it.

Rows join while they lie within a generous bound. In clean data nearly always all do, and what
follows is then Wilks's (1963) test with Bonferroni's level, whose error rate is known.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._partition.null_distribution import NullDistribution, distance_null
from qfcore._samples.design.incomplete import maximum_likelihood, precisions, warn_unless_converged
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.shared import distances, tightness, whitener
from qfcore._samples.tables.table import Table

CORE_TAIL = 0.01
_LEAST_CLUSTER = 3
_CAUTION = 0.5


def nulls(inside: Mask, cells: Any, p: int) -> tuple[NullDistribution, NullDistribution]:
    """Of the distance of a row that is among those of the estimate, and of one that is not.

    If rows have fewer `cells` than p, the estimate is worth fewer rows to a new one.
    """
    n_inside, seen = int(np.count_nonzero(inside)), 1 if cells is None else cells[inside].mean() / p
    inner = distance_null(n_inside, p, True)
    outer = distance_null(max(round(n_inside * seen**2), min(n_inside, p + 2)), p, False)
    assert inner and outer
    return inner, outer


def pvalues_of(
    squares: Floats,
    cells: Any,
    inside: Mask,
    inner: NullDistribution,
    outer: NullDistribution,
    tail: float | None = None,
) -> Floats:
    """Rows `inside` have the null `inner`.

    For a verdict at `tail`, rows well beyond it may get 0, and those well within `CORE_TAIL` 1.
    """
    pvalues = np.where(np.isnan(squares), np.nan, 1)
    for null, rows in (inner, inside), (outer, ~inside):
        if tail and cells is None:
            low, high = null.isf(np.array([1.01 * max(tail, CORE_TAIL), 0.99 * tail]))
            pvalues[rows & (squares > high)] = 0
            rows = rows & (low <= squares) & (squares <= high)
        rows = rows & ~np.isnan(squares)
        own = null if cells is None else null.marginal(cells[rows])
        pvalues[rows] = own.pvalue(squares[rows])
    return pvalues


class State(NamedTuple):
    inside: Mask
    mean: Floats
    cov: Floats
    squares: Floats
    cells: Any = None  # of each row, if some are incomplete

    def _nulls(self) -> tuple[NullDistribution, NullDistribution]:
        return nulls(self.inside, self.cells, len(self.mean))

    def bounds(self, tail: float) -> list[Any]:
        if self.cells is None:
            return [null.isf(tail) for null in self._nulls()]
        sizes = np.arange(1, len(self.mean) + 1)
        return [null.marginal(sizes).isf(tail)[self.cells - 1] for null in self._nulls()]

    def pvalues(self, tail: float) -> Floats:
        return pvalues_of(self.squares, self.cells, self.inside, *self._nulls(), tail)

    def plausible(self, tail: float) -> Mask:
        return np.asarray(self.squares <= np.where(self.inside, *self.bounds(tail)))


class Grown(NamedTuple):
    core: State  # where growth paused, at the bound of `CORE_TAIL`
    reference: State
    flagged: Mask
    n_iter: int


def grown_from(table: Table, start: State, level: float) -> Grown:
    n, p = table.values.shape
    tail = level / n
    core = _grown(table, start, max(tail, CORE_TAIL), min(1, (30 / n) ** 2))
    state = _grown(table, core, tail)
    # A row comes back only once, or two could take turns for ever.
    returned, n_iter = np.zeros(n, bool), 1
    while True:
        plausible = state.plausible(tail) & (state.inside | ~returned)
        if np.array_equal(plausible, state.inside) or plausible.sum() < p + 2:
            break
        returned |= plausible & ~state.inside
        state, n_iter = measure(table, plausible, state.mean), n_iter + 1

    # The nearest rows of a cluster can join, and then draw in the rest, one after another.
    near_core = core.plausible(tail)
    factor = tightness(p, min(core.inside.sum() / near_core.sum(), 1))
    core = core._replace(cov=factor * core.cov, squares=core.squares / factor)
    if np.count_nonzero(state.inside & ~near_core) >= _LEAST_CLUSTER:
        state = core
    return Grown(core, state, ~state.plausible(tail), n_iter)


def _luck(state: State) -> float:
    """In a small sample, a search finds flat subsets by chance. Simulation set the constant."""
    n, m, p = len(state.inside), int(state.inside.sum()), len(state.mean)
    return math.exp(min(_CAUTION * (n - m - 1) / (m - p) * math.sqrt(p / (m - p)), 25))


def _grown(table: Table, state: State, tail: float, lenience: float = 1) -> State:
    """Rows that are missing may be outliers, or a normal sample's tail: `lenience` says which."""
    while True:
        share = 1 - max(lenience * (1 - float(state.inside.mean())), tail)
        bound = state.bounds(tail)[1] * tightness(table.p, share) * _luck(state)
        joining = ~state.inside & (state.squares <= bound)
        if not joining.any():
            return state
        state = measure(table, state.inside | joining, state.mean)


def measure(table: Table, inside: Mask, near: Floats) -> State:
    if (missing := np.isnan(table.values)).any():
        return _measure_incomplete(table, inside, missing)
    mean, cov = weighted_moments(table.values, inside.astype(float), near)
    cov *= inside.sum() / (inside.sum() - 1)
    matrix = whitener(cov, table, "the unflagged rows of")
    return State(inside, mean, cov, distances(table.values, mean, matrix))


def _measure_incomplete(table: Table, inside: Mask, missing: Mask) -> State:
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
    return State(inside, found.mean, cov, squares, (~missing).sum(axis=1))
