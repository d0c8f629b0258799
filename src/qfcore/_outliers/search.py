"""Finds the rows that belong together, by growing the central ones.

Rows join while they lie within a generous bound. In clean data nearly always all do, and what
follows is then Wilks's (1963) test with Bonferroni's level, whose error rate is known.
"""

import math
from typing import NamedTuple

import numpy as np

from qfcore._common.types import Floats, Mask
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


def nulls(n_inside: int, p: int) -> tuple[Null, Null]:
    """Of the distance of a row that is among those of the estimate, and of one that is not."""
    inner, outer = (distance_null(n_inside, p, own) for own in (True, False))
    assert inner and outer
    return inner, outer


def search(table: Table, level: float) -> RobustMoments:
    """The moments of the rows that belong, which have a weight of 1."""
    n, p = table.values.shape
    start = trimmed(table, trim=min(_TRIM, (n - p - 2) / (2 * n)))
    assert start.weights is not None
    tail = level / n
    kept = _measure(table, start.weights > 0, start.mean)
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

    def bounds(self, tail: float) -> list[float]:
        return [null.exceeded(tail) for null in nulls(int(self.inside.sum()), len(self.mean))]

    def plausible(self, tail: float) -> Mask:
        return self.squares <= np.where(self.inside, *self.bounds(tail))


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


def _measure(table: Table, inside: Mask, near: Floats) -> _State:
    mean, cov = weighted_moments(table.values, inside.astype(float), near)
    cov *= inside.sum() / (inside.sum() - 1)
    matrix = whitener(cov, table, "the unflagged rows of")
    return _State(inside, mean, cov, distances(table.values, mean, matrix))
