"""Summaries of Dask arrays and data frames, by a tree reduction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qfcore._base.convert import Names
from qfcore._base.inputs import Table, as_table
from qfcore._base.names import common_names
from qfcore._base.parallel import one_thread
from qfcore._base.streams import Stream, Uncomputed, Unread, merged, stream_of_differences
from qfcore._base.summarize import summary_of

_FAN_IN = 8


def is_frame(value: Any) -> bool:
    return not hasattr(value, "chunks") or hasattr(value, "divisions")


def with_whole_rows(value: Any, argument: str) -> Any:
    """A frame as it is, and an array as rows by variables, each row in one chunk."""
    if is_frame(value):
        return value
    if value.dtype.names:
        raise TypeError(f"{argument} is a Dask array of records; make it a Dask data frame")
    if value.ndim == 1:
        return value[:, None]
    if value.ndim != 2:
        raise ValueError(
            f"{argument} must be a table of rows by variables, not of shape {value.shape}"
        )
    if np.isnan(value.shape[1]):
        raise ValueError(f"{argument} has an unknown number of columns; call compute_chunk_sizes()")
    return value.rechunk({1: -1}) if value.numblocks[1] > 1 else value


def head(value: Any, argument: str) -> Table:
    """The variables of a collection, as a table without rows. Nothing is computed."""
    value = with_whole_rows(value, argument)
    empty = value._meta if is_frame(value) else np.empty((0, value.shape[1]), value.dtype)
    return as_table(empty, argument, vector_is_row=False)


def chunk_table(chunk: Any, lead: Table, i: int) -> Table:
    """Chunk `i`, checked against what the collection promised, and in the order of its head."""
    place = f"chunk {i} of {lead.argument}"
    table = as_table(chunk, place, vector_is_row=False, in_blocks=True)
    return table.ordered(common_names(lead, table))


def stream_of_collection(value: Any, argument: str, omit: bool) -> Stream:
    lead = head(value, argument)
    stream = _reduced(_summarize_chunk, [chunks_of(value, argument)], lead, omit)
    return stream._replace(rows=Unread(_uncomputed(value, lead, stream)))


def stream_of_lazy_differences(x: Any, y: Any, names: Names | None, omit: bool) -> Stream:
    x, y = with_whole_rows(x, "x"), with_whole_rows(y, "y")
    if not (is_frame(x) or is_frame(y) or np.isnan([x.shape[0], y.shape[0]]).any()):
        if len(x) != len(y):
            raise ValueError(f"x and y are paired row by row, but have {len(x):,} and {len(y):,}")
        y = y.rechunk({0: x.chunks[0]})
    chunks = [chunks_of(x, "x"), chunks_of(y, "y")]
    if len(chunks[0]) != len(chunks[1]):
        raise ValueError(
            f"x and y are paired chunk by chunk, but have {len(chunks[0]):,} and "
            f"{len(chunks[1]):,} chunks"
        )
    leads = head(x, "x"), head(y, "y")
    stream = _reduced(_summarize_pair, chunks, leads, names, omit)
    rows = Unread(_uncomputed(x, leads[0], stream), _uncomputed(y, leads[1], stream))
    return stream._replace(rows=rows.ordered(names))


def _uncomputed(value: Any, lead: Table, stream: Stream) -> Uncomputed:
    n = stream.summary.n + stream.summary.n_omitted
    return Uncomputed(lead.argument, value.copy(), lead.names, n * lead.p)


def chunks_of(value: Any, argument: str) -> list[Any]:
    if is_frame(value):
        # Full optimisation would fuse partitions, and differently for each use of the frame.
        return list(value.simplify().to_delayed(optimize_graph=False))
    return list(with_whole_rows(value, argument).to_delayed().ravel())


def _summarize_chunk(lead: Table, omit: bool, i: int, chunk: Any) -> Stream:
    with one_thread():
        return Stream(lead.argument, lead.names, summary_of(chunk_table(chunk, lead, i), omit))


def _summarize_pair(
    leads: tuple[Table, Table], names: Names | None, omit: bool, i: int, a: Any, b: Any
) -> Stream:
    first, second = chunk_table(a, leads[0], i), chunk_table(b, leads[1], i)
    second = second.paired_with(first)
    own, wanted = second.row_labels, first.row_labels
    # Labels that differ here might match in another chunk, so their order proves nothing.
    if own is not None and wanted is not None and not own.equals(wanted):
        raise ValueError(
            f"{first.argument} and {second.argument} have different row labels; to pair the rows "
            "in their order, call reset_index(drop=True) on both"
        )
    stream = stream_of_differences(first.ordered(names), second.ordered(names), omit)
    return stream._replace(argument="x - y", rows=None)


def _merge(*streams: Stream) -> Stream:
    return merged(streams)


def _reduced(step: Callable[..., Stream], chunks: list[list[Any]], *options: Any) -> Stream:
    """The tree's shape is fixed by the number of chunks, so no scheduler changes the result."""
    from dask.delayed import delayed

    leaf, merge = delayed(partial(step, *options), "qfcore-summary"), delayed(_merge)
    level = [leaf(i, *parts) for i, parts in enumerate(zip(*chunks, strict=True))]
    while len(level) > 1:
        level = [merge(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    stream: Stream = level[0].compute()
    return stream
