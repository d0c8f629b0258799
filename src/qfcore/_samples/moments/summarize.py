"""The classical moments of a table, and of a Dask collection by a tree reduction."""

from typing import Any

import numpy as np

from qfcore._base.machine.threads import one_thread
from qfcore._base.types import Names
from qfcore._ext.moments import summarize as summarize_whole
from qfcore._samples.moments.accumulator import (
    SEGMENT_COST,
    MomentAccumulator,
    accumulate_differences,
    accumulate_rows,
    merged,
)
from qfcore._samples.moments.moments import Moments, moments_from, new_moments
from qfcore._samples.tables.arrays import is_native
from qfcore._samples.tables.chunks import lazy_chunk_table
from qfcore._samples.tables.lazy import chunks_of, is_frame, task, with_whole_rows
from qfcore._samples.tables.table import Square, Table

_FAN_IN = 8


def summarize(table: Table) -> Moments:
    """The mean, and the covariance with divisor n - 1 (zero for a single row)."""
    values = table.values
    n, p = values.shape
    is_plain = table.precision is None and is_native(values)
    if is_plain and n * (p + 8) ** 2 < SEGMENT_COST and p < 256:
        out = np.empty((p + 2, p))
        if summarize_whole(values, out):  # or else the long way explains
            return new_moments(Moments, table.names, n, 0, out[0], out[1], out[2:], None)
    return moments_from(accumulate_rows(table, False), table)


def covariance_of_rows(table: Table) -> Square:
    return summarize(table)._covariance(f"the covariance matrix of {table.argument}")


def has_moments(table: Table, moments: Moments) -> bool:
    """Whether its complete rows still have these."""
    try:
        tally = accumulate_rows(table, moments.n_omitted > 0)
        now, sd = moments_from(tally, table), np.sqrt(moments.cov.diagonal())
    except ValueError:  # a value that is missing or out of range
        return False
    return (
        now.n == moments.n
        and np.allclose(now.mean, moments.mean, rtol=1e-15, atol=1e-10 * sd)
        and bool((np.abs(now.cov - moments.cov) <= 1e-10 * np.outer(sd, sd)).all())
    )


def accumulate_collection(value: Any, lead: Table, omit: bool, labels: Names) -> MomentAccumulator:
    leaf = task(_tally_chunk, "summary", lead, omit, labels)
    return _reduced(leaf, chunks_of(value, lead.argument))


def accumulate_paired_collections(
    x: Any, y: Any, leads: tuple[Table, Table], names: Names | None, omit: bool
) -> MomentAccumulator:
    x, y = with_whole_rows(x, "x"), with_whole_rows(y, "y")
    if not (is_frame(x) or is_frame(y) or np.isnan([x.shape[0], y.shape[0]]).any()):
        if len(x) != len(y):
            raise ValueError(f"x and y are paired row by row, but have {len(x):,} and {len(y):,}")
        y = y.rechunk({0: x.chunks[0]})
    first, second = chunks_of(x, "x"), chunks_of(y, "y")
    if len(first) != len(second):
        raise ValueError(
            f"x and y are paired chunk by chunk, but have {len(first):,} and {len(second):,} chunks"
        )
    return _reduced(task(_tally_pair, "differences", leads, names, omit), first, second)


def _tally_chunk(lead: Table, omit: bool, labels: Names, i: int, chunk: Any) -> MomentAccumulator:
    with one_thread():
        return accumulate_rows(lazy_chunk_table(chunk, lead, i, labels), omit)


def _tally_pair(
    leads: tuple[Table, Table], names: Names | None, omit: bool, i: int, a: Any, b: Any
) -> MomentAccumulator:
    first, second = lazy_chunk_table(a, leads[0], i), lazy_chunk_table(b, leads[1], i)
    second = second.paired_with(first)
    own, wanted = second.row_labels, first.row_labels
    # Labels that differ here might match in another chunk, so their order proves nothing.
    if own is not None and wanted is not None and not own.equals(wanted):
        raise ValueError(
            f"{first.argument} and {second.argument} have different row labels; to pair the rows "
            "in their order, call reset_index(drop=True) on both"
        )
    return accumulate_differences(first.ordered(names), second.ordered(names), omit)


def _reduced(leaf: Any, *chunks: list[Any]) -> MomentAccumulator:
    """The tree's shape is fixed by the number of chunks, so no scheduler changes the result."""
    merge = task(merged, "merge")
    level = [leaf(i, *parts) for i, parts in enumerate(zip(*chunks, strict=True))]
    while len(level) > 1:
        level = [merge(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    tally: MomentAccumulator = level[0].compute()
    return tally
