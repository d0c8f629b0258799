"""Samples that are summarised a part at a time, and never held whole as float64."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.convert import Floats, Names, native
from qfcore._base.inputs import Table, as_table, kept
from qfcore._base.machine import require_memory
from qfcore._base.moments import Moments
from qfcore._base.names import common_names
from qfcore._base.summarize import NAN_ADVICE, new_summary, summary_of
from qfcore._ext.moments import Summary


class Uncomputed(NamedTuple):
    """A Dask collection, and the order in which its variables are wanted."""

    argument: str
    collection: Any
    names: Names | None
    size: int

    def ordered(self, names: Names | None) -> "Uncomputed":
        return self._replace(names=names or self.names)


def _loaded(source: Table | Uncomputed) -> Table:
    if isinstance(source, Table):
        return source
    require_memory(16 * source.size, f"holding all the rows of {source.argument}")
    return as_table(source.collection, source.argument, vector_is_row=False).ordered(source.names)


class Unread(NamedTuple):
    """The rows of a sample, for a method that must have them all after all."""

    table: Table | Uncomputed
    subtracted: Table | Uncomputed | None = None

    def ordered(self, names: Names | None) -> "Unread":
        return Unread(self.table.ordered(names), self.subtracted and self.subtracted.ordered(names))

    def read(self) -> Floats:
        table = _loaded(self.table)
        values = native(table.values, table.argument)
        if self.subtracted:
            values = values - _loaded(self.subtracted).paired_with(table).values
        missing = np.isnan(values).any(axis=1)
        return values[~missing] if missing.any() else values


class Stream(NamedTuple):
    argument: str
    names: Names | None
    summary: Summary
    magnitude: Floats | None = None  # of the numbers whose rounding the rows carry, if not theirs
    rows: Unread | None = None


def merged(streams: Sequence[Stream]) -> Stream:
    """Parts that have the same variables in the same order. They are left as they are."""
    summary = new_summary(streams[0].summary.p)
    for stream in streams:
        summary.merge(stream.summary)
    magnitudes = [stream.magnitude for stream in streams if stream.magnitude is not None]
    magnitude = np.max(magnitudes, axis=0) if magnitudes else None
    return Stream(streams[0].argument, streams[0].names, summary, magnitude)


def is_chunked(value: Any) -> bool:
    """Whether it is an iterable of tables, and not itself a table."""
    if isinstance(value, Table):
        return False
    if isinstance(value, list | tuple | deque):
        return bool(value) and not hasattr(value, "_fields") and _is_chunk(value[0])
    is_table = isinstance(value, Mapping | Sequence) or any(
        hasattr(value, mark) for mark in ("__array__", "shape", "columns", "column_names")
    )
    return isinstance(value, Iterable) and not is_table


def _is_chunk(item: Any) -> bool:
    if type(item).__name__.startswith("Delayed"):
        raise TypeError("delayed chunks must first be made a Dask array or data frame")
    if isinstance(item, Mapping | list | tuple) and len(item):
        entry = next(iter(item.values() if isinstance(item, Mapping) else item))
        return isinstance(entry, list | tuple | Mapping) or np.ndim(entry) == 1
    is_records = isinstance(item, np.ndarray) and item.ndim == 1 and bool(item.dtype.names)
    return isinstance(item, Moments) or is_records or len(getattr(item, "shape", ())) == 2


def stream_of_chunks(chunks: Iterable[Any], argument: str, omit: bool) -> Stream:
    """Each chunk is read once, and let go before the next."""
    lead, total = None, None
    for place, chunk in _places(chunks, argument):
        table = _chunk_table(chunk, place)
        if lead is None or total is None:
            lead, total = Table(place, np.empty((0, table.p)), table.names), new_summary(table.p)
        names = common_names(lead, table)
        if (lead.names is None) != (table.names is None):
            raise ValueError(f"{lead.argument} and {place} must both have names, or neither")
        if isinstance(chunk, Moments):
            total.merge(_summary_of_moments(chunk, place, names))
        else:
            total.merge(summary_of(table.ordered(names), omit))
        del chunk, table
    if lead is None or total is None:
        raise ValueError(f"{argument} has no chunks; an iterator can be read only once")
    return Stream(argument, lead.names, total)


def _places(chunks: Iterable[Any], argument: str) -> Iterator[tuple[str, Any]]:
    # Unlike enumerate, map holds on to no chunk while the next is being made.
    return map(lambda i, chunk: (f"chunk {i} of {argument}", chunk), range(2**62), chunks)


def _chunk_table(chunk: Any, place: str) -> Table:
    if isinstance(chunk, Moments):
        return chunk._parts(place)[0]
    if isinstance(chunk, tuple) and len(chunk) == 2 and hasattr(chunk[1], "columns"):
        raise TypeError(f"{place} is a label and a table, as from groupby; pass the tables alone")
    table = as_table(chunk, place, vector_is_row=True, in_blocks=True)
    if table.single:
        raise ValueError(
            f"{place} must be a table of rows by variables; a vector could be a row or a column"
        )
    return table


def _summary_of_moments(given: Moments, place: str, names: Names | None) -> Summary:
    if given.n is None:
        raise ValueError(f"{place} is a Moments without a sample size n")
    given._check_mergeable()
    mean, cov = given._parts(place)
    head = np.vstack(np.broadcast_arrays(given.mean, given._rest, 0.0))
    state = [mean._replace(values=head).ordered(names).values, cov.ordered(names).values]
    summary = new_summary(mean.p)
    summary.__setstate__(
        (given.n, given.n_omitted, np.vstack([state[0], (given.n - 1) * state[1]]))
    )
    return summary


def stream_of_differences(first: Table, second: Table, omit: bool) -> Stream:
    """The tables have their rows and variables in the same order."""
    for table in (first, second):
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    n, p = first.values.shape
    summary, magnitude = new_summary(p), np.zeros(p)
    pieces = zip(first.pieces(0, n, small=True), second.pieces(0, n, small=True), strict=True)
    for (_, a), (_, b) in pieces:
        with np.errstate(over="ignore"):  # reported as a variance that is too large
            summary.add(a - b, omit)
        # A difference carries the rounding of what was subtracted.
        sizes = np.maximum(np.abs(a), np.abs(b))
        complete = sizes[~np.isnan(sizes).any(axis=1)] if omit else sizes
        magnitude = np.maximum(magnitude, complete.max(axis=0, initial=0))
    rows = Unread(*(Table(t.argument, kept(t.values), t.names) for t in (first, second)))
    names = first.names or second.names
    return Stream(f"{first.argument} - {second.argument}", names, summary, magnitude, rows)
