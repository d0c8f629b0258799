"""The verdict on each row, and the variables that put it out."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.messages import Option, Words
from qfcore._base.pickling import unless_stored
from qfcore._base.results import text
from qfcore._base.results.axes import OneOrByRow
from qfcore._base.results.records import Check
from qfcore._base.results.result import read_only, result_class
from qfcore._monitoring.outliers.growth import pvalues_of
from qfcore._partition.notes import AT_RANDOM, trimming_note
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.results import R_FILES, QuadraticPartition, require_r_size
from qfcore._partition.transformation import (
    correlation_note,
    r_options,
)
from qfcore._samples.arguments import (
    only_rows,
    require_tables,
)
from qfcore._samples.moments.moments import Moments

if TYPE_CHECKING:
    pass

_PRINTED_ROWS, _NAMED_ROWS = 20, 10
_CROWD = 0.25


@result_class
class Outliers(QuadraticPartition):
    """A `Partition` of each row's squared distance, with a verdict.

    Attributes
    ----------
    flagged : ndarray of bool
        Whether each row's p-value is below ``level / n``. False for a row that was left out.
    doubtful : ndarray of bool
        Whether each row is far from the central ones, but not far enough to flag. Its p-value from
        them is below 0.01, and chance would give about a fifth of such rows.
    pvalue : ndarray
        Of each row on its own.
    cutoff : float
        The squared distance beyond which a complete row is flagged. With ``"stepwise"`` and
        ``"shrinkage"`` it holds for rows that are not in `reference`; the others have a lower one.
    level : float
    reference : Moments
        What the distances are measured from. For p-values of new rows, use the unflagged rows.
    """

    flagged: OneOrByRow
    cutoff: float
    level: float
    reference: Moments
    doubtful: OneOrByRow = unless_stored("_no_rows")
    _pvalue: Any = None  # unless it follows from the nulls
    _inside: Any = None  # the rows that have the null `_bulk`
    _bulk: NullDistribution | None  # of the rows that are not outliers
    _tidy_columns = {**QuadraticPartition._tidy_columns, "flagged": "flagged"}

    @cached_property
    def pvalue(self) -> Any:
        if self._pvalue is not None:
            return self._pvalue
        assert self._bulk and self._null
        return read_only(
            pvalues_of(self.statistic, self._cells, self._inside, self._bulk, self._null)
        )

    @property
    def _no_rows(self) -> Any:
        return self.flagged & False

    @property
    def _in_reference(self) -> Any:
        return np.equal(np.asarray(getattr(self.reference, "weights", None)), 1)

    @property
    def _inlier_null(self) -> NullDistribution | None:
        return self._bulk

    @property
    def approximate(self) -> bool:
        return self._null is None or self._null.approximate

    @property
    def _has_row_transformations(self) -> bool:
        return self._bulk is None

    def _is_classical(self) -> bool:
        return self.reference.method == "classical"

    def _notes(self) -> list[Words]:
        # The order of the rows hardly changes who is flagged.
        notes = [correlation_note(self.transformation), AT_RANDOM * (self._cells is not None)]
        return [self._doubtful_line(), self._crowd_note(), *notes, trimming_note(self._samples)]

    def _crowd_note(self) -> str:
        share = (
            self.flagged.sum() / (len(self.flagged) - self.n_omitted) if self._has_many_rows else 0
        )
        if share <= _CROWD:
            return ""
        return (
            f"Note: {share:.0%} of the rows are flagged. So many are more often a "
            "second group, or the tail\nof skewed data, than errors; look at a plot first."
        )

    def _doubtful_line(self) -> Words:
        if not self._has_many_rows or not len(rows := np.flatnonzero(self.doubtful)):
            return ""
        named = rows[np.argsort(-self.statistic[rows], kind="stable")[:_NAMED_ROWS]].tolist()
        labels = ", ".join(text.printable(self._rows[i]) for i in named)
        rest = f" and {len(rows) - len(named):,} more; see ", Option("out", in_python=".doubtful")
        verb = "is" if len(rows) == 1 else "are"
        return (
            f"{counted(len(rows), 'row')} {verb} far from the core, but not far enough to flag:\n"
            f"{labels}",
            rest if len(rows) > len(named) else "",
        )

    def _resampled(self) -> Self:
        """The search is not repeated, as a resample's repeated rows would mislead it."""
        if self._bulk is None:
            raise ValueError(
                "the bootstrap cannot honour the method 'shrinkage' of outliers, which measures "
                "each row from moments of its own"
            )
        (sample,) = self._spec.samples
        if sample.method != "stepwise":
            return self
        require_tables([sample], "the bootstrap")
        rows = only_rows(sample, self._in_reference, f"the core of {sample._schema.argument}")
        # A core that stopped short of the normal rows has its covariance scaled up.
        factor = float(self.reference.cov[0, 0] / rows.cov[0, 0])
        return replace(self, _spec=self._spec._replace(samples=(rows,), weights=(factor,)))

    def _check(self) -> Check:
        if self._bulk is not None:
            return super()._check()
        if not self._has_many_rows:
            raise ValueError(
                "write the script of all the rows, as each is measured from the others"
            )
        used = ~np.isnan(self.statistic)
        require_r_size(self)
        self._spec.samples[0]._check_unchanged()
        given = {"rows": self._spec.points[used], "inside": 1 * self._in_reference[used]}
        ours = {"statistic": self.statistic[used], "contributions": self.contributions[used]}
        return Check(R_FILES, "check_left_out", given | r_options(self.transformation), ours)

    def _picked(self, i: int) -> Self:
        return replace(
            super()._picked(i),
            flagged=bool(self.flagged[i]),
            doubtful=bool(self.doubtful[i]),
            _pvalue=self._pvalue_of(i),
            _inside=None,
        )

    def _pvalue_of(self, i: int) -> float:
        """Without those of all the other rows, which may be many."""
        if self._pvalue is not None or not (self._bulk and self._null):
            return float(self._pvalue[i])
        squares, cells = np.array([self.statistic]), self._cells
        cells = None if cells is None else np.array([cells])
        return float(pvalues_of(squares, cells, self._inside[[i]], self._bulk, self._null)[0])

    def _summary(self) -> str:
        about = "about " * self.approximate
        if not self._has_many_rows:
            if np.isnan(self.statistic):
                return "This row has a missing value, and so no distance"
            verdict = "flagged" if self.flagged else "not flagged"
            verdict += ", but far from the core" * self.doubtful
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
