"""Rows to be scored, which stay lazy if they are a Dask array or data frame."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names, is_lazy
from qfcore._base.inputs import Table, as_rows, as_table
from qfcore._base.lazy import chunk_table, chunks_of, head, is_frame, with_whole_rows
from qfcore._base.names import Named
from qfcore._base.options import as_position
from qfcore._base.parallel import one_thread
from qfcore._base.samples import Estimate
from qfcore._base.streams import is_chunked
from qfcore._partition.out import check_out
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax

Score = Callable[[Estimate, Table, Any], Partition]  # of rows in the model's order, and `out`


def rows_to_score(x: Any, model: Named | None, out: Any) -> Table:
    """Of a lazy table, only its variables. Without a model, a vector is one variable."""
    if is_lazy(x) and _is_many_rows(x, model):
        if out is not None:
            raise ValueError(
                "out cannot be used with a Dask collection; call "
                "result.contributions.compute_chunk_sizes().store(out)"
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


def _is_many_rows(x: Any, model: Named | None) -> bool:
    if getattr(x, "ndim", 0) != 1 or model is None:
        return bool(getattr(x, "ndim", 0))
    # A series of one partition may be a row, such as a frame's means, and it fits in memory.
    return model.p == 1 and not (x.npartitions == 1 if is_frame(x) else x.shape[0] == 1)


def scored(
    score: Score, estimate: Estimate, x: Any, rows: Table, names: Names | None, out: Any
) -> Partition:
    if is_lazy(x) and len(rows.values) == 0:
        scorer = _Scorer(score, estimate, rows, names)
        # Annotated as the eager class, whose attributes it has, as Dask is optional.
        return cast(Partition, LazyPartition(with_whole_rows(x.copy(), "x"), scorer))
    return score(estimate, rows.ordered(names), out)


class _Scorer:
    """What it takes to score a chunk."""

    def __init__(self, score: Score, estimate: Estimate, lead: Table, names: Names | None) -> None:
        self.score, self.estimate, self.lead, self.names = score, estimate, lead, names

    def for_tasks(self) -> "_Scorer":
        """Without the reference's rows, which only a bootstrap needs."""
        return _Scorer(self.score, self.estimate._replace(data=None), self.lead, self.names)

    def whole(self, table: Table) -> Partition:
        return self.score(self.estimate, table.ordered(self.names), None)

    def chunk(self, chunk: Any, i: int) -> Partition:
        with one_thread():
            return self.whole(chunk_table(chunk, self.lead, i))


def _chunk_field(chunk: Any, scorer: _Scorer, field: str, block_id: tuple[int, ...]) -> Any:
    result = scorer.chunk(chunk, block_id[0])
    return result.to_frame().copy() if field == "frame" else getattr(result, field)


class LazyPartition:
    """A `Partition` of the rows of a Dask collection. No row is scored until it is asked for.

    Attributes
    ----------
    statistic, contributions, shares, components, pvalue : dask.array.Array
        Those of a `Partition`. Give several to one ``dask.compute`` to read the data once.
    names, correlations, df, distribution, approximate, scale, transformation, n_omitted, method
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
        self.approximate: bool = empty.approximate
        self.scale: float = empty.scale
        self.transformation: CorrMax = empty.transformation
        self.n_omitted: int = empty.n_omitted

    @cached_property
    def _chunks(self) -> list[Any]:
        return chunks_of(self._x, "x")

    def _delayed(self, field: str) -> list[Any]:
        from dask.delayed import delayed

        task = delayed(partial(_chunk_field, scorer=self._scorer.for_tasks(), field=field), field)
        return [task(chunk, block_id=(i,)) for i, chunk in enumerate(self._chunks)]

    def _field(self, field: str) -> Any:
        import dask.array

        meta = np.array(getattr(self._empty, field))
        if is_frame(self._x):
            shape = (np.nan, *meta.shape[1:])
            parts = [
                dask.array.from_delayed(part, shape, meta=meta) for part in self._delayed(field)
            ]
            return dask.array.concatenate(parts)
        scorer, axes = self._scorer.for_tasks(), [1] if meta.ndim == 1 else []
        return self._x.map_blocks(_chunk_field, scorer, field, meta=meta, drop_axis=axes)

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
        import dask.dataframe

        if is_frame(self._x):
            meta, divisions = self._empty.to_frame(), self._x.divisions
            return dask.dataframe.from_delayed(self._delayed("frame"), meta, divisions)
        return dask.dataframe.from_dask_array(self.contributions, columns=list(self.names))

    def compute(self, **options: Any) -> Partition:
        """The whole result, in memory. `options` go to Dask."""
        table = as_table(self._x.compute(**options), "x", vector_is_row=False, in_blocks=True)
        return self._scorer.whole(table)

    def row(self, position: int) -> Partition:
        """The result for one row, counted from 0. Only its chunk is scored."""
        from dask.delayed import delayed

        if is_frame(self._x) or np.isnan(self._x.shape[0]):
            sizes = delayed([delayed(len)(chunk) for chunk in self._chunks]).compute()
        else:
            sizes = self._x.chunks[0]
        ends = np.cumsum(sizes)
        i = as_position(position, "position", int(ends[-1]))
        k = int(np.searchsorted(ends, i, side="right"))
        return self._scorer.chunk(self._chunks[k].compute(), k).row(int(i - ends[k] + sizes[k]))

    def __repr__(self) -> str:
        empty = self._empty
        data = f"Data: {empty._data_name()}\n" if empty._sizes else ""
        return (
            f"{self.method}\n{data}{empty._symbol} of lazy rows of {text.names(self.names)}; "
            "see .statistic, .contributions and .compute()"
        )
