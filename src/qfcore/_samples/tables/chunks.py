"""Tables that come a part at a time."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qfcore._base.errors import listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.names import common_names
from qfcore._base.types import Names
from qfcore._samples.tables.arrays import coarser
from qfcore._samples.tables.convert import as_table, convert
from qfcore._samples.tables.lazy import no_rows
from qfcore._samples.tables.table import Table


def is_chunked(value: Any) -> bool:
    """Whether it is an iterable of tables, and not itself a table."""
    if type(value) is np.ndarray:
        return False
    if isinstance(value, list | tuple | deque):
        return bool(value) and not hasattr(value, "_fields") and _is_chunk(value[0])
    if not isinstance(value, Iterable) or isinstance(value, Mapping | Sequence):
        return False
    return not (hasattr(value, "shape") or hasattr(value, "__array__") or hasattr(value, "columns"))


def _is_chunk(item: Any) -> bool:
    if type(item).__name__.startswith("Delayed"):
        raise TypeError("delayed chunks must first be made a Dask array or data frame")
    if isinstance(item, Mapping | list | tuple) and len(item):
        entry = next(iter(item.values() if isinstance(item, Mapping) else item))
        return isinstance(entry, list | tuple | Mapping) or np.ndim(entry) == 1
    is_records = isinstance(item, np.ndarray) and item.ndim == 1 and bool(item.dtype.names)
    return is_summary(item) or is_records or len(getattr(item, "shape", ())) == 2


def is_summary(value: Any) -> bool:
    """Whether it stands for rows that are not there, as `Moments` do."""
    return hasattr(type(value), "n_omitted")


def placed(chunks: Iterable[Any], argument: str) -> Iterator[tuple[str, Any]]:
    """Each chunk with a name for messages."""
    # Unlike enumerate, map holds on to no chunk while the next is being made.
    return map(lambda i, chunk: (f"chunk {i} of {argument}", chunk), range(2**62), chunks)


def chunk_table(chunk: Any, place: str, lead: Table | None, labels: Names = ()) -> Table:
    """A chunk, checked against the first, and with its variables in the same order."""
    if isinstance(chunk, tuple) and len(chunk) == 2 and hasattr(chunk[1], "columns"):
        raise TypeError(f"{place} is a label and a table, as from groupby; pass the tables alone")
    if lead and lead.labels:  # a chunk may have no text in such a column
        labels = tuple(lead.labels)
    table = convert(chunk, place, in_blocks=True, labels=labels)
    if table.values.ndim != 2:
        raise ValueError(
            f"{place} must be a table of rows by variables"
            + "; a vector could be a row or a column" * (table.values.ndim == 1)
        )
    if table.p == 0 and not table.labels:
        raise ValueError(f"{place} has no variables")
    return table if lead is None else table.ordered(matching_names(lead, table))


def lazy_schema(value: Any, argument: str, labels: Names = ()) -> Table:
    """The variables of a Dask collection, as a table without rows. Nothing is computed."""
    return as_table(no_rows(value, argument), argument, labels=labels)


def lazy_chunk_table(chunk: Any, lead: Table, i: int | None, labels: Names = ()) -> Table:
    """A chunk of a collection, checked against what its head promised."""
    place = f"{'a chunk' if i is None else f'chunk {i}'} of {lead.argument}"
    table = as_table(chunk, place, in_blocks=True, labels=labels)
    return table.ordered(common_names(lead, table))


def matching_names(lead: Table, chunk: Table) -> Names | None:
    names = common_names(lead, chunk)
    if (lead.names is None) != (chunk.names is None):
        raise ValueError(f"{lead.argument} and {chunk.argument} must both have names, or neither")
    if differing := set(lead.labels or ()) ^ set(chunk.labels or ()):
        raise ValueError(
            f"only one of {lead.argument} and {chunk.argument} has {listing(sorted(differing))}"
        )
    return names


def no_chunks(argument: str) -> ValueError:
    return ValueError(f"{argument} has no chunks; an iterator can be read only once")


def gathered(value: Any, argument: str, *, in_blocks: bool = False, labels: Names = ()) -> Table:
    """One table of all the rows, however they came, if they fit in memory."""
    if not is_chunked(value):
        return as_table(value, argument, in_blocks=in_blocks, labels=labels)
    parts: list[Table] = []
    n_bytes = 0
    for place, chunk in placed(value, argument):
        if is_summary(chunk):
            raise TypeError(f"all the rows of {argument} are needed, but {place} is a summary")
        part = chunk_table(chunk, place, parts[0] if parts else None, labels)
        n_bytes += 8 * part.values.size
        require_memory(n_bytes + part.values.nbytes, f"holding the rows of {argument} so far")
        parts.append(part if isinstance(value, Sequence) else owned(part))
    if not parts:
        raise no_chunks(argument)
    return stacked(parts, argument)


def owned(chunk: Table) -> Table:
    """A copy, as an iterator may fill one buffer again and again."""
    labels = chunk.labels and {name: column.copy() for name, column in chunk.labels.items()}
    return chunk._replace(values=chunk.values.copy(), labels=labels)


def stacked(parts: Sequence[Table], argument: str) -> Table:
    """Chunks that have the same variables in the same order, one below another."""
    values = np.concatenate([part.values for part in parts], dtype=np.float64)
    first, *rest = (part.row_labels for part in parts)
    rows = None if any(index is None for index in (first, *rest)) else first.append(rest)
    labels = {
        name: sys.modules["pandas"].concat([(part.labels or {})[name] for part in parts])
        for name in parts[0].labels or ()
    }
    precision = reduce(coarser, (part.precision for part in parts))
    return Table(argument, values, parts[0].names, rows, False, precision, labels or None)
