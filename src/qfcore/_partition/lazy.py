"""Rows to be scored, which stay lazy if they are a Dask array or data frame."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names, is_lazy
from qfcore._base.inputs import Table, as_rows, as_table
from qfcore._base.lazy import chunk_table, head, is_frame, with_whole_rows
from qfcore._base.names import Named
from qfcore._base.options import as_position
from qfcore._base.parallel import one_thread
from qfcore._base.streams import is_chunked
from qfcore._partition.out import check_out
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax

Score = Callable[[Table, Any], Partition]  # of rows in the model's order, and `out`


def rows_to_score(x: Any, model: Named | None, out: Any) -> Table:
    """Of a lazy table, only its variables. Without a model, a vector is one variable."""
    if is_lazy(x) and (x.ndim > 1 or model is None or model.p == 1):
        if out is not None:
            raise ValueError(
                "out cannot be used with a Dask collection; call result.contributions.store(out)"
            )
        return head(x, "x")
    if type(x) is not np.ndarray and is_chunked(x):
        raise TypeError(
            "x must be one table, not chunks; find their moments(), and score each against those"
        )
    if model is None:
        rows = as_table(x, "x", vector_is_row=False, in_blocks=True)
    else:
        rows = as_rows(x, "x", model)
    if out is not None:
        check_out(out, rows)
    return rows


def scored(score: Score, x: Any, rows: Table, names: Names | None, out: Any) -> Partition:
    if is_lazy(x) and not rows.single:
        # Annotated as the eager class, whose attributes it has, as Dask is optional.
        return cast(Partition, LazyPartition(with_whole_rows(x, "x"), _Scorer(score, rows, names)))
    return score(rows.ordered(names), out)


class _Scorer:
    """What a task needs to score its chunk."""

    def __init__(self, score: Score, lead: Table, names: Names | None) -> None:
        self.score, self.lead, self.names = score, lead, names

    def whole(self, table: Table) -> Partition:
        return self.score(table.ordered(self.names), None)

    def chunk(self, chunk: Any, i: int | None) -> Partition:
        with one_thread():
            return self.whole(chunk_table(chunk, self.lead, i))


def _array_field(chunk: Any, scorer: _Scorer, field: str, block_id: tuple[int, ...]) -> Any:
    return getattr(scorer.chunk(chunk, block_id[0]), field)


def _frame_field(chunk: Any, scorer: _Scorer, field: str) -> Any:
    return getattr(scorer.chunk(chunk, None), field)


def _frame(chunk: Any, scorer: _Scorer) -> Any:
    return scorer.chunk(chunk, None).to_frame().copy()


class LazyPartition:
    """A `Partition` of the rows of a Dask collection. No row is scored until it is asked for.

    Attributes
    ----------
    statistic, contributions, shares, components, pvalue : dask.array.Array
        Those of a `Partition`. Give several to one ``dask.compute`` to read the data once.
    names, correlations, df, distribution, scale, transformation, n_omitted, method
        As in a `Partition`.
    """

    def __init__(self, x: Any, scorer: _Scorer) -> None:
        self._x, self._scorer = x, scorer
        self._empty = empty = scorer.whole(scorer.lead)
        self.method: str = empty.method
        self.names: Names = empty.names
        self.correlations: Floats = empty.correlations
        self.df: tuple[float, ...] | None = empty.df
        self.distribution: str | None = empty.distribution
        self.scale: float = empty.scale
        self.transformation: CorrMax = empty.transformation
        self.n_omitted: int = empty.n_omitted

    def _field(self, field: str) -> Any:
        meta = np.array(getattr(self._empty, field))
        if is_frame(self._x):
            return self._x.map_partitions(
                _frame_field, self._scorer, field, meta=meta, enforce_metadata=False
            )
        axes = [1] if meta.ndim == 1 else []
        return self._x.map_blocks(_array_field, self._scorer, field, meta=meta, drop_axis=axes)

    @cached_property
    def statistic(self) -> Any:
        return self._field("statistic")

    @cached_property
    def contributions(self) -> Any:
        return self._field("contributions")

    @cached_property
    def shares(self) -> Any:
        return self._field("shares")

    @cached_property
    def components(self) -> Any:
        return self._field("components")

    @cached_property
    def pvalue(self) -> Any:
        return None if self.distribution is None else self._field("pvalue")

    def to_frame(self) -> Any:
        """The contributions as a Dask data frame, with the index of the rows."""
        if is_frame(self._x):
            return self._x.map_partitions(_frame, self._scorer, meta=self._empty.to_frame())
        import dask.dataframe

        return dask.dataframe.from_dask_array(self.contributions, columns=list(self.names))

    def compute(self, **options: Any) -> Partition:
        """The whole result, in memory. `options` go to Dask."""
        table = as_table(self._x.compute(**options), "x", vector_is_row=False, in_blocks=True)
        return self._scorer.whole(table)

    def row(self, position: int) -> Partition:
        """The result for one row, counted from 0. Only its chunk is scored."""
        x = self._x
        if is_frame(x):
            sizes = list(x.map_partitions(len).compute())
        else:
            x = x[:].compute_chunk_sizes() if np.isnan(x.shape[0]) else x
            sizes = x.chunks[0]
        ends = np.cumsum(sizes)
        i = as_position(position, "position", int(ends[-1]))
        k = int(np.searchsorted(ends, i, side="right"))
        return self._scorer.chunk(x.partitions[k].compute(), k).row(int(i - ends[k] + sizes[k]))

    def __repr__(self) -> str:
        empty = self._empty
        data = f"Data: {empty._data_name()}\n" if empty._sizes else ""
        return (
            f"{self.method}\n{data}{empty._symbol} of lazy rows of {text.names(self.names)}; "
            "see .statistic, .contributions and .compute()"
        )
