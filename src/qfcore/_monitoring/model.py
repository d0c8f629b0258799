"""A fitted monitor, and the stream of rows through it."""

from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, cast

import numpy as np

from qfcore._base.messages import Option, counted, input_error
from qfcore._base.names import common_names
from qfcore._base.pickling import Saved, public
from qfcore._base.results import text
from qfcore._base.results.axes import variable_frame
from qfcore._base.results.fields import fingerprint
from qfcore._base.results.records import Labelled, Record, label_array
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, result_class
from qfcore._base.types import DataFrame, Floats, Names, Positions
from qfcore._ext.rows import RowScorer
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.lazy import LazyChart
from qfcore._monitoring.window import StreamState, Window
from qfcore._partition.dask_rows import rows_to_score
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.transformation import CorrMax
from qfcore._samples.arguments import uses_available_cells
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.moments.moments import Moments
from qfcore._samples.new_rows import encode_new_rows, read_new_rows, unwrap_sample
from qfcore._samples.sample import Sample, SampleLike
from qfcore._samples.tables.arrays import copy_if_small
from qfcore._samples.tables.lazy import is_lazy, with_whole_rows
from qfcore._samples.tables.table import Table

LimitMethod = Literal["held-out", "normal"]


@result_class
class Monitor(Result):
    """The moments of good rows, and the limits beyond which new rows raise an alarm.

    It keeps none of the rows. `export` saves it, and `load` restores it.

    Attributes
    ----------
    limit : float
        The squared distance beyond which a complete row is flagged.
    contribution_limits : ndarray of shape (p,)
        Each contribution of a good row exceeds its own with the chance `false_alarm`.
    false_alarm : float
    limit_method : {"held-out", "normal"}
    lags : int
    smoothing : float or None
    names : tuple of str
        Of the contributions.
    variables : tuple of str
        Of a row.
    reference : Moments
        Of the rows as they were given.
    moments : Moments
        Of the vectors that are measured: the rows, smoothed and with their lags.
    transformation : CorrMax
    """

    _r_attributes = MappingProxyType({"class": "qf_monitor"})  # for the R package

    limit: float
    contribution_limits: Floats
    false_alarm: float
    limit_method: LimitMethod
    lags: int
    smoothing: float | None
    reference: Moments
    moments: Moments
    transformation: CorrMax
    _null: NullDistribution
    _by_cells: bool  # whether an incomplete row is scored on the cells that it has
    _reference_name: str  # with its size, for the print
    _remarks: Names
    _tells_omitted = True

    @property
    def names(self) -> Names:
        return (self.transformation._sets or self.transformation).names

    @property
    def variables(self) -> Names:
        return self.reference.names

    def score(self, rows: SampleLike) -> Chart:
        """Return the distance, contributions and verdict of one row, or of many in time order.

        Each call starts a new series, as does each cluster of a `Sample`; `stream` continues one.
        Columns are matched by name. A row with a missing value gets NaN, unless the monitor has
        ``nan_policy="available"``. A Dask collection gives a `LazyChart`.
        """
        if type(rows) is np.ndarray and self._row_scorer and (one := self._row_scorer.score(rows)):
            chart, fields = object.__new__(Chart), self._chart_fields.copy()
            fields["statistic"], fields["contributions"], fields["_packed"] = one
            object.__setattr__(chart, "__dict__", fields)
            return chart
        return self._score_rows(rows, self._series_codes(rows))

    def stream(self) -> "Stream":
        """Start a stream, which scores rows as they come with the numbers of one long table."""
        return Stream(self)

    @cached_property
    def _schema(self) -> Table:
        return self.reference._schema("the reference")

    @cached_property
    def _row_scorer(self) -> RowScorer | None:
        """The compiled fast path for a lone row, if one dense matrix product is all it needs."""
        model = self.transformation
        if self.smoothing or model._sets or model._is_low_rank or self._schema.p == 1:
            return None
        return RowScorer(self.moments.mean, model.matrix)

    @cached_property
    def _spec_template(self) -> StatisticSpec:
        """The spec of its charts, which lacks only their rows."""
        sample = Sample._from_moments(self.moments, self.moments._schema("the reference"))
        return StatisticSpec((sample,), (1.0,), (-1.0,), np.empty(0), origin="monitor")

    @cached_property
    def _chart_fields(self) -> dict[str, Any]:
        """The fields that all its charts share."""
        return {
            "method": self._heading("Chart"),
            "transformation": self.transformation,
            "n_omitted": self.n_omitted,
            "limit": self.limit,
            "contribution_limits": self.contribution_limits,
            "false_alarm": self.false_alarm,
            "_symbol": "D²",
            "_null": self._null,
            "_variables": self.variables,
            "_factors": self.reference._factor_levels,
            "_reference_name": self._reference_name,
            "_spec_template": self._spec_template,
        }

    def _unwrap(self, rows: Any) -> tuple[Any, bool]:
        """Return rows out of any `Sample`, factors coded; and whether they may lack cells."""
        source = unwrap_sample(encode_new_rows(rows, "rows", self.reference._factor_levels), "rows")
        return source, self._by_cells or uses_available_cells("raise", rows)

    def _series_codes(self, rows: Any) -> Positions | None:
        """Return each row's cluster, if it has one and lags or smoothing make that matter."""
        matters = isinstance(rows, Sample) and (self.lags or self.smoothing)
        return rows._expanded_design().clusters if matters else None

    def _match_columns(self, rows: Table) -> Table:
        """Return the rows with their columns in the reference's order, or raise if names differ."""
        common_names(self._schema, rows)
        return rows.ordered(self._schema.names)

    def _window(self, by_cells: bool) -> Window:
        """Return what smooths and lags its rows. `by_cells` lets incomplete rows be scored."""
        return Window(self.reference, self.lags, self.smoothing, by_cells)

    def _score_rows(self, rows: Any, clusters: Positions | None) -> Chart:
        """Score rows in any container. Each of the `clusters` is a series of its own."""
        source, by_cells = self._unwrap(rows)
        table = rows_to_score(source, self._schema, None, "rows")
        chart = self._score_table(table, None, by_cells, clusters)[0]
        if not is_lazy(source) or len(table.values):
            return chart
        # Annotated as the eager class, whose attributes it has, as Dask is optional.
        return cast(Chart, LazyChart(with_whole_rows(source.copy(), "rows"), chart, table, self))

    def _score_table(
        self,
        rows: Table,
        state: StreamState | None,
        by_cells: bool,
        clusters: Positions | None = None,
    ) -> tuple[Chart, StreamState | None]:
        """Return the chart of rows after `state` (None: a new series), and the state after them."""
        rows, window = self._match_columns(rows), self._window(by_cells)
        if window.has_memory:
            if clusters is None:
                points, state = window.advance(rows, state)
            else:
                points = window.vectors_by_series(rows, positions_by_code(clusters))
            rows = rows._replace(values=points, names=self.transformation.variables, precision=None)
        else:
            points = copy_if_small(rows.values)
        by_cells |= self.lags > 0  # the first rows lack their lags
        center = self.moments.mean
        fields: Any = quadratic_fields(rows, center, self.transformation, by_cells=by_cells)
        spec = self._spec_template._replace(points=points, by_cells=by_cells)
        del fields["transformation"]
        return Chart(**self._chart_fields, **fields, _spec=spec), state

    def to_frame(self) -> DataFrame:
        """Return the limit of each contribution."""
        return variable_frame({"limit": self.contribution_limits}, self.names)

    def _heading(self, noun: str) -> str:
        """Return a title that starts with `noun`: "Monitor", "Chart" or "Stream"."""
        lags = f", with {counted(self.lags, 'lag')}" if self.lags else ""
        smoothing = f", smoothed by {self.smoothing:g}" if self.smoothing else ""
        return f"{noun} of squared distances{lags}{smoothing}"

    def _report(self, style: Style) -> Report:
        how = "from held-out runs"
        if self.limit_method == "normal":
            how = f"if rows are independent and normal ({self._null.describe()})"
        heading = (
            f"{self._heading('Monitor')}\nData: {self._reference_name}\n"
            f"Limit D² = {text.number(self.limit)}, for {100 * self.false_alarm:g}% false alarms, "
            f"{how}"
        )
        count, more = text.truncate_variables(len(self.names), True, "largest")
        shown = np.sort(np.argsort(-self.contribution_limits, kind="stable")[:count])
        limits = self.contribution_limits[shown]
        columns = {
            "variable": [self.names[j] for j in shown],
            "limit of its contribution": text.numbers(limits, 3),
        }
        return Report(heading, TextTable(columns, limits), more, *self._remarks)

    def _record(self) -> Record:
        model, sets, null = self.transformation, self.transformation._sets, self._null
        matrix = None if model._is_low_rank else model.matrix
        # The checksum in saved files is of these fields in this order.
        record = {
            "method": "Monitor",
            "limit": self.limit,
            "contribution_limits": Labelled(self.contribution_limits, self.names),
            "false_alarm": self.false_alarm,
            "limit_method": self.limit_method,
            "lags": self.lags,
            "smoothing": self.smoothing,
            "available": self._by_cells,
            "data.name": self._reference_name,
            "notes": self._remarks or None,
            "center": Labelled(self.moments.mean, model.variables),
            "matrix": label_array(matrix, [model.names, model.variables]),
            "rotation": label_array(model.rotation, [model.names, model.variables]),
            "set_of": None if sets is None else sets.codes + 1,
            "null": null._asdict() | {"df": np.array(null.df, float)},
        }
        return record | {
            "checksum": fingerprint(record),
            "reference": self.reference,
            "moments": None if self.moments is self.reference else self.moments,
            "n_omitted": self.n_omitted,
        }


@public("qfcore.results")
class Stream(Saved):
    """A `Monitor`, with as much of the rows so far as its lags and smoothing need.

    Attributes
    ----------
    monitor : Monitor
    n : int
        The rows so far.
    """

    def __init__(self, monitor: Monitor) -> None:
        self.monitor: Monitor = monitor
        self.n: int = 0
        self._state: StreamState | None = None

    def score(self, rows: SampleLike) -> Chart:
        """Score the next row, or the next few. If they are refused, the stream stays as it was."""
        monitor = self.monitor
        if type(rows) is np.ndarray and not (monitor.lags or monitor.smoothing):
            chart = monitor.score(rows)
        else:
            if monitor._series_codes(rows) is not None:
                problem = "a stream is one series, so it cannot honour ", Option("clusters")
                remedy = "keep a stream for each, or call the monitor's score"
                raise input_error((*problem, " of rows"), remedy)
            source, by_cells = monitor._unwrap(rows)
            table = read_new_rows(source, "rows", monitor._schema)
            chart, self._state = monitor._score_table(table, self._state, by_cells)
        self.n += len(chart.statistic) if chart.contributions.ndim == 2 else 1
        return chart

    def __repr__(self) -> str:
        return f"{self.monitor._heading('Stream')}; {counted(self.n, 'row')} so far"
