"""The function `culprits`, which names the few variables that explain an alarm, and its result."""

from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from qfcore._base.messages import counted
from qfcore._base.options import as_count
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, NotExported, data_frame
from qfcore._base.results.records import Check, Record, row_labels
from qfcore._base.results.report import Block, Report, Style, TextTable
from qfcore._base.results.result import Outline, Result, read_only, result_class
from qfcore._base.results.rows import row_columns
from qfcore._base.results.text import SEE_FRAME
from qfcore._base.types import DataFrame, Names
from qfcore._monitoring.chart import MAX_PRINTED, Chart, alarm_runs, largest_shares, row_culprits
from qfcore._monitoring.culprit_problem import pose_problem
from qfcore._monitoring.outliers.result import Outliers
from qfcore._monitoring.selection import Findings
from qfcore._partition.results import R_FILES, Partition


@result_class
class Culprits(Result):
    """For each flagged row, the few variables without which it would not have been flagged.

    The attributes are those for one row. With many, each has an entry for every row.

    Attributes
    ----------
    variables : tuple of str
        The farthest moved first, in standard deviations. Empty if the row is not flagged, or if no
        small set explains it.
    shifts : tuple of float
        Of those variables, in their own units: the value seen, less the one expected. NaN for a
        factor, and for a statistic of several contrasts.
    expected : tuple of float
        Their values as the other variables predict them.
    twins : tuple of (str, str)
        Pairs among `variables` that are near duplicates, either of which would explain the row.
        Each has the shift that it would have if it were the one.
    flagged, explained : bool
    remainder : float
        The statistic without the culprits; NaN unless the row is explained.
    runs : pandas.DataFrame or None
        For a `Chart` of many rows, a line for each run of alarms: its `start`, `length`, the
        `variables` that at least half its rows name, and their median `shifts`.
    names : tuple of str
        All that could be named.
    result : Partition
    """

    flagged: Annotated[Any, Axes("result.row_names")]
    remainder: Annotated[Any, Axes("result.row_names")]
    names: Names
    result: NotExported[Partition]
    _findings: Findings
    _level: float
    _max_variables: int
    _tells_omitted = True

    @property
    def _has_many_rows(self) -> bool:
        return bool(np.ndim(self.remainder))

    def _split_by_row(self, values: tuple[Any, ...]) -> Any:
        """Group `values`, one for each culprit, into a tuple for each row (or the one row's)."""
        rows, firsts = np.unique(self._findings.rows, return_index=True)
        by_row: list[tuple[Any, ...]] = [()] * np.size(self.remainder)
        for i, (a, b) in zip(rows.tolist(), pairwise([*firsts.tolist(), None]), strict=True):
            by_row[i] = values[a:b]
        return tuple(by_row) if self._has_many_rows else by_row[0]

    @cached_property
    def _line_names(self) -> Names:
        """The name of each culprit or twin, for all rows in turn, in the order of `_findings`."""
        return tuple(self.names[j] for j in self._findings.variables.tolist())

    @cached_property
    def variables(self) -> Any:
        return self._split_by_row(self._line_names)

    @cached_property
    def shifts(self) -> Any:
        return self._split_by_row(tuple(self._findings.shifts.tolist()))

    @cached_property
    def expected(self) -> Any:
        return self._split_by_row(tuple(self._findings.expected.tolist()))

    @cached_property
    def twins(self) -> Any:
        by_row: list[tuple[Names, ...]] = [()] * np.size(self.remainder)
        for k in np.flatnonzero(self._findings.is_twin).tolist():
            by_row[self._findings.rows[k]] += (self._line_names[k - 1 : k + 1],)
        return tuple(by_row) if self._has_many_rows else by_row[0]

    @property
    def explained(self) -> Annotated[Any, Axes("result.row_names")]:
        return ~np.isnan(self.remainder) if self._has_many_rows else not np.isnan(self.remainder)

    @property
    def runs(self) -> "DataFrame | None":
        if not (self._has_many_rows and isinstance(chart := self.result, Chart)):
            return None
        runs, labels = alarm_runs(self.flagged)[0], chart._outline().rows
        sets = chart._vote(self._findings, runs, self.names)
        columns = {
            "start": [labels[run.start] for run in runs],
            "length": np.array(list(map(len, runs)), np.intp),
            "variables": [culprit_set.variables for culprit_set in sets],
            "shifts": [culprit_set.shifts for culprit_set in sets],
        }
        return data_frame(columns)

    def to_frame(self) -> DataFrame:
        """Return a line for each variable that is named; with many rows, for each row and name."""
        import pandas as pd

        lines, names = self._findings, list(self._line_names)
        twins = np.full(len(names), None, object)
        for k in np.flatnonzero(lines.is_twin).tolist():
            twins[k - 1], twins[k] = names[k], names[k - 1]
        index: Any = pd.Index(names, dtype=object, name="variable")
        if self._has_many_rows:
            labels = self.result._outline().rows
            rows = pd.Index([labels[i] for i in lines.rows.tolist()], tupleize_cols=False)
            index = pd.MultiIndex.from_arrays([rows, index], names=["row", "variable"])
        return data_frame({"shift": lines.shifts, "expected": lines.expected, "twin": twins}, index)

    def _tidy(self) -> DataFrame:
        """Return the long table, where a flagged row without culprits has a line with no term."""
        import pandas as pd

        table = self.to_frame().reset_index(drop=True).rename(columns={"shift": "estimate"})
        table.insert(0, "term", pd.Series(self._line_names, dtype=object))
        unexplained = np.flatnonzero(self.flagged & np.isnan(self.remainder))
        rows = np.r_[self._findings.rows, unexplained]
        order = np.argsort(rows, kind="stable")
        table = table.reindex(pd.Index(order)).reset_index(drop=True)
        if self._has_many_rows:
            labels = row_labels(self.result.row_names, len(self.remainder))
            column = pd.Series([labels[i] for i in rows[order].tolist()], dtype=object)
            table.insert(0, "row", column)
        return table

    def _summary(self) -> str:
        """Return the line that gives the outcome."""
        result, size = self.result, self._max_variables
        few = f"{size} or fewer variables" if size > 1 else "one variable"
        if self._has_many_rows:
            rows = counted(int(self.flagged.sum()), "row")
            line = f"Culprits of {rows} flagged at the level {self._level:.3g}"
            if n_unexplained := int((self.flagged & ~self.explained).sum()):
                line += f"; no set of {few} explains {n_unexplained:,} of them"
            return line
        if not self.flagged:
            return f"No culprits: the statistic is within its limit at the level {self._level:.3g}"
        if not self.explained:
            shares = largest_shares(result.contributions, result.names)
            return text.printable(f"No small set explains it ({few} were tried); {shares}")
        return f"Without these culprits, {result._outline().symbol} = {text.number(self.remainder)}"

    def _outline(self) -> Outline:
        return Outline(summary=self._summary())

    def _report(self, style: Style) -> Report:
        if not self._has_many_rows:
            body: list[Block] = [self._variables_table()] if self.explained else []
        elif isinstance(chart := self.result, Chart):
            runs, n_runs = alarm_runs(self.flagged, style.top or MAX_PRINTED)
            sets = chart._vote(self._findings, runs, self.names)
            body = chart._runs_table(runs, sets, n_runs, style.more or "see .runs")
        else:
            body = self._rows_table(style)
        return Report(f"{self.result._heading()}\n{self._summary()}", *body)

    def _variables_table(self) -> TextTable:
        """Return a table of one row's culprits, with their shifts if they have any."""
        lines = self._findings
        names = zip(self._line_names, lines.is_twin.tolist(), strict=True)
        columns = {"variable": [f"or {name}" if is_twin else name for name, is_twin in names]}
        if not np.isnan(lines.shifts).all():
            columns["shift"] = [f"{shift:+.4g}" for shift in lines.shifts]
            columns["seen"] = [text.number(value) for value in lines.expected + lines.shifts]
            columns["expected"] = [text.number(value) for value in lines.expected]
        return TextTable(columns)

    def _rows_table(self, style: Style) -> list[Block]:
        """Return a table of the farthest flagged rows' culprits, and a line on the rest."""
        result, flagged = self.result, np.flatnonzero(self.flagged)
        order = np.argsort(-result.statistic[flagged], kind="stable")
        if not (rows := flagged[order[: style.top or MAX_PRINTED]].tolist()):
            return []
        descriptions = [
            row_culprits(self._findings, i, self.names).describe()
            or f"no small set; {largest_shares(result.contributions[i], result.names)}"
            for i in rows
        ]
        columns = {
            **row_columns(rows, result.row_names, style),
            result._outline().symbol: text.numbers(result.statistic[rows]),
            "culprits, with their shifts": descriptions,
        }
        more = f"... and {len(flagged) - len(rows):,} more; ", style.more or ("see ", SEE_FRAME)
        return [TextTable(columns, ends_in_words=True), more if len(rows) < len(flagged) else ""]

    @property
    def _title(self) -> str:
        return f"{self.result.method}: culprits"

    def _record(self) -> Record:
        return super()._record() | {
            "level": self._level,
            "rows": self._findings.rows + 1,
            "variables": self._line_names,
            "shifts": self._findings.shifts,
            "expected": self._findings.expected,
            "is_twin": self._findings.is_twin,
        }

    def _check(self) -> Check:
        level = None if isinstance(self.result, Chart | Outliers) else self._level
        problem, lines = pose_problem(self.result, level, self._max_variables), self._findings
        self.result.transformation._require_r_size()
        rows, row_of_line = np.unique(lines.rows, return_inverse=True)
        if not len(rows) or problem.points.shape[1] > 1:
            return super()._check()
        inputs = {
            "cov": problem.transformation.cov,
            "scale": problem.scale,
            "center": problem.center,
            "x": np.asarray(problem.points[rows, 0], float),
            "owner": problem.search.column_groups + 1,
            "row": row_of_line + 1,
            "named": lines.variables + 1,
            "is_twin": lines.is_twin.astype(int),
            "has_shift": (~np.isnan(lines.shifts)).astype(int),
        }
        values = {"shifts": lines.shifts, "remainder": np.atleast_1d(self.remainder)[rows]}
        return Check((*R_FILES, "culprits"), "check_culprits", inputs, values)


def culprits(
    result: Partition, *, level: float | None = None, max_variables: int | None = None
) -> Culprits:
    """The few variables whose removal explains each flagged row, and how far each has moved.

    Contributions rank badly when several variables move at once, since one with close partners
    takes the first places for them all. This removes the variable that lowers the statistic most,
    and repeats until the rest is within its limit and no further variable stands out. It also tries
    swaps, and starts from the variables that are farthest out on their own.

    Parameters
    ----------
    result : Partition
        A `Chart`, `outliers`, distances, or a test. Its rotation and sets play no part; a factor is
        one variable.
    level : float, optional
        For a result that has no verdict of its own: the p-value below which a row is flagged. It is
        0.01 for distances and 0.05 for tests. The covariance of `partition` is taken as known.
    max_variables : int, optional
        The most to name for one row, not counting twins. By default a third of all, from 3 to 5,
        but no more than half.

    Returns
    -------
    Culprits

    See Also
    --------
    monitor : Flags new rows.
    outliers : Flags the rows of one table.
    compare : The fall in the statistic without each variable alone.

    References
    ----------
    - Alcala, C. F. and Qin, S. J. (2009). Reconstruction-based contribution for process monitoring.
      *Automatica* 45, 1593-1600.

    Examples
    --------
    >>> genuine = qf.datasets.banknotes().set_index("status").loc["genuine"]
    >>> row = genuine.iloc[1] + [0, 0, 0, 4, 0, 0]
    >>> found = qf.culprits(qf.monitor(genuine).score(row))
    >>> found.variables, round(found.shifts[0], 1), round(found.expected[0], 1)
    (('lower',), 3.5, 8.6)
    """
    if max_variables is not None:
        max_variables = as_count(max_variables, "max_variables")
    problem = pose_problem(result, level, max_variables)
    search, rows = problem.search, np.flatnonzero(problem.flagged)
    points = np.asarray(problem.points[rows], float)
    remainder = np.full(len(problem.points), np.nan)
    findings, remainder[rows] = search.find(points, problem.center, problem.scale)
    if not problem.has_units:
        blank = np.full(len(findings.rows), np.nan)
        findings = findings._replace(shifts=blank, expected=blank)
    is_many = bool(np.ndim(result.statistic))
    return Culprits(
        flagged=read_only(np.array(problem.flagged)) if is_many else bool(problem.flagged),
        remainder=read_only(remainder) if is_many else remainder.item(),
        names=search.names,
        result=result,
        n_omitted=result.n_omitted,
        _findings=findings._replace(rows=rows[findings.rows]),
        _level=search.alpha,
        _max_variables=search.max_variables,
    )
