"""Which rows are outliers, and which variables make them so."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.complete import spread_over, usable_rows, whole_table
from qfcore._base.convert import Floats
from qfcore._base.errors import AccuracyWarning, counted, warn
from qfcore._base.inputs import Square, Table, kept
from qfcore._base.moments import Moments, NanPolicy
from qfcore._base.options import as_number, check_choice
from qfcore._base.result import read_only, result_class
from qfcore._base.samples import as_sample
from qfcore._partition.forms import quadratic_fields
from qfcore._partition.null import Null, distance_null
from qfcore._partition.recipe import Recipe
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.transformation import transformation_of
from qfcore._robust.estimate import as_moments, moments, robust_moments
from qfcore._robust.search import nulls, search

if TYPE_CHECKING:
    import pandas as pd

OUTLIER_METHODS = ("stepwise", "classical", "trimmed", "pair-trimmed", "t", "huber")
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

    def _row_fields(self, i: int) -> dict[str, Any]:
        own = {"flagged": bool(self.flagged[i]), "_pvalue": float(self._pvalue[i])}
        return super()._row_fields(i) | own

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

    def _farthest_flagged(self, most: int) -> Any:
        rows = np.flatnonzero(self.flagged)
        return rows[np.argsort(-self.statistic[rows], kind="stable")[:most]]

    def _text(self) -> str:
        return self._report(self._farthest_flagged(_PRINTED_ROWS) if self._many else ())

    def _n_listed(self) -> int:
        return int(self.flagged.sum())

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

    def _record(self) -> dict[str, Any]:
        return {
            **super()._record(),
            "flagged": self._by_row(self.flagged),
            "cutoff": self.cutoff,
            "level": self.level,
            "reference": self.reference,
        }


def outliers(
    data: Any,
    *,
    method: str = "stepwise",
    level: float = 0.05,
    rotation: Any = None,
    nan_policy: NanPolicy = "raise",
) -> Outliers:
    """Flag the rows that are too far from the rest, and partition each row's distance.

    Parameters
    ----------
    data : table of rows by variables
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
    check_choice(method, "method", OUTLIER_METHODS)
    if not 0 < as_number(level, "level") <= 0.5:
        raise ValueError(f"level is a chance of a false alarm, such as 0.05, not {level}")
    table = whole_table(data, "outliers")
    complete, used = usable_rows(table, nan_policy, table.p + 2)
    n, p = complete.values.shape
    reference: Moments
    if method == "stepwise":
        fit = search(complete, level)
        reference = as_moments(fit, complete, used)
    elif method == "classical":
        reference = moments(table, nan_policy=nan_policy)
    else:
        reference = robust_moments(table, method, nan_policy)

    sample = as_sample(reference, table.argument, nan_policy)
    estimate = sample.estimate(table.names)
    cov = Square(f"the covariance matrix of {table.argument}", estimate.cov, table.names)
    fields = quadratic_fields(table, estimate.mean, transformation_of(cov, rotation))
    squares = fields["statistic"]
    if method == "stepwise":
        assert fit.weights is not None
        inside = spread_over(fit.weights, used) == 1
        inner, null = nulls(int(inside.sum()), p)
        pvalue: Floats = inner.pvalue(squares)
        pvalue[~inside] = null.pvalue(squares[~inside])
        null = null._replace(approximate=bool((pvalue[~inside] >= level / n).any()))
    elif found := distance_null(sample.size, p, in_sample=True):
        inner, null, pvalue = found, found, found.pvalue(squares)
    else:
        raise ValueError(f"{n} rows are too few to judge by method={method!r}; use 'stepwise'")
    result = Outliers(
        method="Outliers",
        flagged=read_only(pvalue < level / n),
        cutoff=float(null.exceeded(level / n)),
        level=float(level),
        reference=reference,
        _pvalue=read_only(pvalue),
        _bulk=inner,
        _symbol="D²",
        _sizes=(sample.size,),
        _null=null,
        _recipe=Recipe((estimate,), (1.0,), (-1.0,), kept(table.values)),
        **fields,
    )
    if method != "classical":
        _check_ties(result, complete)
    return result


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
