"""Which rows are outliers, and which variables make them so."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np

from qfcore._common.errors import AccuracyWarning, counted, warn
from qfcore._common.options import as_number, check_choice
from qfcore._common.types import Floats, NanPolicy, RotationLike, SetsLike
from qfcore._design.design import AVAILABLE, refuse_unless
from qfcore._moments.moments import Moments, altered
from qfcore._moments.robust import RobustMoments, concluded
from qfcore._outliers.left_out import LEAST_ROWS, left_out
from qfcore._outliers.search import nulls, search
from qfcore._partition.notes import AT_RANDOM
from qfcore._partition.null import Null, reference_null
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import R_FILES, QuadraticPartition, require_r_size
from qfcore._partition.scoring import quadratic_fields, signs_of
from qfcore._partition.transformation import (
    correlation_note,
    r_options,
    sets_of,
    transformation_like,
    transformation_of,
)
from qfcore._results import text
from qfcore._results.records import Check, Record, by_row
from qfcore._results.result import read_only, result_class
from qfcore._results.rows import spread_over
from qfcore._samples.access import (
    AS_ROWS,
    require_classical,
    sample_covariance,
    with_moments,
)
from qfcore._samples.held import (
    complete_table,
    describe,
    features_of,
    require_rows,
    used_rows,
    whole_table,
)
from qfcore._samples.sample import Sample, SampleLike, read_sample
from qfcore._tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

OutlierMethod = Literal[
    "stepwise", "classical", "trimmed", "pair-trimmed", "t", "huber", "shrinkage"
]
NOT_REPEATED = (
    "the bootstrap does not repeat the search for outliers; for "
    "intervals of a row's contributions, bootstrap mahalanobis(row, data[~result.flagged])"
)
_PRINTED_ROWS = 20


@result_class
class Outliers(QuadraticPartition):
    """A `Partition` of each row's squared distance, with a verdict.

    Attributes
    ----------
    flagged : ndarray of bool
        Whether each row's p-value is below ``level / n``. False for a row that was left out.
    pvalue : ndarray
        Of each row on its own.
    cutoff : float
        The squared distance beyond which a complete row is flagged. With ``"stepwise"`` and
        ``"shrinkage"`` it holds for rows that are not in `reference`; the others have a lower one.
    level : float
    reference : Moments
        What the distances are measured from. For p-values of new rows, use the unflagged rows.
    """

    flagged: Any
    cutoff: float
    level: float
    reference: Moments
    _pvalue: Any
    _bulk: Null | None  # of the rows that are not outliers

    @property
    def pvalue(self) -> Any:
        return self._pvalue

    @property
    def _usual_null(self) -> Null | None:
        return self._bulk

    @property
    def approximate(self) -> bool:
        return self._null is None or self._null.approximate

    @property
    def _own_transformation(self) -> bool:
        return self._bulk is None

    def _notes(self) -> list[str]:
        # The order of the rows hardly changes who is flagged.
        return [correlation_note(self.transformation), AT_RANDOM * (self._cells is not None)]

    def _check(self) -> Check:
        if self._bulk is not None:
            return super()._check()
        if not self._many:
            raise ValueError(
                "write the script of all the rows, as each is measured from the others"
            )
        used = ~np.isnan(self.statistic)
        inside = np.equal(np.asarray(getattr(self.reference, "weights", None)), 1)
        require_r_size(self)
        given = {"rows": self._recipe.points[used], "inside": 1 * inside[used]}
        ours = {"statistic": self.statistic[used], "contributions": self.contributions[used]}
        return Check(R_FILES, "check_left_out", given | r_options(self.transformation), ours)

    def _picked(self, i: int) -> Self:
        return replace(
            super()._picked(i), flagged=bool(self.flagged[i]), _pvalue=float(self._pvalue[i])
        )

    def _summary(self) -> str:
        about = "about " * self.approximate
        if not self._many:
            if np.isnan(self.statistic):
                return "This row has a missing value, and so no distance"
            verdict = "flagged" if self.flagged else "not flagged"
            outcome = f"D² = {text.number(self.statistic)}, p {about or '= '}{self.pvalue:.3g}"
            return f"{outcome}: {verdict}{self._cells_line()}"
        rows = counted(len(self.flagged) - self.n_omitted, "row")
        return (
            f"{self.flagged.sum():,} of {rows} flagged, beyond D² = {text.number(self.cutoff)} "
            f"(overall level {about}{100 * self.level:g}%){self._cells_line()}"
        )

    def _listed(self, top: int | None) -> tuple[list[int], int]:
        rows = np.flatnonzero(self.flagged)
        farthest = np.argsort(-self.statistic[rows], kind="stable")[: top or _PRINTED_ROWS]
        return rows[farthest].tolist(), len(rows)

    def _row_cells(self) -> dict[str, str]:
        order = np.argsort(-self.shares, kind="stable")[:3]
        main = [
            f"{self.names[j]} {self.shares[j]:.{0 if self.shares[j] >= 0.01 else 2}%}"
            for j in order
            if self.shares[j] >= 0.1 or j == order[0]
        ]
        return {"p-value": text.probability(self.pvalue), "largest shares": ", ".join(main)}

    def _tidy(self) -> "pd.DataFrame":
        return super()._tidy().assign(flagged=np.repeat(self.flagged, len(self.names)))

    def _record(self) -> Record:
        return {
            **super()._record(),
            "flagged": by_row(self.flagged, self.row_names),
            "cutoff": self.cutoff,
            "level": self.level,
            "reference": self.reference,
        }


def outliers(
    data: SampleLike,
    *,
    method: OutlierMethod = "stepwise",
    level: float = 0.05,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Outliers:
    """Flag the rows that are too far from the rest, and partition each row's distance.

    Parameters
    ----------
    data : table of rows by variables, or Sample
        A sample's own method takes the place of the default one.
    method : str
        ``"stepwise"`` starts from ellipsoidal trimming (Gnanadesikan, 1997, eq. 74), takes back
        every row that could belong, and measures from the mean and covariance of those rows.
        Up to 30% of the rows may be outliers. ``"classical"`` measures from
        all the rows, which is Wilks's test; several outliers can mask each other there.
        ``"trimmed"``, ``"pair-trimmed"``, ``"t"`` and ``"huber"`` measure from those `moments`,
        and hold the level only roughly. ``"shrinkage"`` takes more variables than rows: it measures
        each row from the shrunk moments of the other unflagged ones, in O(n³ p) time.
    level : float
        The chance that any row at all is flagged in clean, normal data.
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit", "available"}
        Whether a missing value is an error, leaves its row out with a distance of NaN, or leaves
        it to be judged on its other cells. The last needs ``"stepwise"`` or ``"classical"``.

    Returns
    -------
    Outliers

    Examples
    --------
    >>> notes = qf.datasets.banknotes().drop(columns="status")
    >>> result = qf.outliers(notes[:115])  # 100 genuine notes and 15 forgeries
    >>> int(result.flagged[:100].sum()), int(result.flagged[100:].sum())
    (2, 14)
    """
    check_choice(method, "method", get_args(OutlierMethod))
    if not 0 < as_number(level, "level") <= 0.5:
        raise ValueError(f"level is a chance of a false alarm, such as 0.05, not {level}")
    sample = read_sample(data, "data", nan_policy, rows="outliers", matrix=AS_ROWS)
    refuse_unless((AVAILABLE,), features_of(sample), "outliers", "data")
    if method == "shrinkage" or (sample.method, method) == ("shrinkage", "stepwise"):
        return _by_leaving_out(sample, level, rotation, sets)
    table, complete = whole_table(sample), complete_table(sample)
    (n, p), by_cells = complete.values.shape, bool(features_of(sample))
    require_rows([sample], p + 2, shrinkable=method == "stepwise" and n >= LEAST_ROWS)
    sample = _estimated(sample, complete, method, level)
    reference = sample.moments
    transformation = transformation_of(sample_covariance(sample), rotation, sets)
    fields = quadratic_fields(table, reference.mean, transformation, by_cells=by_cells)
    squares, cells = fields["statistic"], fields["_cells"]

    def pvalues(null: Null) -> Floats:
        own = null if cells is None else null.on_cells(np.maximum(cells, 1))
        return np.asarray(own.pvalue(squares))

    if isinstance(reference, RobustMoments) and reference.method == "stepwise":
        inside = np.equal(np.asarray(reference.weights), 1)
        seen = 1 if cells is None else cells[inside].mean() / p
        inner, null = nulls(int(inside.sum()), p, seen)
        pvalue = pvalues(inner) if inside.all() else np.where(inside, pvalues(inner), pvalues(null))
        null = null._replace(approximate=by_cells or bool((pvalue[~inside] >= level / n).any()))
    elif found := reference_null(reference, p, True):
        inner, null, pvalue = found, found, pvalues(found)
    else:
        raise ValueError(
            f"{n} rows are too few to judge by the method {sample.method!r}; use method='stepwise'"
        )
    result = Outliers(
        method="Outliers",
        flagged=read_only(pvalue < level / n),
        cutoff=float(null.exceeded(level / n)),
        level=float(level),
        reference=reference,
        _pvalue=read_only(pvalue),
        _bulk=inner,
        _symbol="D²",
        n_omitted=sample.n_omitted,
        _null=null,
        _recipe=Recipe(
            (sample,), (1.0,), (-1.0,), table.values, refusal=NOT_REPEATED, by_cells=by_cells
        ),
        **fields,
    )
    if sample.method != "classical":
        _check_ties(result, complete)
    return result


def _by_leaving_out(sample: Sample, level: float, rotation: Any, sets: Any) -> Outliers:
    if (sample.n or 0) < LEAST_ROWS:
        raise ValueError(
            f"too few rows in {describe(sample)}: shrinkage needs {LEAST_ROWS} to judge one"
        )
    sample = read_sample(sample, "data", "raise", method="shrinkage")
    model = transformation_of(sample_covariance(sample, True), rotation, sets)
    table, used = whole_table(sample), used_rows(sample)
    found = left_out(complete_table(sample), model, level)
    reference = concluded(altered(found.reference, weights=1.0 * found.inside), used)
    sample, w = with_moments(sample, reference), np.full(table.values.shape, np.nan)
    w[used] = found.components
    if grouping := sets_of(model):
        w = grouping.lengths(w)
    pvalue = spread_over(found.pvalues, used)
    return Outliers(
        method="Outliers, each from the shrunk moments of the others",
        statistic=read_only((w * w).sum(axis=1)),
        contributions=read_only(w * w),
        transformation=transformation_like(model, sample_covariance(sample, True)),
        row_names=table.row_labels,
        flagged=read_only(pvalue < level / len(found.inside)),
        cutoff=found.cutoff,
        level=float(level),
        reference=reference,
        n_omitted=sample.n_omitted,
        _signs=signs_of(w),
        _pvalue=read_only(pvalue),
        _bulk=None,
        _symbol="D²",
        _recipe=Recipe((sample,), (1.0,), (-1.0,), table.values, refusal=NOT_REPEATED),
    )


def _estimated(sample: Sample, complete: Table, method: str, level: float) -> Sample:
    if sample.method == "classical" and method == "stepwise":
        return with_moments(sample, concluded(search(complete, level), used_rows(sample)))
    if sample.method not in get_args(OutlierMethod):
        raise ValueError(
            f"outliers has no p-values for the method {sample.method!r} of "
            f"{complete.argument}; pass the rows"
        )
    if method == "stepwise":
        return sample
    if method == "classical":
        require_classical(sample, "method='classical'")
    return read_sample(sample, "data", "raise", method=method)


def _check_ties(result: Outliers, table: Table) -> None:
    """Where most rows share one value, every other value looks far out."""
    if np.count_nonzero(result.flagged) < 3:
        return
    ties = (table.values == np.nanmedian(table.values, axis=0)).sum(axis=0)
    tied = ties > np.isfinite(table.values).sum(axis=0) / 2
    variables = result.transformation.variables
    blamed = [result.names[j] for j in np.nanargmax(result.contributions[result.flagged], axis=1)]
    for name in np.array(variables, object)[tied]:
        if blamed.count(name) >= 3:
            warn(
                f"{name!r} has one value in most rows, so the {blamed.count(name):,} rows flagged "
                "through it may be ordinary; leave it out, or use method='classical'",
                AccuracyWarning,
            )
