"""Rows that a monitor has scored."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.errors import counted, modified
from qfcore._base.pickling import unless_stored
from qfcore._base.results import text
from qfcore._base.results.records import Check, Labelled, Record, by_row
from qfcore._base.results.result import Style, outline_of, read_only, result_class
from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._monitoring.runs import Blame, agreed, asked_rows, blame_of, longest_runs, unexplained
from qfcore._monitoring.selection import Findings, Search
from qfcore._partition.null_distribution import Null
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import Signs, components_of, sums_of
from qfcore._partition.spec import Recipe
from qfcore._samples.design.factors import Factors
from qfcore._samples.tables.arrays import is_small
from qfcore._samples.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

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
    contribution_limits: Floats
    false_alarm: float
    _null: Null
    _variables: Names
    _factors: Factors
    _source: str  # the reference, in words
    # A lone row puts these off, as they would be most of the time that it takes.
    _signs: Signs = unless_stored("_lone_signs")
    _recipe: Recipe = unless_stored("_lone_recipe")

    @cached_property
    def _lone_signs(self) -> Signs:
        return np.frombuffer(vars(self)["_packed"], np.uint8, offset=16 * len(self.names))

    @cached_property
    def _lone_recipe(self) -> Recipe:
        own, p = vars(self), len(self.names)
        return Recipe(*own["_form"])._replace(
            points=np.frombuffer(own["_packed"], float, p, 8 * p)[None]
        )

    @property
    def _limits(self) -> Any:
        """Of each row."""
        if self._cells is None:
            return self.limit
        p = len(self.transformation.variables)
        cells, where = np.unique(np.maximum(self._cells, 1), return_inverse=True)
        limits = np.where(
            cells == p, self.limit, self._null.on_cells(cells).exceeded(self.false_alarm)
        )
        return limits[where] if self._many else limits.item()

    @cached_property
    def flagged(self) -> Any:
        beyond = self.statistic > self._limits
        return read_only(beyond) if self._many else beyond

    def _data_name(self) -> str:
        return self._source

    def _summary(self) -> str:
        limit = f"{text.number(self.limit)} ({100 * self.false_alarm:g}% false alarms)"
        if self._many:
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
        if self._cells is None or not self._many:
            return super()._cells_line()
        missing = np.isnan(self._recipe.points[:, : len(self._variables)]).any(axis=1)
        n = int(np.count_nonzero(missing & (self._cells > 0)))
        return f"\n{counted(n, 'incomplete row')} scored on the cells that are there" * (n > 0)

    def _notes(self) -> list[str]:
        if self._many or not self.flagged:
            return []
        search = search_of(self)
        blame = blame_of(found_in(self, search, np.zeros(1, np.intp))[0], search.names)
        return [text.printable(f"Culprits: {blame.words() or 'no small set explains it'}")]

    def _more_cells(self, shown: Any) -> dict[str, list[str]]:
        limits = self.contribution_limits[shown]
        cells = zip(text.numbers(limits, 3), self.contributions[shown] > limits, strict=True)
        return {"limit ": [f"{limit}{'!' if is_beyond else ' '}" for limit, is_beyond in cells]}

    def _rows_table(self, style: Style) -> list[str]:
        starts, lengths, n_runs = longest_runs(self.flagged, style.top or _PRINTED_RUNS)
        try:
            blames = blames_of(self, starts, lengths)
        except ValueError as error:  # a print must not fail
            return [f"{counted(n_runs, 'run')} of alarms, but no culprits: {error}"]
        return runs_table(self, starts, lengths, blames, n_runs, style)

    def _columns(self) -> dict[str, Floats]:
        return {**super()._columns(), "limit": self.contribution_limits}

    def _tidy(self) -> "pd.DataFrame":
        return super()._tidy().assign(flagged=np.repeat(self.flagged, len(self.names)))

    def _record(self) -> Record:
        return {
            **super()._record(),
            "flagged": by_row(self.flagged, self.row_names),
            "limit": self.limit,
            "contribution_limits": Labelled(self.contribution_limits, self.names),
            "false_alarm": self.false_alarm,
        }

    def _check(self) -> Check:
        files, function, given, ours, _ = super()._check()
        ours = {name: value for name, value in ours.items() if name not in ("pvalue", "df")}
        return Check(files, function, given | {"exact": False}, ours)


def limits_of(chart: Chart) -> Floats:
    """Of each row."""
    return np.broadcast_to(chart._limits, np.shape(chart.statistic))


def lags_of(chart: Chart) -> int:
    return len(chart.transformation.variables) // len(chart._variables) - 1


def search_of(chart: Chart, most: int | None = None) -> Search:
    model = chart.transformation, chart._variables, chart._factors
    return Search(*model, chart._null.on_cells, chart.false_alarm, most)


def found_in(chart: Chart, search: Search, rows: Positions) -> tuple[Findings, Floats]:
    """The culprits of some rows, and what is left of their distances."""
    recipe = chart._recipe
    points, center = np.asarray(recipe.points[rows], float), recipe.center()
    if not is_small(recipe.points.nbytes):  # and so not copied
        w = components_of(Table("rows", points), center, chart.transformation, recipe.by_cells)
        if not np.allclose(sums_of(w * w), np.atleast_1d(chart.statistic)[rows], 1e-4):
            raise modified("rows")
    found, rests = search(points[:, None], center)
    return found._replace(rows=rows[found.rows]), rests


def blames_of(chart: Chart, starts: Positions, lengths: Positions) -> list[Blame]:
    if not len(starts):
        return []
    runs, search = list(zip(starts.tolist(), lengths.tolist(), strict=True)), search_of(chart)
    found = found_in(chart, search, np.concatenate([asked_rows(*run) for run in runs]))[0]
    return [agreed(found, *run, search.names, lags_of(chart)) for run in runs]


def runs_table(
    chart: Chart,
    starts: Positions,
    lengths: Positions,
    blames: list[Blame],
    n_runs: int,
    style: Style,
) -> list[str]:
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
        "start": [outline_of(chart).rows[run.start] for run in runs],
        "length": [f"{flagged[run].size:,}" for run in runs],
        "peak D²": [text.number(chart.statistic[run].max()) for run in runs],
        "culprits, with their shifts": words,
    }
    more = style.more or "see qf.culprits(chart).runs"
    footer = f"The longest {len(runs)} of {n_runs:,} runs; {more}" * (len(runs) < n_runs)
    return [text.table(columns, ends_in_words=True), footer]
