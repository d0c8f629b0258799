"""Which rows are outliers, and which variables make them so."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np

from qfcore._common.errors import AccuracyWarning, counted, warn
from qfcore._common.options import as_number, check_choice
from qfcore._common.types import Floats, NanPolicy, RotationLike
from qfcore._moments.moments import Moments, estimator_of
from qfcore._moments.robust import RobustMoments, concluded
from qfcore._outliers.search import nulls, search
from qfcore._partition.null import Null, distance_null
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.transformation import transformation_of
from qfcore._results import text
from qfcore._results.records import Record, by_row
from qfcore._results.result import read_only, result_class
from qfcore._samples.access import AS_ROWS, require_classical, sample_covariance, with_moments
from qfcore._samples.sample import (
    Sample,
    SampleLike,
    complete_table,
    read_sample,
    require_rows,
    used_rows,
    whole_table,
)
from qfcore._tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

OutlierMethod = Literal["stepwise", "classical", "trimmed", "pair-trimmed", "t", "huber"]
NOT_REPEATED = (
    "the bootstrap repeats only the classical estimate, and not the search for outliers; for "
    "intervals of a row's contributions, bootstrap mahalanobis(row, data[~result.flagged])"
)
_PRINTED_ROWS = 20


@result_class
class Outliers(QuadraticPartition):
    """A `Partition` of each row's squared distance, with a verdict.

    Attributes
    ----------
    flagged : ndarray of bool
        Whether each row's p-value is below ``level / n``. False for a row with a missing value.
    pvalue : ndarray
        Of each row on its own.
    cutoff : float
        The squared distance beyond which a row is flagged. With ``"stepwise"`` it holds for rows
        that are not in `reference`; the others, which pull it towards them, have a lower one.
    level : float
    reference : Moments
        What the distances are measured from. For p-values of new rows, use the unflagged rows.
    """

    flagged: Any
    cutoff: float
    level: float
    reference: Moments
    _pvalue: Any
    _bulk: Null  # of the rows that are not outliers

    @property
    def pvalue(self) -> Any:
        return self._pvalue

    @property
    def _usual_null(self) -> Null:
        return self._bulk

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
            return (
                f"D² = {text.number(self.statistic)}, p {about or '= '}{self.pvalue:.3g}: {verdict}"
            )
        rows = counted(len(self.flagged) - self.n_omitted, "row")
        return (
            f"{self.flagged.sum():,} of {rows} flagged, beyond D² = {text.number(self.cutoff)} "
            f"(overall level {about}{100 * self.level:g}%)"
        )

    def _listed(self, top: int | None) -> tuple[list[int], int]:
        rows = np.flatnonzero(self.flagged)
        farthest = np.argsort(-self.statistic[rows], kind="stable")[: top or _PRINTED_ROWS]
        return rows[farthest].tolist(), len(rows)

    def _row_cells(self) -> dict[str, str]:
        order = np.argsort(-self.shares, kind="stable")[:3]
        main = [
            f"{self.names[j]} {self.shares[j]:.0%}"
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
        and hold the level only roughly.
    level : float
        The chance that any row at all is flagged in clean, normal data.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        Whether a missing value is an error, or leaves its row out, with a distance of NaN.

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
    table, complete = whole_table(sample), complete_table(sample)
    n, p = complete.values.shape
    require_rows([sample], p + 2)
    sample = _estimated(sample, complete, method, level)
    reference = sample.moments
    fields = quadratic_fields(
        table, reference.mean, transformation_of(sample_covariance(sample), rotation)
    )
    squares = fields["statistic"]
    if isinstance(reference, RobustMoments) and reference.method == "stepwise":
        inside = np.equal(np.asarray(reference.weights), 1)
        inner, null = nulls(int(inside.sum()), p)
        pvalue: Floats = inner.pvalue(squares)
        pvalue[~inside] = null.pvalue(squares[~inside])
        null = null._replace(approximate=bool((pvalue[~inside] >= level / n).any()))
    elif found := distance_null(n, p, True, estimator_of(reference)):
        inner, null, pvalue = found, found, found.pvalue(squares)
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
        _recipe=Recipe((sample,), (1.0,), (-1.0,), table.values, refusal=NOT_REPEATED),
        **fields,
    )
    if sample.method != "classical":
        _check_ties(result, complete)
    return result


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
    tied = (table.values == np.median(table.values, axis=0)).mean(axis=0) > 0.5
    variables = result.transformation.variables
    blamed = [result.names[j] for j in result.contributions[result.flagged].argmax(axis=1)]
    for name in np.array(variables, object)[tied]:
        if blamed.count(name) >= 3:
            warn(
                f"{name!r} has one value in most rows, so the {blamed.count(name):,} rows flagged "
                "through it may be ordinary; leave it out, or use method='classical'",
                AccuracyWarning,
            )
