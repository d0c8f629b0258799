"""The stepwise rule: grows several cores of central rows, and keeps the most telling outcome.

Rows join a core while they lie within a generous bound. In clean data nearly always all do, and
what follows is then Wilks's (1963) test with Bonferroni's level, whose error rate is known.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import AccuracyWarning, SingularCovarianceError
from qfcore._base.machine.threads import single_threaded_blas
from qfcore._base.messages import Option, warn
from qfcore._base.types import Floats, Mask
from qfcore._partition.null_distribution import NullDistribution, distance_null
from qfcore._samples.design.incomplete import (
    maximum_likelihood,
    observed_precisions,
    warn_unless_converged,
)
from qfcore._samples.moments.accumulator import weighted_moments
from qfcore._samples.robust.concentration import (
    CENTRAL_ROWS,
    SMALL_SUBSAMPLE,
    best_separated_subset,
    concentrate,
    larger_side,
    outlyingness,
    rough_distances,
    subsample_and_scale,
)
from qfcore._samples.robust.shared import (
    checked_whitener,
    chi_squared_quantile,
    consistency_factor,
    squared_mahalanobis,
)
from qfcore._samples.robust.trimming import n_kept
from qfcore._samples.tables.table import Table

CORE_ALPHA = 0.01  # the p-value at whose bound a core's growth first pauses
_TRIM, _SIDE_TRIM, _MAX_OUTLIER_SHARE = 0.3, 0.25, 0.4
_MAX_STEPS = 500
_MIN_CLUSTER = 3
_LARGE_SHARE = 0.1  # of the rows: too many to be flagged by chance
_UNFLAGGED = "the unflagged rows of"
_Nulls = tuple[NullDistribution, NullDistribution]  # of a row inside an estimate, and of another


def subset_nulls(inside: Mask, cells: Any, p: int) -> _Nulls:
    """Return the nulls of the distance of a row that is `inside` the estimate, and of another row.

    If rows have fewer `cells` than p, the estimate counts for fewer rows to a new one.
    """
    n_inside = int(np.count_nonzero(inside))
    observed = 1 if cells is None else cells[inside].mean() / p
    inner = distance_null(n_inside, p, True)
    outer = distance_null(max(round(n_inside * observed**2), min(n_inside, p + 2)), p, False)
    assert inner and outer
    return inner, outer


def subset_pvalues(
    d2: Floats, cells: Any, inside: Mask, nulls: _Nulls, alpha: float | None = None
) -> Floats:
    """Return the p-values of squared distances: by the null for rows `inside` or for the others.

    For a verdict at `alpha`, rows well beyond it may get 0, and those well within `CORE_ALPHA` 1.
    """
    pvalues = np.where(np.isnan(d2), np.nan, 1)
    for null, rows in zip(nulls, (inside, ~inside), strict=True):
        if alpha and cells is None:
            low, high = null.isf(np.array([1.01 * max(alpha, CORE_ALPHA), 0.99 * alpha]))
            pvalues[rows & (d2 > high)] = 0
            rows = rows & (low <= d2) & (d2 <= high)
        rows = rows & ~np.isnan(d2)
        pvalues[rows] = (null if cells is None else null.marginal(cells[rows])).pvalue(d2[rows])
    return pvalues


class SubsetFit(NamedTuple):
    """The moments of the rows `inside`, and every row's squared distance from them."""

    inside: Mask
    mean: Floats
    cov: Floats
    d2: Floats
    cells: Any = None  # of each row, if some are incomplete

    def _nulls(self) -> _Nulls:
        return subset_nulls(self.inside, self.cells, len(self.mean))

    def bounds(self, alpha: float) -> list[Any]:
        """Return the distances with this p-value, for a row inside and for a row outside."""
        if self.cells is None:
            return [null.isf(alpha) for null in self._nulls()]
        sizes = np.arange(1, len(self.mean) + 1)
        return [null.marginal(sizes).isf(alpha)[self.cells - 1] for null in self._nulls()]

    def pvalues(self, alpha: float) -> Floats:
        return subset_pvalues(self.d2, self.cells, self.inside, self._nulls(), alpha)

    def plausible(self, alpha: float) -> Mask:
        """Return which rows have a p-value of at least `alpha`."""
        return np.asarray(self.d2 <= np.where(self.inside, *self.bounds(alpha)))


class Outcome(NamedTuple):
    """What came of growing one starting subset."""

    start: Mask
    core: SubsetFit  # where growth paused, at the bound of `CORE_ALPHA`
    reference: SubsetFit  # what the flags are measured from
    flagged: Mask
    n_iter: int


def stepwise_search(table: Table, level: float) -> Outcome:
    """Flag the outliers of a table. The start is chosen on completed rows, or on some of many."""
    filled = _impute(table)
    x, z, center = subsample_and_scale(filled, SMALL_SUBSAMPLE)
    with single_threaded_blas():  # whose threads would go on spinning beside ours
        best = _best_outcome(_try_starts(Table(table.argument, x, table.names), z, center, level))
    if _is_implausible(best):
        warn(
            f"the unflagged rows of {table.argument} are far from normal, as when many are nearly "
            "the same, so the flagged ones may be ordinary",
            AccuracyWarning,
            ("look at ", Option("plot", in_python="qf.plot of the result")),
        )
    if x is table.values:
        return best
    start, core = best.start, best.core
    if len(x) < len(table.values):
        matrix = checked_whitener(core.cov, table, CENTRAL_ROWS)
        start = squared_mahalanobis(filled.values, core.mean, matrix) <= core.bounds(CORE_ALPHA)[1]
    return _grow_and_flag(table, _fit_start(table, start, core.mean), level)


def _try_starts(table: Table, z: Floats, center: Floats, level: float) -> list[Outcome]:
    """Grow cores from a split's larger side, 70% of the rows, and half. `z` is robust z-scores."""
    x, rankings = table.values, outlyingness(z)
    n, p = x.shape
    half = max(min((n + p + 1) // 2, n_kept(n, _MAX_OUTLIER_SHARE)), p + 2)

    def from_trimmed(rankings: list[Floats], count: int) -> Outcome:
        core = best_separated_subset(table, x, rankings, center, count, _MAX_STEPS)
        return _grow_and_flag(table, _fit_subset(table, core.weights > 0, core.mean), level)

    outcomes = [from_trimmed(rankings, n_kept(n, min(_TRIM, (n - p - 2) / (2 * n))))]
    # Coarse data may be singular in these smaller starts, which says nothing of outliers.
    with suppress(SingularCovarianceError):
        if (size := int((side := larger_side(z)).sum())) >= half:
            fit, count = _fit_subset(table, side, center), max(half, n_kept(size, _SIDE_TRIM))
            core = concentrate(table, x[side], fit.mean, fit.cov, count, _MAX_STEPS)
            side[side] = core.weights > 0
            outcomes.insert(0, _grow_and_flag(table, _fit_subset(table, side, core.mean), level))
    with suppress(SingularCovarianceError):
        outcomes.append(from_trimmed(rankings + rough_distances(z), half))
    return outcomes


def _best_outcome(outcomes: list[Outcome]) -> Outcome:
    """Return the plausible outcome that flags most rows; or the first, if none is plausible.

    A tie goes to the smaller core. An outcome that unflags many rows never displaces an earlier.
    """

    def merit(outcome: Outcome) -> tuple[int, int]:
        return int(outcome.flagged.sum()), -int(outcome.core.inside.sum())

    plausible = [outcome for outcome in outcomes if not _is_implausible(outcome)]
    best, *others = plausible or outcomes[:1]
    for other in others:
        cleared = (best.flagged & ~other.flagged).mean()
        if merit(other) > merit(best) and cleared < _LARGE_SHARE:
            best = other
    return best


def _is_implausible(outcome: Outcome) -> bool:
    """Return whether it flags over half the rows, or many while most distances are too small."""
    fit = outcome.reference
    is_peaked = np.median(fit.d2[fit.inside]) < chi_squared_quantile(len(fit.mean), 0.5) / 2
    return bool(outcome.flagged.mean() > (_LARGE_SHARE if is_peaked else 0.5))


def _grow_and_flag(table: Table, start: SubsetFit, level: float) -> Outcome:
    """Grow a subset, then flag rows at Bonferroni's level and refit until no flag changes."""
    n, p = table.values.shape
    alpha = level / n
    core = _grow(table, start, max(alpha, CORE_ALPHA), min(1, (30 / n) ** 2))
    fit = _grow(table, core, alpha)
    # A row comes back only once, or two could take turns for ever.
    returned, n_iter = np.zeros(n, bool), 1
    while True:
        plausible = fit.plausible(alpha) & (fit.inside | ~returned)
        if np.array_equal(plausible, fit.inside) or plausible.sum() < p + 2:
            break
        returned |= plausible & ~fit.inside
        fit, n_iter = _fit_subset(table, plausible, fit.mean), n_iter + 1

    # The nearest rows of a cluster can join, and then draw in the rest, one after another.
    near_core = core.plausible(alpha)
    factor = consistency_factor(p, min(core.inside.sum() / near_core.sum(), 1))
    core = core._replace(cov=factor * core.cov, d2=core.d2 / factor)
    if np.count_nonzero(fit.inside & ~near_core) >= _MIN_CLUSTER:
        fit = core
    return Outcome(start.inside, core, fit, ~fit.plausible(alpha), n_iter)


def _grow(table: Table, fit: SubsetFit, alpha: float, truncation_weight: float = 1) -> SubsetFit:
    """Add the rows that are within an inflated bound, and refit, until no row joins.

    Rows outside may be outliers, or the tail of a normal sample, whose loss shrinks the covariance.
    `truncation_weight` is the share of them that is taken for such a tail.
    """
    while True:
        share = 1 - max(truncation_weight * (1 - float(fit.inside.mean())), alpha)
        bound = fit.bounds(alpha)[1] * consistency_factor(table.p, share)
        joining = ~fit.inside & (fit.d2 <= bound * _small_sample_inflation(fit))
        if not joining.any():
            return fit
        fit = _fit_subset(table, fit.inside | joining, fit.mean)


def _small_sample_inflation(fit: SubsetFit) -> float:
    """Return a factor that widens the bound for joining, as a small core may be flat by chance."""
    n, m, p = len(fit.inside), int(fit.inside.sum()), len(fit.mean)
    # Simulation set the 0.5.
    return math.exp(min(0.5 * (n - m - 1) / (m - p) * math.sqrt(p / (m - p)), 25))


def _fit_subset(table: Table, inside: Mask, nearby: Floats) -> SubsetFit:
    """Measure every row from the moments of those `inside`, summed about a `nearby` point."""
    if (missing := np.isnan(table.values)).any():
        return _fit_incomplete_subset(table, inside, missing)
    mean, cov = weighted_moments(table.values, inside.astype(float), nearby)
    cov *= inside.sum() / (inside.sum() - 1)
    matrix = checked_whitener(cov, table, _UNFLAGGED)
    return SubsetFit(inside, mean, cov, squared_mahalanobis(table.values, mean, matrix))


def _fit_incomplete_subset(table: Table, inside: Mask, missing: Mask) -> SubsetFit:
    """Fit the rows `inside` by the EM algorithm, and measure each row on the cells that it has."""
    n = int(inside.sum())
    estimate = maximum_likelihood(table.only(inside), np.ones(n))
    warn_unless_converged(estimate, table.argument)
    cov = estimate.cov * n / (n - 1)
    checked_whitener(cov, table, _UNFLAGGED)  # raises if it is singular
    sd, d2 = np.sqrt(cov.diagonal()), np.empty(len(inside))
    z = np.clip(np.nan_to_num(table.values - estimate.mean) / sd, -1e100, 1e100)
    for rows, inverse in observed_precisions(cov / sd / sd[:, None], missing):
        d2[rows] = np.einsum("nj,njk,nk->n", z[rows], inverse, z[rows])
    return SubsetFit(inside, estimate.mean, cov, d2, (~missing).sum(axis=1))


def _fit_start(table: Table, inside: Mask, nearby: Floats) -> SubsetFit:
    """Fit the rows `inside`; or warn and fit all, if missing cells make that subset singular."""
    try:
        return _fit_subset(table, inside, nearby)
    except SingularCovarianceError:
        if table.complete_mask().all():
            raise
        problem = "has too few cells for a robust start, so several outliers could mask each other"
        warn(f"{table.argument} {problem}", AccuracyWarning)
        return _fit_subset(table, np.ones(len(inside), bool), nearby)


def _impute(table: Table) -> Table:
    """Return the table with random draws in its missing cells, given the rest of each row."""
    missing = np.isnan(table.values)
    if not missing.any():
        return table
    # Wild cells are first clipped, or they would spoil the draws for other rows.
    low, high = np.nanquantile(table.values, [0.05, 0.95], axis=0)
    margin = np.where(high > low, (high - low) / 2, np.inf)
    clipped = table._replace(values=np.clip(table.values, low - margin, high + margin))
    mean, cov, *_ = maximum_likelihood(clipped, np.ones(len(missing)), tol=1e-4)
    factor = np.linalg.inv(checked_whitener(cov, table, "the rows of"))
    draws = np.random.default_rng(0).standard_normal(missing.shape) @ factor.T + mean
    sd = np.sqrt(cov.diagonal())
    corr, residuals = cov / sd / sd[:, None], np.nan_to_num(clipped.values - draws) / sd
    for rows, inverse in observed_precisions(corr, missing):
        draws[rows] += np.einsum("njk,nk->nj", inverse, residuals[rows]) @ corr * sd
    return table._replace(values=np.where(missing, draws, table.values))
