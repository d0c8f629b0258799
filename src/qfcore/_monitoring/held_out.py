"""Limits from runs of the reference, each scored by the moments of the rows outside it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError, attach, counted, input_error, quietly
from qfcore._base.messages import Message, Option, message_of
from qfcore._base.types import Floats, Mask
from qfcore._monitoring.tails import evened, upper_quantiles, usual
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.transformation import CorrMax
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import PLAIN, Design
from qfcore._samples.design.serial import persistence
from qfcore._samples.sample import Sample, read_sample, sample_under
from qfcore._samples.tables.table import Table

_RUNS, _MOST_RUNS = 10, 50
_FADED = 0.1  # the mean correlation across a gap
_MOST_SCORED = 200_000  # rows, unless the chance is too small for them
_LEAST_SCORED = 4
_LONG_TAIL = 5  # times as far above the median as the limit of normal data


class Limits(NamedTuple):
    null: NullDistribution
    of_contributions: Floats  # NaN where too few rows had one
    notes: tuple[str, ...]


class _Scores(NamedTuple):
    rows: np.ndarray
    distances: Floats
    contributions: Floats
    cells: np.ndarray


def gap_for(rows: Floats) -> int:
    """After so many rows, the variables have on average all but forgotten their values."""
    z = np.nan_to_num(rows[:20_000] - np.nanmean(rows, axis=0))
    z /= np.where((reach := np.abs(z).max(axis=0)) > 0, reach, 1)
    r = np.abs(persistence(z))
    return int(np.count_nonzero((r ** np.arange(1, 80)[:, None]).mean(axis=1) > _FADED))


def resists_outliers(sample: Sample) -> bool:
    """To the t estimate, far rows are part of the process."""
    return sample.method not in ("classical", "shrinkage", "t")


def held_out_limits(
    sample: Sample, model: CorrMax, gap: int, chance: float, n_far: int = 0
) -> Limits:
    """`gap` rows on each side of a run are left out with it, as they would give it away.

    `n_far` outlying rows have been left out already.
    """
    table, design = sample._used_rows(), sample._used_design()
    (n, p), notes = table.values.shape, []
    with quietly():
        found = _scores(table, design, sample.method, model, min(gap, n // 8), chance)
    weights = None if design.weights is None else design.weights[found.rows]
    inflating = n - 2 if sample.method != "shrinkage" and n - 2 > p else None
    distances, parts = _as_if_complete(found, p, inflating, chance), found.contributions
    if resists_outliers(sample):
        kept = usual(distances)
        distances, parts = distances[kept], parts[kept]
        weights = None if weights is None else weights[kept]
        if n_far := n_far + int((~kept).sum()):
            notes.append(f"The limits ignore {counted(n_far, 'outlying row')} of the reference.")
    distances = evened(distances, weights)
    null = _fitted(distances, p, inflating, chance)
    if design.clusters is None and gap > n // 8:
        notes.append(
            "The reference is short for so slow a process; expect more false alarms than stated."
        )
    elif len(distances) * chance < 1:
        notes.append(
            f"A rate of {chance:g} lies beyond {counted(len(distances), 'row')}, so the limit is "
            "extrapolated."
        )
    plain = NullDistribution("chi-squared", (p,))
    reach = null.isf(chance) / np.median(distances).clip(1e-100) - 1
    if chance < 0.25 and reach > _LONG_TAIL * (plain.isf(chance) / plain.isf(0.5) - 1):
        notes.append(
            "Some rows of the reference lie far beyond the rest, and raise the limit. If they are "
            "faults, leave them out."
        )
    return Limits(null, _of_contributions(parts, weights, chance), tuple(notes))


def _runs(design: Design, n: int, count: int, gap: int) -> Iterator[tuple[np.ndarray, Mask]]:
    """The rows of each, and those to fit on. A cluster is never divided."""
    if (units := design.units()) is None:
        edges = np.linspace(0, n, min(count, n) + 1).astype(int)
        for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            outside = np.ones(n, bool)
            outside[max(start - gap, 0) : stop + gap] = False
            yield np.arange(start, stop), outside
        return
    if (n_units := int(units.max()) + 1) < 2:
        raise input_error(
            "reference has one cluster, so none can be held out",
            ("for one series, omit ", Option("clusters")),
        )
    run = units % (count := min(count, n_units))
    for k in range(count):
        yield np.flatnonzero(run == k), run != k


def _scores(
    table: Table, design: Design, method: str, model: CorrMax, gap: int, chance: float
) -> _Scores:
    n, p = table.values.shape
    # Shorter runs where the loss of a tenth of the rows would change the distances much.
    count = min(max(_RUNS, math.ceil(4 * n / max(n - p, 1))), _MOST_RUNS)
    step, parts = max(1, int(n / max(_MOST_SCORED, 200 / chance))), []
    failures: list[ValueError] = []
    for rows, outside in _runs(design, n, count, gap):
        weighted = PLAIN._replace(weights=design.only(outside).weights)
        try:
            rest = sample_under(table.only(outside), weighted, "available")
            rest = read_sample(rest, table.argument, "raise", method=method)
            require_rows([rest], p + 3)
            transformation = model._for_covariance(rest._covariance(True))
        except SingularCovarianceError as error:  # as when a level occurs in this run alone
            failures.append(error)
            continue
        scored = table.only(rows := rows[::step])
        fields = quadratic_fields(scored, rest._moments.mean, transformation, by_cells=True)
        cells, m = (~np.isnan(scored.values)).sum(axis=1), int(outside.sum())
        # The monitor has more rows behind it than this fit, and so smaller distances.
        ratio = 1 if method == "shrinkage" else _inflation(n, cells) / _inflation(m, cells)
        contributions = (ratio * fields["contributions"].T).T
        parts.append(_Scores(rows, ratio * fields["statistic"], contributions, cells))
    if len(failures) > len(parts) or sum(len(part.rows) for part in parts) < _LEAST_SCORED:
        cause = message_of(failures[0] if failures else "too few rows are left")
        message = Message(
            (
                "no limit can be found by holding out runs of reference, as without one, ",
                cause.problem,
            ),
            (cause.remedy and (cause.remedy, "; "), "or pass ", Option("limit", "normal")),
        )
        variables = getattr(failures[0], "variables", ()) if failures else ()
        raise attach(SingularCovarianceError(str(message), variables), message)
    return _Scores(*map(np.concatenate, zip(*parts, strict=True)))


def _inflation(n: int, p: np.ndarray) -> Floats:
    """The mean distance of a new normal row from n others, over p."""
    return np.asarray((n + 1) * (n - 1) / n / (n - p - 2))


def _fitted(distances: Floats, p: int, rows: int | None, chance: float) -> NullDistribution:
    """A multiple of chi-squared that has the limit for its quantile."""
    (limit,), (shape,) = upper_quantiles(distances[:, None], chance)
    null = NullDistribution("chi-squared", (float(shape),), 1.0, True, p, rows)
    return null._replace(factor=float(null.isf(chance) / limit))


def _as_if_complete(found: _Scores, p: int, rows: int | None, chance: float) -> Floats:
    """An incomplete row counts as the complete one that has the same p-value."""
    if not (partial := found.cells < p).any():
        return found.distances
    rough = distances = found.distances * p / found.cells
    for _ in range(4):
        null = _fitted(distances, p, rows, chance)
        pvalues = null.marginal(found.cells).pvalue(found.distances)
        distances = np.where(partial & (pvalues > 1e-290), null.isf(pvalues), rough)
    return np.asarray(distances)


def _of_contributions(parts: Floats, weights: Floats | None, chance: float) -> Floats:
    if weights is None and not np.isnan(parts).any():
        return upper_quantiles(parts, chance)[0]
    limits = np.full(parts.shape[1], np.nan)
    for j, column in enumerate(parts.T):
        if len(values := evened(column, weights)) >= _LEAST_SCORED:
            limits[j] = upper_quantiles(values[:, None], chance)[0][0]
    return limits
