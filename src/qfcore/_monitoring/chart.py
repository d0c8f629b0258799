"""Rows that a monitor has scored."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.errors import counted, modified_error
from qfcore._base.messages import Words
from qfcore._base.pickling import unless_stored
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, OneOrByRow
from qfcore._base.results.records import Check
from qfcore._base.results.report import Block, TextTable
from qfcore._base.results.result import Style, read_only, result_class
from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._monitoring.runs import (
    CulpritSet,
    agreed,
    asked_rows,
    blame_of,
    longest_runs,
    unexplained,
)
from qfcore._monitoring.selection import Findings, Search
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.results import PART_COLUMNS, TEST_COLUMNS, QuadraticPartition
from qfcore._partition.scoring import Signs, components_of, sums_of
from qfcore._partition.spec import StatisticSpec
from qfcore._samples.design.factors import Factors
from qfcore._samples.tables.table import Table

if TYPE_CHECKING:
    pass

_PRINTED_RUNS = 20


@result_class
class Chart(QuadraticPartition):
    """A `Partition` of each row's squared distance from a `Monitor`, with a verdict.

    Attributes
    ----------
    flagged : ndarray of bool
        Whether each row is beyond the limit. False for a row that has no distance.
    limit : float
        For a complete row. One that lacks cells or earlier rows has a lower limit, with the same
        chance of a false alarm.
    contribution_limits : ndarray of shape (p,)
    false_alarm : float
    """

    limit: float
    contribution_limits: ByVariable
    false_alarm: float
    _null: NullDistribution
    _variables: Names
    _factors: Factors
    _source: str  # the reference, in words
    # A lone row puts these off, as they would be most of the time that it takes.
    _signs: Signs = unless_stored("_lone_signs")
    _spec: StatisticSpec = unless_stored("_lone_spec")
    _tidy_columns = {
        **PART_COLUMNS,
        "limit": "contribution_limits",
        **TEST_COLUMNS,
        "flagged": "flagged",
    }

    @cached_property
    def _lone_signs(self) -> Signs:
        return np.frombuffer(vars(self)["_packed"], np.uint8, offset=16 * len(self.names))

    @cached_property
    def _lone_spec(self) -> StatisticSpec:
        own, p = vars(self), len(self.names)
        return StatisticSpec(*own["_form"])._replace(
            points=np.frombuffer(own["_packed"], float, p, 8 * p)[None]
        )

    @property
    def _limits(self) -> Any:
        """Of each row."""
        if self._cells is None:
            return self.limit
        p = len(self.transformation.variables)
        cells, where = np.unique(np.maximum(self._cells, 1), return_inverse=True)
        limits = np.where(cells == p, self.limit, self._null.marginal(cells).isf(self.false_alarm))
        return limits[where] if self._has_many_rows else limits.item()

    @cached_property
    def flagged(self) -> OneOrByRow:
        beyond = self.statistic > self._limits
        return read_only(beyond) if self._has_many_rows else beyond

    def _data_name(self) -> str:
        return self._source

    def _summary(self) -> str:
        limit = f"{text.number(self.limit)} ({100 * self.false_alarm:g}% false alarms)"
        if self._has_many_rows:
            n_scored = int(np.count_nonzero(~np.isnan(self.statistic)))
            rows = counted(n_scored, "row")
            line = f"{self.flagged.sum():,} of {rows} beyond the limit D² = {limit}"
            if unscored := len(self.statistic) - n_scored:
                line += f"\n{counted(unscored, 'row')} with a missing value got no score"
            return line + self._cells_line()
        if np.isnan(self.statistic):
            return "This row has a missing value, and so no distance"
        verdict = "an alarm, beyond" if self.flagged else "within"
        limit = limit.replace(text.number(self.limit), text.number(self._limits), 1)
        return (
            f"D² = {text.number(self.statistic)}: {verdict} the limit {limit}{self._cells_line()}"
        )

    def _cells_line(self) -> str:
        if self._cells is None or not self._has_many_rows:
            return super()._cells_line()
        missing = np.isnan(self._spec.points[:, : len(self._variables)]).any(axis=1)
        n = int(np.count_nonzero(missing & (self._cells > 0)))
        return f"\n{counted(n, 'incomplete row')} scored on the cells that are there" * (n > 0)

    def _notes(self) -> list[Words]:
        if self._has_many_rows or not self.flagged:
            return []
        search = search_of(self)
        try:
            blame = blame_of(found_in(self, search, np.zeros(1, np.intp))[0], search.names)
        except ValueError as error:
            return [f"No culprits: {error}"]
        return [text.printable(f"Culprits: {blame.words() or 'no small set explains it'}")]

    def _more_cells(self, shown: Any) -> dict[str, list[str]]:
        limits = self.contribution_limits[shown]
        cells = zip(text.numbers(limits, 3), self.contributions[shown] > limits, strict=True)
        return {"limit ": [f"{limit}{'!' if is_beyond else ' '}" for limit, is_beyond in cells]}

    def _rows_table(self, style: Style) -> list[Block]:
        starts, lengths, n_runs = longest_runs(self.flagged, style.top or _PRINTED_RUNS)
        try:
            blames = blames_of(self, starts, lengths)
        except ValueError as error:  # a print must not fail
            return [f"{counted(n_runs, 'run')} of alarms, but no culprits: {error}"]
        return runs_table(self, starts, lengths, blames, n_runs, style)

    def _columns(self) -> dict[str, Floats]:
        return {**super()._columns(), "limit": self.contribution_limits}

    @property
    def _row_limits(self) -> Floats:
        """The limit of each row, which is lower for one that has missing cells."""
        return np.broadcast_to(self._limits, np.shape(self.statistic))

    @property
    def _lags(self) -> int:
        return len(self.transformation.variables) // len(self._variables) - 1

    def _check(self) -> Check:
        files, function, given, ours, _ = super()._check()
        ours = {name: value for name, value in ours.items() if name not in ("pvalue", "df")}
        return Check(files, function, given | {"exact": False}, ours)


def search_of(chart: Chart, most: int | None = None) -> Search:
    model = chart.transformation, chart._variables, chart._factors
    return Search(*model, chart._null.marginal, chart.false_alarm, most)


def found_in(chart: Chart, search: Search, rows: Positions) -> tuple[Findings, Floats]:
    """The culprits of some rows, and what is left of their distances."""
    recipe = chart._spec
    points, center = np.asarray(recipe.points[rows], float), recipe.center()
    if recipe.may_have_changed:
        w = components_of(Table("rows", points), center, chart.transformation, recipe.by_cells)
        if not np.allclose(sums_of(w * w), np.atleast_1d(chart.statistic)[rows], 1e-4):
            raise modified_error("rows")
    found, rests = search(points[:, None], center)
    return found._replace(rows=rows[found.rows]), rests


def blames_of(chart: Chart, starts: Positions, lengths: Positions) -> list[CulpritSet]:
    if not len(starts):
        return []
    runs, search = list(zip(starts.tolist(), lengths.tolist(), strict=True)), search_of(chart)
    found = found_in(chart, search, np.concatenate([asked_rows(*run) for run in runs]))[0]
    return [agreed(found, *run, search.names, chart._lags) for run in runs]


def runs_table(
    chart: Chart,
    starts: Positions,
    lengths: Positions,
    blames: list[CulpritSet],
    n_runs: int,
    style: Style,
) -> list[Block]:
    if not n_runs:
        return []
    flagged: Mask = chart.flagged
    runs = [slice(a, a + n) for a, n in zip(starts.tolist(), lengths.tolist(), strict=True)]
    words = [
        blame.words()
        or unexplained(
            chart.contributions[asked_rows(run.start, run.stop - run.start)], chart.names
        )
        for blame, run in zip(blames, runs, strict=True)
    ]
    columns = {
        "start": [chart._outline().rows[run.start] for run in runs],
        "length": [f"{flagged[run].size:,}" for run in runs],
        "peak D²": [text.number(chart.statistic[run].max()) for run in runs],
        "culprits, with their shifts": words,
    }
    more = style.more or "see qf.culprits(chart).runs"
    footer = f"The longest {len(runs)} of {n_runs:,} runs; {more}" * (len(runs) < n_runs)
    return [TextTable(columns, ends_in_words=True), footer]
