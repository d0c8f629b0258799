"""Summarising chunks and Dask collections a part at a time, without holding all their rows."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from qfcore._base.types import Names
from qfcore._samples.moments.accumulator import accumulate_rows, merge_accumulators
from qfcore._samples.moments.moments import (
    Moments,
    moments_from_accumulator,
)
from qfcore._samples.moments.summarize import accumulate_collection
from qfcore._samples.tables.arrays import is_small
from qfcore._samples.tables.chunks import (
    copy_chunk,
    lazy_schema,
    matching_names,
    name_chunks,
    no_chunks_error,
    read_chunk,
    stack_chunks,
)
from qfcore._samples.tables.table import Table

# The moments, the variables, and what the rows can be read from again.
Summarized = tuple[Moments, Table, Any]


def summarize_collection(value: Any, argument: str, omit: bool, labels: Names) -> Summarized:
    """Return the moments of a Dask collection, which is kept to read the rows again."""
    schema = lazy_schema(value, argument, labels)
    accumulator = accumulate_collection(value, schema, omit, tuple(schema.labels or ()))
    return moments_from_accumulator(accumulator, schema), schema, value.copy()


def summarize_chunks(chunks: Iterable[Any], argument: str, omit: bool, labels: Names) -> Summarized:
    """Return the moments of chunks, each of which is read once and let go before the next.

    The rows of a small sample are copied. Those of a large one are kept only if it is a list.
    """
    first: Table | None = None  # the schema of the first chunk
    total = None
    copies: list[Table] | None = []
    n_bytes, can_reread = 0, isinstance(chunks, list | tuple | deque)
    for place, chunk in name_chunks(chunks, argument):
        if isinstance(chunk, Moments):
            if chunk.n is None:
                raise ValueError(f"{place} is a Moments without a sample size n")
            table = chunk._schema(place)
            names = matching_names(first, table) if first else None
            part = chunk._reordered(names)._to_accumulator()
            copies, can_reread = None, False
        else:
            table = read_chunk(chunk, place, first, labels)
            part, n_bytes = accumulate_rows(table, omit), n_bytes + 8 * table.values.size
            if copies is not None and is_small(n_bytes):
                copies.append(copy_chunk(table))
            else:
                copies = None
        if total is None:
            columns = dict.fromkeys(table.labels) if table.labels else None
            first, total = table.schema()._replace(labels=columns), merge_accumulators(part)
        else:
            total.merge(part)
        del chunk, table
    if first is None or total is None:
        raise no_chunks_error(argument)
    schema = first._replace(argument=argument)
    data = stack_chunks(copies, argument) if copies else list(chunks) if can_reread else None
    return moments_from_accumulator(total, schema), schema, data
