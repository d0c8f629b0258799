"""The chart of a Dask collection, whose chunks may need the rows that came before them."""

from functools import cached_property
from typing import Any, NamedTuple

from qfcore._base.machine.threads import one_thread
from qfcore._base.messages import input_error
from qfcore._base.pickling import public
from qfcore._base.types import Floats
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.window import StreamState
from qfcore._partition.dask_rows import LazyPartition
from qfcore._samples.tables.chunks import read_lazy_chunk
from qfcore._samples.tables.lazy import dask_task, is_dask_frame
from qfcore._samples.tables.table import Table


class _Step(NamedTuple):
    """One chunk's checksum (None if it has no rows), and the stream's state on each side of it."""

    before: StreamState | None
    checksum: int | None
    after: StreamState | None


class _Scorer:
    """Scores a chunk or a whole table. With lags or smoothing, `steps` has one for each chunk."""

    def __init__(self, monitor: Any, schema: Table, steps: list[_Step] | None) -> None:
        self.monitor, self.schema, self.steps = monitor, schema, steps
        self.positions = {step.checksum: i for i, step in enumerate(steps or ())}

    @property
    def has_equal_chunks(self) -> bool:
        """Whether two chunks are alike, so that their contents do not tell their positions."""
        sums = [step.checksum for step in self.steps or () if step.checksum is not None]
        return len(set(sums)) < len(sums)

    def whole(self, rows: Table, state: StreamState | None = None) -> Any:
        """Return the chart of rows that follow `state`, or that start the series."""
        return self.monitor._score_table(rows, state, self.monitor._by_cells)[0]

    def chunk(self, chunk: Any, i: int | None) -> Any:
        """Return the chart of chunk i. If i is None, the chunk's checksum tells which it is."""
        rows, state = read_lazy_chunk(chunk, self.schema, i), None
        if self.steps and len(rows.values):
            checksum = rows.checksum()
            i = self.positions.get(checksum, 0) if i is None else i
            if i >= len(self.steps) or self.steps[i].checksum != checksum:
                raise input_error(
                    f"{rows.argument} was not the same when it was read again, so its past is "
                    "unknown",
                    "call persist() on the collection first",
                )
            state = self.steps[i].before
        with one_thread():
            return self.whole(rows, state)


def _next_step(monitor: Any, schema: Table, i: int, chunk: Any, last: dict[str, _Step]) -> Any:
    """Return chunk i's `_Step` from the `last` one, each in a dict, as Dask takes tuples apart."""
    rows, window = read_lazy_chunk(chunk, schema, i), monitor._window(monitor._by_cells)
    before = last["step"].after if last else None
    after = window.advance(monitor._match_columns(rows), before)[1]
    return {"step": _Step(before, rows.checksum() if len(rows.values) else None, after)}


def _chunk_frame(scorer: _Scorer, chunk: Any, i: int) -> Any:
    """Return the contributions of chunk i as a data frame; this is a task for Dask."""
    return scorer.chunk(chunk, i).to_frame()


@public("qfcore.results")
class LazyChart(LazyPartition):
    """A `Chart` of the rows of a Dask collection, as a `LazyPartition`.

    With lags or smoothing, its first use reads the chunks once in order, to find what comes
    before each.

    Attributes
    ----------
    flagged : dask.array.Array
    limit, contribution_limits, false_alarm
        As in a `Chart`.
    """

    def __init__(self, x: Any, empty: Chart, schema: Table, monitor: Any) -> None:
        super().__init__(x, empty, schema, False)
        self._monitor = monitor
        self.limit: float = empty.limit
        self.contribution_limits: Floats = empty.contribution_limits
        self.false_alarm: float = empty.false_alarm

    @cached_property
    def _scorer(self) -> Any:
        """The scorer of chunks. With lags or smoothing, making it reads them all in order."""
        from dask.base import compute

        monitor = self._monitor
        if not (monitor.lags or monitor.smoothing):
            return _Scorer(monitor, self._schema, None)
        advance = dask_task(_next_step, "past", monitor, self._schema)
        tasks: list[Any] = [{}]
        for i, chunk in enumerate(self._chunks):
            tasks.append(advance(i, chunk, tasks[-1]))
        return _Scorer(monitor, self._schema, [done["step"] for done in compute(*tasks[1:])])

    @cached_property
    def _task_scorer(self) -> Any:
        return self._scorer  # Dask's tasks get it as it is, since a monitor keeps no rows to drop

    def _whole(self, rows: Table) -> Any:
        """Return the chart of all the rows as one table in memory, with no pass over the chunks."""
        return _Scorer(self._monitor, self._schema, None).whole(rows)

    @cached_property
    def flagged(self) -> Any:
        return self._field("flagged")

    def to_frame(self) -> Any:
        """Return the contributions as a Dask data frame, aligned with the rows and their index."""
        import dask.dataframe

        # A chunk is known by its contents, as Dask renumbers partitions when some are selected.
        if not (is_dask_frame(self._x) and self._scorer.has_equal_chunks):
            return super().to_frame()
        score, x = dask_task(_chunk_frame, "frame", self._scorer), self._x
        parts = [score(chunk, i) for i, chunk in enumerate(self._chunks)]
        divisions = x.divisions if x.known_divisions else None
        return dask.dataframe.from_delayed(parts, self._empty.to_frame(), divisions)
