"""Recognising, checking and joining tables that come a chunk of rows at a time."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import input_error, listing
from qfcore._base.names import common_names
from qfcore._base.types import Names
from qfcore._samples.tables.arrays import coarser_precision
from qfcore._samples.tables.convert import as_table, convert
from qfcore._samples.tables.lazy import is_dask_frame, with_whole_rows
from qfcore._samples.tables.table import Table


def is_chunked(value: Any) -> bool:
    """Return whether a value is an iterable of tables, and not itself a table."""
    if type(value) is np.ndarray:
        return False
    if isinstance(value, list | tuple | deque):
        return bool(value) and not hasattr(value, "_fields") and _is_chunk(value[0])
    if not isinstance(value, Iterable) or isinstance(value, Mapping | Sequence):
        return False
    return not (hasattr(value, "shape") or hasattr(value, "__array__") or hasattr(value, "columns"))


def _is_chunk(item: Any) -> bool:
    """Return whether a list's item is a table or `Moments`, not a row. Refuse Dask's `Delayed`."""
    if type(item).__name__.startswith("Delayed"):
        raise TypeError("delayed chunks must first be made a Dask array or data frame")
    if isinstance(item, Mapping | list | tuple) and len(item):
        entry = next(iter(item.values() if isinstance(item, Mapping) else item))
        return isinstance(entry, list | tuple | Mapping) or np.ndim(entry) == 1
    is_records = isinstance(item, np.ndarray) and item.ndim == 1 and bool(item.dtype.names)
    return _is_summary(item) or is_records or len(getattr(item, "shape", ())) == 2


def _is_summary(value: Any) -> bool:
    """Return whether a chunk is `Moments` or the like, a class that this layer cannot import."""
    return hasattr(type(value), "_to_accumulator")


def name_chunks(chunks: Iterable[Any], argument: str) -> Iterator[tuple[str, Any]]:
    """Yield (name, chunk) pairs. The name is for messages, such as "chunk 2 of x"."""
    # Unlike enumerate, map holds on to no chunk while the next is being made.
    return map(lambda i, chunk: (f"chunk {i} of {argument}", chunk), range(2**62), chunks)


def read_chunk(chunk: Any, place: str, first: Table | None, labels: Names = ()) -> Table:
    """Return a chunk as a table, checked against the `first` and in its order of variables."""
    if isinstance(chunk, tuple) and len(chunk) == 2 and hasattr(chunk[1], "columns"):
        problem = f"{place} is a label and a table, as from groupby"
        raise input_error(problem, "pass the tables alone", TypeError)
    if first and first.labels:  # a chunk may have no text in such a column
        labels = tuple(first.labels)
    table = convert(chunk, place, in_blocks=True, labels=labels)
    if table.values.ndim != 2:
        reason = "; a vector could be a row or a column" if table.values.ndim == 1 else ""
        raise ValueError(f"{place} must be a table of rows by variables{reason}")
    if table.p == 0 and not table.labels:
        raise ValueError(f"{place} has no variables")
    return table if first is None else table.ordered(matching_names(first, table))


def lazy_schema(value: Any, argument: str, labels: Names = ()) -> Table:
    """Return the variables of a Dask collection, as a table without rows. Nothing is computed."""
    value = with_whole_rows(value, argument)
    no_rows = value._meta if is_dask_frame(value) else np.empty((0, value.shape[1]), value.dtype)
    return as_table(no_rows, argument, labels=labels)


def read_lazy_chunk(chunk: Any, schema: Table, i: int | None, labels: Names = ()) -> Table:
    """Return chunk i of a Dask collection as a table, checked against the collection's schema."""
    place = f"{'a chunk' if i is None else f'chunk {i}'} of {schema.argument}"
    table = as_table(chunk, place, in_blocks=True, labels=labels)
    return table.ordered(common_names(schema, table))


def matching_names(first: Table, chunk: Table) -> Names | None:
    """Return the names of the first chunk, and raise unless this one has the same columns."""
    names = common_names(first, chunk)
    if (first.names is None) != (chunk.names is None):
        raise ValueError(f"{first.argument} and {chunk.argument} must both have names, or neither")
    if differing := set(first.labels or ()) ^ set(chunk.labels or ()):
        raise ValueError(
            f"only one of {first.argument} and {chunk.argument} has {listing(sorted(differing))}"
        )
    return names


def no_chunks_error(argument: str) -> ValueError:
    return ValueError(f"{argument} has no chunks; an iterator can be read only once")


def gather_table(
    value: Any, argument: str, *, in_blocks: bool = False, labels: Names = ()
) -> Table:
    """Return one table of all the rows, however they came, if they fit in memory."""
    if not is_chunked(value):
        return as_table(value, argument, in_blocks=in_blocks, labels=labels)
    parts: list[Table] = []
    n_bytes = 0
    for place, chunk in name_chunks(value, argument):
        if _is_summary(chunk):
            raise TypeError(f"all the rows of {argument} are needed, but {place} is a summary")
        part = read_chunk(chunk, place, parts[0] if parts else None, labels)
        n_bytes += 8 * part.values.size
        require_memory(n_bytes + part.values.nbytes, f"holding the rows of {argument} so far")
        parts.append(part if isinstance(value, Sequence) else copy_chunk(part))
    if not parts:
        raise no_chunks_error(argument)
    return stack_chunks(parts, argument)


def copy_chunk(chunk: Table) -> Table:
    """Return a copy, as an iterator may fill one buffer again and again."""
    labels = {name: column.copy() for name, column in (chunk.labels or {}).items()}
    return chunk._replace(values=chunk.values.copy(), labels=labels or None)


def stack_chunks(parts: Sequence[Table], argument: str) -> Table:
    """Put chunks that have the same variables in the same order one below another."""
    values = np.concatenate([part.values for part in parts], dtype=np.float64)
    first, *rest = (part.row_labels for part in parts)
    rows = None if any(index is None for index in (first, *rest)) else first.append(rest)
    labels = {
        name: sys.modules["pandas"].concat([(part.labels or {})[name] for part in parts])
        for name in parts[0].labels or ()
    }
    precision = reduce(coarser_precision, (part.precision for part in parts))
    return Table(argument, values, parts[0].names, rows, False, precision, labels or None)
