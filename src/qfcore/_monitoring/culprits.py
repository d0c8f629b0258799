"""The few variables that explain an alarm."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.options import as_count
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    NotExported,
)
from qfcore._base.results.records import Check, Record, row_labels
from qfcore._base.results.report import Block, Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.rows import row_columns
from qfcore._base.results.text import SEE_FRAME
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import Floats, Names
from qfcore._monitoring.chart import Chart, runs_table
from qfcore._monitoring.culprit_problem import CulpritProblem, question_of
from qfcore._monitoring.runs import (
    CulpritSet,
    agreed,
    between,
    blame_of,
    longest_runs,
    runs_of,
    unexplained,
)
from qfcore._monitoring.selection import Findings
from qfcore._partition.results import R_FILES, Partition, require_r_size

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = 20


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
    n_omitted: int
    _found: Findings
    _level: float
    _most: int
    _tells_omitted = True

    @property
    def _has_many_rows(self) -> bool:
        return bool(np.ndim(self.remainder))

    def _by_row(self, of_lines: Callable[[slice], tuple[Any, ...]]) -> Any:
        rows, firsts, counts = np.unique(self._found.rows, return_index=True, return_counts=True)
        found: list[tuple[Any, ...]] = [()] * np.size(self.remainder)
        for i, first, count in zip(rows.tolist(), firsts.tolist(), counts.tolist(), strict=True):
            found[i] = of_lines(slice(first, first + count))
        return tuple(found) if self._has_many_rows else found[0]

    @cached_property
    def _named(self) -> Names:
        return tuple(self.names[j] for j in self._found.variables.tolist())

    @cached_property
    def variables(self) -> Any:
        return self._by_row(self._named.__getitem__)

    @cached_property
    def shifts(self) -> Any:
        return self._by_row(tuple(self._found.shifts.tolist()).__getitem__)

    @cached_property
    def expected(self) -> Any:
        return self._by_row(tuple(self._found.expected.tolist()).__getitem__)

    @cached_property
    def twins(self) -> Any:
        is_twin, named = self._found.is_twin.tolist(), self._named
        return self._by_row(
            lambda own: tuple(
                named[k - 1 : k + 1] for k in range(own.start, own.stop) if is_twin[k]
            )
        )

    @property
    def explained(self) -> Annotated[Any, Axes("result.row_names")]:
        return ~np.isnan(self.remainder) if self._has_many_rows else not np.isnan(self.remainder)

    def _blames(self, chart: Chart, starts: Any, lengths: Any) -> list[CulpritSet]:
        runs = zip(starts.tolist(), lengths.tolist(), strict=True)
        return [agreed(self._found, *run, self.names, chart._lags) for run in runs]

    @property
    def runs(self) -> "pd.DataFrame | None":
        if not (self._has_many_rows and isinstance(self.result, Chart)):
            return None
        starts, lengths = runs_of(self.flagged)
        blames, rows = self._blames(self.result, starts, lengths), self.result._outline().rows
        columns = {"start": [rows[i] for i in starts.tolist()], "length": lengths}
        named = {"variables": [b.variables for b in blames], "shifts": [b.shifts for b in blames]}
        return data_frame(columns | named)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each variable that is named; with many rows, for each row and variable."""
        import pandas as pd

        found, named = self._found, list(self._named)
        twins = np.full(len(named), None, object)
        for k in np.flatnonzero(found.is_twin).tolist():
            twins[k - 1], twins[k] = named[k], named[k - 1]
        index: Any = pd.Index(named, dtype=object, name="variable")
        if self._has_many_rows:
            labels = self.result._outline().rows
            rows = pd.Index([labels[i] for i in found.rows.tolist()], tupleize_cols=False)
            index = pd.MultiIndex.from_arrays([rows, index], names=["row", "variable"])
        return data_frame({"shift": found.shifts, "expected": found.expected, "twin": twins}, index)

    def _tidy(self) -> "pd.DataFrame":
        """A flagged row that has no culprits gets a line without a term."""
        import pandas as pd

        lines = self.to_frame().reset_index(drop=True).rename(columns={"shift": "estimate"})
        lines.insert(0, "term", pd.Series(self._named, dtype=object))
        lacking = np.flatnonzero(self.flagged & np.isnan(self.remainder))
        rows = np.r_[self._found.rows, lacking]
        order = np.argsort(rows, kind="stable")
        lines = lines.reindex(pd.Index(order)).reset_index(drop=True)
        if self._has_many_rows:
            labels = row_labels(self.result.row_names, len(self.remainder))
            lines.insert(
                0, "row", pd.Series([labels[i] for i in rows[order].tolist()], dtype=object)
            )
        return lines

    def _summary(self) -> str:
        few = f"{self._most} or fewer variables" if self._most > 1 else "one variable"
        if self._has_many_rows:
            n, lacking = int(self.flagged.sum()), int((self.flagged & ~self.explained).sum())
            line = f"Culprits of {counted(n, 'row')} flagged at the level {self._level:.3g}"
            return line + f"; no set of {few} explains {lacking:,} of them" * (lacking > 0)
        if not self.flagged:
            return f"No culprits: the statistic is within its limit at the level {self._level:.3g}"
        if not self.explained:
            shares = unexplained(self.result.contributions, self.result.names).partition("; ")[2]
            return text.printable(f"No small set explains it ({few} were tried); {shares}")
        symbol = self.result._outline().symbol
        return f"Without these culprits, {symbol} = {text.number(self.remainder)}"

    def _outline(self) -> Outline:
        return Outline(summary=self._summary())

    def _report(self, style: Style) -> Report:
        if not self._has_many_rows:
            body = [self._variables_table()]
        elif isinstance(self.result, Chart):
            starts, lengths, n_runs = longest_runs(self.flagged, style.top or _PRINTED)
            blames = self._blames(self.result, starts, lengths)
            style = style._replace(more=style.more or "see .runs")
            body = runs_table(self.result, starts, lengths, blames, n_runs, style)
        else:
            body = self._rows_table(style)
        return Report(f"{self.result._heading()}\n{self._summary()}", *body)

    def _variables_table(self) -> Block:
        found = self._found
        columns = {
            "variable": [
                f"{'or ' * twin}{name}"
                for name, twin in zip(self._named, found.is_twin.tolist(), strict=True)
            ],
            "shift": [f"{shift:+.4g}" for shift in found.shifts],
            "seen": [text.number(value) for value in found.expected + found.shifts],
            "expected": [text.number(value) for value in found.expected],
        }
        if np.isnan(found.shifts).all():
            columns = {"variable": columns["variable"]}
        return TextTable(columns) if self.explained else ""

    def _rows_table(self, style: Style) -> list[Block]:
        result, flagged = self.result, np.flatnonzero(self.flagged)
        rows = flagged[
            np.argsort(-result.statistic[flagged], kind="stable")[: style.top or _PRINTED]
        ]
        words = [
            blame_of(between(self._found, i, i + 1), self.names).words()
            or unexplained(result.contributions[i], result.names)
            for i in rows.tolist()
        ]
        columns = {
            **row_columns(rows.tolist(), result.row_names, style),
            result._outline().symbol: text.numbers(result.statistic[rows]),
            "culprits, with their shifts": words,
        }
        more = f"... and {len(flagged) - len(rows):,} more; ", style.more or ("see ", SEE_FRAME)
        table = TextTable(columns, ends_in_words=True) if len(rows) else ""
        return [table, more if len(rows) < len(flagged) else ""]

    @property
    def _title(self) -> str:
        return f"{self.result.method}: culprits"

    def _record(self) -> Record:
        found = self._found
        return super()._record() | {
            "level": self._level,
            "rows": found.rows + 1,
            "variables": self._named,
            "shifts": found.shifts,
            "expected": found.expected,
            "is_twin": found.is_twin,
        }

    def _check(self) -> Check:
        level = None if hasattr(self.result, "flagged") else self._level
        asked, found = question_of(self.result, level, self._most), self._found
        require_r_size(self.result)
        rows, lines = np.unique(found.rows, return_inverse=True)
        if not len(rows) or asked.points.shape[1] > 1:
            return super()._check()
        given = {
            "cov": asked.transformation.cov,
            "scale": asked.scale,
            "center": asked.center,
            "x": np.asarray(asked.points[rows, 0], float),
            "owner": asked.search.owners + 1,
            "row": lines + 1,
            "named": found.variables + 1,
            "is_twin": 1 * found.is_twin,
            "has_shift": 1 * ~np.isnan(found.shifts),
        }
        ours = {"shifts": found.shifts, "remainder": np.atleast_1d(self.remainder)[rows]}
        return Check((*R_FILES, "culprits"), "check_culprits", given, ours)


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
    most = None if max_variables is None else as_count(max_variables, "max_variables")
    asked: CulpritProblem = question_of(result, level, most)
    rows = np.flatnonzero(asked.flagged)
    found, rests = asked.search(np.asarray(asked.points[rows], float), asked.center, asked.scale)
    if not asked.has_units:
        blank = np.full(len(found.rows), np.nan)
        found = found._replace(shifts=blank, expected=blank)
    remainder: Floats = np.full(len(asked.points), np.nan)
    remainder[rows] = rests
    many = bool(np.ndim(result.statistic))
    return Culprits(
        flagged=read_only(np.array(asked.flagged)) if many else bool(asked.flagged),
        remainder=read_only(remainder) if many else remainder.item(),
        names=asked.search.names,
        result=result,
        n_omitted=result.n_omitted,
        _found=found._replace(rows=rows[found.rows]),
        _level=asked.level,
        _most=asked.search.most,
    )
