"""The chart of a Dask collection."""

from functools import cached_property
from typing import Any, NamedTuple

from qfcore._base.machine.threads import one_thread
from qfcore._base.pickling import public
from qfcore._base.types import Floats
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.window import StreamState
from qfcore._partition.dask_rows import LazyPartition
from qfcore._samples.tables.chunks import lazy_chunk_table
from qfcore._samples.tables.lazy import is_frame, task
from qfcore._samples.tables.table import Table


class _Step(NamedTuple):
    before: StreamState | None
    checksum: int | None  # None without rows
    after: StreamState | None


class _Scorer:
    """With lags or smoothing, `steps` says what came before each chunk."""

    def __init__(self, monitor: Any, head: Table, steps: list[_Step] | None) -> None:
        self.monitor, self.head, self.steps = monitor, head, steps
        self.places = {step.checksum: i for i, step in enumerate(steps or ())}

    @property
    def has_copies(self) -> bool:
        """Whether two chunks are alike, so that their contents do not tell their places."""
        sums = [step.checksum for step in self.steps or () if step.checksum is not None]
        return len(set(sums)) < len(sums)

    def whole(self, rows: Table, past: StreamState | None = None) -> Any:
        return self.monitor._scored(self.monitor._matched(rows), past, self.monitor._by_cells)[0]

    def chunk(self, chunk: Any, i: int | None) -> Any:
        rows, past = lazy_chunk_table(chunk, self.head, i), None
        if self.steps and len(rows.values):
            checksum = rows.checksum()
            i = self.places.get(checksum, 0) if i is None else i
            if i >= len(self.steps) or self.steps[i].checksum != checksum:
                raise ValueError(
                    f"{rows.argument} was not the same when it was read again, so its past is "
                    "unknown; call persist() on the collection first"
                )
            past = self.steps[i].before
        with one_thread():
            return self.whole(rows, past)


def _step(monitor: Any, head: Table, i: int, chunk: Any, last: dict[str, _Step]) -> Any:
    rows, window = lazy_chunk_table(chunk, head, i), monitor._window(monitor._by_cells)
    before = last["step"].after if last else None
    after = window.advanced(monitor._matched(rows), before or window.start())[1]
    return {"step": _Step(before, rows.checksum() if len(rows.values) else None, after)}


def _frame(scorer: _Scorer, chunk: Any, i: int) -> Any:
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

    def __init__(self, x: Any, empty: Chart, head: Table, monitor: Any) -> None:
        super().__init__(x, empty, head, False)
        self._monitor = monitor
        self.limit: float = empty.limit
        self.contribution_limits: Floats = empty.contribution_limits
        self.false_alarm: float = empty.false_alarm

    @cached_property
    def _scorer(self) -> Any:
        from dask.base import compute

        monitor = self._monitor
        steps: list[Any] = [{}]
        if not (monitor.lags or monitor.smoothing):
            return _Scorer(monitor, self._schema, None)
        advance = task(_step, "past", monitor, self._schema)
        for i, chunk in enumerate(self._chunks):
            steps.append(advance(i, chunk, steps[-1]))
        return _Scorer(monitor, self._schema, [found["step"] for found in compute(*steps[1:])])

    @cached_property
    def _task_scorer(self) -> Any:
        return self._scorer

    def _whole(self, rows: Table) -> Any:
        return _Scorer(self._monitor, self._schema, None).whole(rows)

    @cached_property
    def flagged(self) -> Any:
        return self._field("flagged")

    def to_frame(self) -> Any:
        """The contributions as a Dask data frame, aligned with the rows and with their index."""
        import dask.dataframe

        # A chunk is known by its contents, as Dask renumbers partitions when some are selected.
        if not (is_frame(self._x) and self._scorer.has_copies):
            return super().to_frame()
        score, x = task(_frame, "frame", self._scorer), self._x
        parts = [score(chunk, i) for i, chunk in enumerate(self._chunks)]
        divisions = x.divisions if x.known_divisions else None
        return dask.dataframe.from_delayed(parts, self._empty.to_frame(), divisions)
