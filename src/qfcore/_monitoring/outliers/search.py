"""Finds the rows that belong together: grows several cores, and takes the most telling outcome."""

from contextlib import suppress

import numpy as np

from qfcore._base.errors import AccuracyWarning, SingularCovarianceError, warn
from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.messages import Option
from qfcore._base.types import Floats, Mask
from qfcore._monitoring.outliers.growth import CORE_TAIL, Grown, State, grown_from, measure
from qfcore._samples.design.incomplete import maximum_likelihood, precisions
from qfcore._samples.robust.concentration import CENTRAL, concentrate, farthest_core
from qfcore._samples.robust.shared import chi_squared_quantile, distances, whitener
from qfcore._samples.robust.start import (
    FEWER_ROWS,
    larger_side,
    outlyingness,
    rough_distances,
    standardized,
)
from qfcore._samples.robust.trimming import n_kept
from qfcore._samples.tables.table import Table

_TRIM, _MOST_OUTLIERS = 0.3, 0.4
_SIDE_TRIM = 0.25
_MOST_STEPS = 500
_RIVAL = 0.1  # a share of the rows that is too large to be flagged by chance


def search(table: Table, level: float) -> Grown:
    filled = _filled(table)
    x, z, center = standardized(filled, FEWER_ROWS)
    some = Table(table.argument, x, table.names)
    with single_threaded_blas():  # whose threads would go on spinning beside ours
        start, best = _most_telling(_outcomes(some, z, center, level))
    if _is_lumpy(best):
        warn(
            f"the unflagged rows of {table.argument} are far from normal, as when many are nearly "
            "the same, so the flagged ones may be ordinary",
            AccuracyWarning,
            ("look at ", Option("plot", in_python="qf.plot of the result")),
        )
    if x is table.values:
        return best
    if len(x) < len(table.values):
        matrix = whitener(best.core.cov, table, CENTRAL)
        start = distances(filled.values, best.core.mean, matrix) <= best.core.bounds(CORE_TAIL)[1]
    return grown_from(table, _first_measure(table, start, best.core.mean), level)


def _outcomes(table: Table, z: Floats, center: Floats, level: float) -> list[tuple[Mask, Grown]]:
    """From the larger side of a split, from 70% of the rows, and from about half."""
    x, rankings = table.values, outlyingness(z)
    n, p = x.shape
    half = max(min((n + p + 1) // 2, n_kept(n, _MOST_OUTLIERS)), p + 2)

    def outcome(start: Mask, near: Floats) -> tuple[Mask, Grown]:
        return start, grown_from(table, measure(table, start, near), level)

    def trimmed(rankings: list[Floats], count: int) -> tuple[Mask, Grown]:
        core = farthest_core(table, x, rankings, center, count, _MOST_STEPS)
        return outcome(core.weights > 0, core.mean)

    found = [trimmed(rankings, n_kept(n, min(_TRIM, (n - p - 2) / (2 * n))))]
    # Coarse data may be singular in these smaller starts, which says nothing of outliers.
    with suppress(SingularCovarianceError):
        if (size := int((side := larger_side(z)).sum())) >= half:
            whole, count = measure(table, side, center), max(half, n_kept(size, _SIDE_TRIM))
            core = concentrate(table, x[side], whole.mean, whole.cov, count, _MOST_STEPS)
            side[side] = core.weights > 0
            found.insert(0, outcome(side, core.mean))
    with suppress(SingularCovarianceError):
        found.append(trimmed(rankings + rough_distances(z), half))
    return found


def _most_telling(outcomes: list[tuple[Mask, Grown]]) -> tuple[Mask, Grown]:
    """That which flags the most rows, unless it does so by taking a tight cluster for the core."""
    outcomes = [pair for pair in outcomes if not _is_lumpy(pair[1])] or outcomes[:1]
    start, best = outcomes[0]
    for other, grown in outcomes[1:]:
        cleared = (best.flagged & ~grown.flagged).mean()
        if _strength(grown) > _strength(best) and cleared < _RIVAL:
            start, best = other, grown
    return start, best


def _strength(grown: Grown) -> tuple[int, int]:
    return int(grown.flagged.sum()), -int(grown.core.inside.sum())


def _is_lumpy(grown: Grown) -> bool:
    """Whether it flags very many rows, from a reference that is far from normal itself."""
    inside, mean, _, squares, _ = grown.reference
    is_peaked = np.median(squares[inside]) < chi_squared_quantile(len(mean), 0.5) / 2
    return bool(grown.flagged.mean() > (_RIVAL if is_peaked else 0.5))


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


def _first_measure(table: Table, inside: Mask, near: Floats) -> State:
    """Few incomplete rows may have no likeliest covariance, and then all the rows must serve."""
    try:
        return measure(table, inside, near)
    except SingularCovarianceError:
        if table.complete().all():
            raise
        warn(
            f"{table.argument} has too few cells for a robust start, so several outliers could "
            "mask each other",
            AccuracyWarning,
        )
        return measure(table, np.ones(len(inside), bool), near)
