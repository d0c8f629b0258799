"""Samples that are summarised a part at a time, and never held whole."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from qfcore._base.types import Names
from qfcore._samples.moments.accumulator import accumulate_rows, merged
from qfcore._samples.moments.moments import (
    Moments,
    accumulator_from_moments,
    moments_from,
    reordered,
)
from qfcore._samples.moments.summarize import accumulate_collection
from qfcore._samples.tables.arrays import is_small
from qfcore._samples.tables.chunks import (
    chunk_table,
    lazy_schema,
    matching_names,
    no_chunks,
    owned,
    placed,
    stacked,
)
from qfcore._samples.tables.table import Table

# The moments, the variables, and what the rows can be read from again.
Summarized = tuple[Moments, Table, Any]


def summarize_collection(value: Any, argument: str, omit: bool, labels: Names) -> Summarized:
    head = lazy_schema(value, argument, labels)
    tally = accumulate_collection(value, head, omit, tuple(head.labels or ()))
    return moments_from(tally, head), head, value.copy()


def summarize_chunks(chunks: Iterable[Any], argument: str, omit: bool, labels: Names) -> Summarized:
    """Each chunk is read once, and let go before the next.

    As with a table, a small sample is copied, and a large one referred to, if it is a list.
    """
    lead, total = None, None
    copies: list[Table] | None = []
    n_bytes, is_listed = 0, isinstance(chunks, list | tuple | deque)
    for place, chunk in placed(chunks, argument):
        if isinstance(chunk, Moments):
            if chunk.n is None:
                raise ValueError(f"{place} is a Moments without a sample size n")
            table = chunk._schema(place)
            part = accumulator_from_moments(reordered(chunk, lead and matching_names(lead, table)))
            copies, is_listed = None, False
        else:
            table = chunk_table(chunk, place, lead, labels)
            part, n_bytes = accumulate_rows(table, omit), n_bytes + 8 * table.values.size
            if copies is not None and is_small(n_bytes):
                copies.append(owned(table))
            else:
                copies = None
        if total is None:
            columns = table.labels and dict.fromkeys(table.labels)
            lead, total = table.head()._replace(labels=columns), merged(part)
        else:
            total.merge(part)
        del chunk, table
    if lead is None or total is None:
        raise no_chunks(argument)
    head = lead._replace(argument=argument)
    data = stacked(copies, argument) if copies else list(chunks) if is_listed else None
    return moments_from(total, head), head, data
