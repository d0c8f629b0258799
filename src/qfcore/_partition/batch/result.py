"""The result of many tests."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted, modified_error
from qfcore._base.messages import Option, Words
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.records import Check, Factor, Labelled, Record, row_labels
from qfcore._base.results.report import Block, Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.rows import row_columns, row_position, rows_footer
from qfcore._base.results.tidy import data_frame, tidy, variable_frame
from qfcore._base.types import DataFrame, Floats, Mask, Names
from qfcore._partition.adjustment import ADJUSTMENTS, Adjustment, adjusted
from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.compute import Answers
from qfcore._partition.batch.dask_frames import Frames
from qfcore._partition.batch.solved import Solved
from qfcore._partition.distances import DISTANCE
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.results import Partition, shares_of
from qfcore._partition.t_squared import title_of
from qfcore._samples.design.design import Codes

_PRINTED = 10


@result_class
class ManyTests(Result):
    """The T² of each of many tests, or the distances of rows from each of many references.

    There is a row for each T², or for each row of `x`. For a stack `x` of several rows each, the
    first axis is the tests' and the second the rows'.

    Attributes
    ----------
    statistic, pvalue : ndarray of shape (rows,)
        NaN in a singular test.
    contributions, shares, components : ndarray of shape (rows, p)
        As in a `Partition`.
    adjusted_pvalue : ndarray of shape (rows,), or None
        See `adjust`.
    adjustment : str or None
    row_names : pandas.Index or None
    labels : pandas.Index or None
        Of the tests, or references. This and the next three have an entry for each.
    sizes : ndarray of int, of shape (tests, samples)
        The rows that were used.
    df : ndarray of shape (tests, 2)
    singular : ndarray of bool
        Where there are too few rows, or a variable is constant or depends on others. For the
        cause, ask `row`.
    n_singular : int
    approximate : bool
        Whether any p-value is only approximate, even for normal data.
    names : tuple of str
    n_omitted : int
    method : str
    """

    method: str
    names: Names
    row_names: Any
    n_omitted: int
    adjustment: Adjustment | None = None
    _question: Batch
    _answers: Answers
    _codes: Codes | None  # the test of each scored row of a long table, or -1
    _frames: Frames | None

    @property
    def _each(self) -> int | None:
        """The rows that each test scores, if they have an axis of their own."""
        x = self._question.x
        has_axis = self._question.is_distance and x.stack is not None and not x.table.single
        return int(x.stack.shape[1]) if has_axis else None

    @property
    def _tests(self) -> Codes:
        if self._codes is not None:
            return self._codes
        return np.repeat(np.arange(len(self.singular)), 1 if self._each is None else self._each)

    def _shaped(self, flat: Floats) -> Floats:
        shape = (len(flat),) if self._each is None else (len(self.singular), self._each)
        return read_only(flat.reshape(shape + flat.shape[1:]))

    @property
    def statistic(self) -> Floats:
        return self._shaped(self._answers.statistic)

    @property
    def components(self) -> Floats:
        return self._shaped(self._answers.components)

    @cached_property
    def contributions(self) -> Floats:
        squares = self._answers.components**2
        if not self._question.is_distance:
            squares *= self._answers.scale[:, None]
        return self._shaped(squares)

    @cached_property
    def shares(self) -> Floats:
        return read_only(shares_of(self.contributions, self.statistic[..., None]))

    @cached_property
    def pvalue(self) -> Floats:
        found, tests = self._answers, self._tests
        pvalue = np.where(np.isnan(found.statistic), np.nan, found.pvalue)
        parameters = np.c_[found.df, found.factor]
        for in_sample in False, True:
            if (own := (found.in_sample == in_sample) & ~np.isnan(found.factor)).any():
                rows, first = own[tests], parameters[own.argmax()]
                *df, factor = (
                    first if (parameters[own] == first).all() else parameters[tests[rows]].T
                )
                null = NullDistribution("beta" if in_sample else "F", tuple(df), factor)
                pvalue[rows] = null.pvalue(found.statistic[rows])
        return self._shaped(pvalue)

    @cached_property
    def adjusted_pvalue(self) -> Floats | None:
        return (
            None if self.adjustment is None else read_only(adjusted(self.pvalue, self.adjustment))
        )

    @property
    def labels(self) -> Any:
        return None if isinstance(self._question.labels, range) else self._question.labels

    @property
    def sizes(self) -> NDArray[np.intp]:
        return read_only(self._answers.sizes)

    @property
    def df(self) -> Floats:
        return read_only(self._answers.df)

    @property
    def singular(self) -> Mask:
        return read_only(self._answers.singular)

    @property
    def n_singular(self) -> int:
        return int(np.count_nonzero(self.singular))

    @property
    def approximate(self) -> bool:
        return bool(self._answers.approximate.any())

    def adjust(self, method: Adjustment = "holm") -> Self:
        """The same result, with its p-values adjusted for their number in `adjusted_pvalue`.

        Those that are NaN are not counted. In R: ``p.adjust(p, method)``.

        Parameters
        ----------
        method : {"holm", "bonferroni", "bh", "by"}
            The first two bound the chance of any false rejection. The others bound the expected
            share of false ones: Benjamini and Hochberg's for independent tests, and Benjamini and
            Yekutieli's for any.

        See Also
        --------
        hotelling : Makes many tests, from a stack or with `by`.

        References
        ----------
        - Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian
          Journal of Statistics* 6, 65-70.
        - Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical
          and powerful approach to multiple testing. *Journal of the Royal Statistical Society,
          Series B* 57, 289-300.
        - Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in
          multiple testing under dependency. *Annals of Statistics* 29, 1165-1188.

        Examples
        --------
        >>> athletes = qf.datasets.athletes().set_index("sex")[["sport", "Hg", "Bfat"]]
        >>> tests = qf.hotelling(athletes.loc["female"], athletes.loc["male"], by="sport")
        >>> int((tests.adjust("holm").adjusted_pvalue < 0.05).sum()), tests.n_singular
        (6, 3)
        """
        check_choice(method, "method", tuple(ADJUSTMENTS))
        return replace(self, adjustment=method)

    def row(self, position: int | None = None, *, label: Hashable = None) -> Partition:
        """One row's whole result, by its position from 0 or its label, as a call for it would give.

        It is computed again from the data, and can be plotted, bootstrapped and checked in R.

        Raises
        ------
        SingularCovarianceError
            If its test is singular. The message names the cause.
        """
        i = row_position(position, label, self.row_names, len(self.statistic))
        test = i if self._codes is None else int(self._codes[i])
        if test < 0:
            raise ValueError(f"row {i} of x has no label, and so no reference")
        if self._frames is None:
            found = self._question.one(test)
        else:
            found = self._frames.only(self._question.labels[test]).one(0)
        if self._codes is not None:
            found = found.row(int(np.count_nonzero(self._codes[:i] == test)))
        if not np.allclose(found.components, self.components[i], 1e-6, 1e-6, equal_nan=True):
            raise modified_error("x or the other sample")
        return found

    def _rows(self) -> Any:
        """A label for each statistic, or None."""
        if self._each is None:
            return self.row_names
        import pandas as pd

        levels = [self._question.labels, range(self._each)]
        return pd.MultiIndex.from_product(levels, names=["test", "row"])

    def _by_row(self) -> dict[str, Any]:
        found = {"statistic": self.statistic, "pvalue": self.pvalue}
        found |= {} if self.adjusted_pvalue is None else {"adjusted_pvalue": self.adjusted_pvalue}
        return {head: values.ravel() for head, values in found.items()}

    def _flat(self, values: Floats) -> Floats:
        return values.reshape(-1, len(self.names))

    def to_frame(self) -> DataFrame:
        """A line for each row: its statistic and p-values, and then the contributions."""
        whole = self._by_row()
        values = np.column_stack([*whole.values(), self._flat(self.contributions)])
        return data_frame(values, self._rows(), [*whole, *self.names])

    def _by_variable(self) -> dict[str, Floats]:
        heads = "contributions", "shares", "components"
        return {head: self._flat(getattr(self, head)) for head in heads}

    def _exported(self) -> tuple[Any, dict[str, Any], Factor | None]:
        """The rows' labels, their numbers, and each one's reference. A stack is flattened."""
        rows = self.row_names if self._each is None else None
        heads = {"pvalue": "p.value", "adjusted_pvalue": "adj.p.value"}
        whole = {heads.get(head, head): values for head, values in self._by_row().items()}
        if self._each is None and self._codes is None:
            return rows, whole, None
        levels = list(map(str, row_labels(self.labels, len(self.singular))))
        return rows, whole, Factor(self._tests, levels, rows)

    def _tidy(self) -> DataFrame:
        rows, whole, reference = self._exported()
        df = np.vstack([self.df, [np.nan, np.nan]])[self._tests]
        whole |= {"df": df[:, 0], "df.residual": df[:, 1]}
        if reference:
            whole["reference"] = np.array([*reference.levels, None], object)[self._tests]
        columns = {head[:-1]: values for head, values in self._by_variable().items()}
        columns |= {head: values[:, None] for head, values in whole.items()}
        return tidy(variable_frame(columns, self.names, row_labels(rows, self.statistic.size)))

    def _record(self) -> Record:
        rows, whole, reference = self._exported()
        return {
            "method": self.method,
            **{head: Labelled(values, rows) for head, values in whole.items()},
            **{head: Labelled(own, rows, self.names) for head, own in self._by_variable().items()},
            **({"reference": reference} if reference else {}),
            "adjustment": self.adjustment,
            "df": Labelled(self.df, self.labels, None),
            "sizes": Labelled(self.sizes, self.labels, None),
            "singular": Labelled(self.singular, self.labels),
            "n_singular": self.n_singular,
            "approximate": self.approximate,
            "n_omitted": self.n_omitted,
        }

    def _check(self) -> Check:
        raise ValueError(
            "there is no R script for many tests; export to .rds and compare in R, or write "
            "the script of one, from result.row(i)"
        )

    def _outline(self) -> Outline:
        n, k = self.statistic.size, len(self.singular)
        symbol, summary = "T²", counted(k, "test")
        if self._question.is_distance:
            symbol, summary = "D²", f"{counted(n, 'row')} and {counted(k, 'reference')}"
        rows = self._rows()
        return Outline(symbol, f"{symbol} of {summary}", range(n) if rows is None else rows)

    def _report(self, style: Style) -> Report:
        pvalue, outline = self.pvalue.ravel(), self._outline()
        lines = [self.method, outline.summary + ", with approximate p-values" * self.approximate]
        if self.n_singular:
            which = [self._question.labels[i] for i in np.flatnonzero(self.singular)[:6].tolist()]
            more = ", ..." * (self.n_singular > len(which))
            lines.append(f"{self.n_singular:,} singular, and so NaN: {text.names(which)}{more}")
        below: Words = f"{np.count_nonzero(pvalue < 0.05):,} with p < 0.05"
        if self.adjustment and self.adjusted_pvalue is not None:
            left = np.count_nonzero(self.adjusted_pvalue < 0.05)
            below = below, f", and {left:,} after the adjustment of {ADJUSTMENTS[self.adjustment]}"
        elif pvalue.size > 1:
            advice = "; see ", Option("adjust", in_python=".adjust()")
            below = below, ", not adjusted for their number", advice
        if np.isnan(pvalue).all() and self.n_singular < len(self.singular):
            below = "No p-values, for such estimates"
        return Report(("\n".join(lines), "\n", below), *self._table(outline, style))

    def _table(self, outline: Outline, style: Style) -> list[Block]:
        """The rows with the smallest p-values."""
        whole = self._by_row()
        order = np.lexsort([-whole["statistic"], whole["pvalue"]])[: style.top or _PRINTED]
        if not (shown := order[~np.isnan(whole["statistic"][order])].tolist()):
            return []
        rows, tests = self._rows(), self._tests[shown].tolist()
        columns: dict[str, Any] = row_columns(shown, rows, style)
        if self._codes is not None:
            columns["reference"] = [self._question.labels[k] for k in tests]
        columns["n"] = [" + ".join(f"{n:,}" for n in self.sizes[k]) for k in tests]
        columns[outline.symbol] = text.numbers(whole.pop("statistic")[shown])
        for head, values in zip(("p-value", "adjusted"), whole.values(), strict=False):
            columns[head] = list(map(text.probability, values[shown]))
        shares = np.nan_to_num(
            shares_of(self._flat(self.contributions)[shown], self.statistic.ravel()[shown, None])
        )
        columns["largest"] = [self.names[own.argmax()] if own.any() else "" for own in shares]
        columns["share"] = [f"{own.max():.1%}" if own.any() else "" for own in shares]
        labels = rows if self._each is None else None
        total = int(np.count_nonzero(~np.isnan(self.statistic)))
        return [TextTable(columns), rows_footer(shown, total, labels, style)]


def many_tests(solved: Solved, frames: Frames | None) -> ManyTests:
    question, found = solved.question, solved.answers
    labels = None if isinstance(question.labels, range) else question.labels
    title = title_of(question.y is not None, question.paired, question.equal_cov)
    return ManyTests(
        method=DISTANCE if question.is_distance else title,
        names=question.components()[0],
        row_names=labels if solved.codes is None else solved.row_names,
        n_omitted=int(found.n_omitted.sum()) + solved.n_unlabelled,
        _question=question,
        _answers=found,
        _codes=solved.codes,
        _frames=frames,
    )
