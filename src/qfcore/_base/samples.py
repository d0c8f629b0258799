"""A sample, whether it came as rows or as `Moments`.

Reading and estimating are two steps, so that sizes and names are checked before any work.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.convert import Floats, Names, is_copied, is_lazy, is_native
from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.inputs import Table, as_table, kept
from qfcore._base.lazy import stream_of_collection
from qfcore._base.moments import Estimator, Moments, NanPolicy, complete_rows, omits
from qfcore._base.names import positions
from qfcore._base.streams import Stream, Unread, is_chunked, stream_of_chunks
from qfcore._base.summarize import finished, summarize, summary_of


class Estimate(NamedTuple):
    argument: str
    mean: Floats
    cov: Floats
    data: Floats | Unread | None  # None if only a summary is at hand
    magnitude: Floats | None = None  # of the numbers whose rounding the rows carry, if not theirs

    def rows(self) -> Floats | None:
        """The complete rows as float64, which may take a copy."""
        return self.data.read() if isinstance(self.data, Unread) else self.data


class Size(NamedTuple):
    argument: str
    n: int | None
    n_omitted: int
    estimator: Estimator | None = None

    def describe(self) -> str:
        if self.n is None:
            return f"{self.argument} (known parameters)"
        omitted = f", {self.n_omitted:,} more left out" if self.n_omitted else ""
        method = f", {self.estimator.method} estimate" if self.estimator else ""
        return f"{self.argument} ({counted(self.n, 'row')}{omitted}{method})"


class Sample(NamedTuple):
    argument: str
    source: Table | Moments | Stream
    names: Names | None
    p: int
    n: int | None  # None for known parameters
    n_omitted: int

    def estimate(self, names: Names | None) -> Estimate:
        """The moments, with the variables in the order of `names`."""
        source = self.source
        if isinstance(source, Table):
            table = source if names is None else source.ordered(names)
            data = kept(table.values) if is_native(table.values) else Unread(table)
            return Estimate(self.argument, *summarize(table), data)
        if isinstance(source, Moments):
            mean, cov = (part.ordered(names).values for part in source._parts(self.argument))
            return Estimate(self.argument, mean[0], cov, None)
        out = finished(source.summary, self.argument, self.names, source.magnitude)
        order = positions(self.names, names) or slice(None)
        return Estimate(
            self.argument,
            out[0, order],
            np.ascontiguousarray(out[2:, order][order]),
            source.rows and source.rows.ordered(names),
            None if source.magnitude is None else source.magnitude[order],
        )

    @property
    def table(self) -> Table | None:
        """The rows as they were given, if they are at hand. Some may have been left out."""
        source = self.source
        found = source.rows.table if isinstance(source, Stream) and source.rows else source
        return found if isinstance(found, Table) else None

    @property
    def size(self) -> Size:
        return Size(self.argument, self.n, self.n_omitted, getattr(self.source, "_estimator", None))


def as_sample(value: Any, argument: str, nan_policy: NanPolicy) -> Sample:
    if (
        type(value) is np.ndarray
        and value.ndim == 2
        and value.size
        and nan_policy == "raise"
        and is_native(value)
    ):
        # The usual case, for which the checks below would be most of a small call.
        return Sample(argument, Table(argument, value), None, value.shape[1], len(value), 0)
    omit = omits(nan_policy)
    if isinstance(value, Moments):
        return Sample(argument, value, value._labels, len(value.mean), value.n, value.n_omitted)
    if is_lazy(value):
        return sample_of(stream_of_collection(value, argument, omit))
    if is_chunked(value):
        return sample_of(stream_of_chunks(value, argument, omit))
    table = as_table(value, argument, vector_is_row=False, in_blocks=True)
    argument = table.argument  # one that is a table already keeps its own name
    if omit and not is_copied(table.values) and len(table.values) > table.p:
        return sample_of(
            Stream(argument, table.names, summary_of(table, True), None, Unread(table))
        )
    table, n_omitted = complete_rows(table, nan_policy)
    n, p = table.values.shape
    return _with_rows(Sample(argument, table, table.names, p, n, n_omitted))


def sample_of(stream: Stream) -> Sample:
    found = stream.summary
    return _with_rows(
        Sample(stream.argument, stream, stream.names, found.p, found.n, found.n_omitted)
    )


def _with_rows(sample: Sample) -> Sample:
    if sample.n == 0:
        raise ValueError(f"{sample.argument} has no {'complete ' if sample.n_omitted else ''}rows")
    return sample


def require_rows(samples: Sequence[Sample], least: int) -> None:
    """Refuse samples that have fewer than `least` rows between them."""
    n = 0
    for sample in samples:
        shrunk = getattr(sample.source, "method", None) == "shrinkage"
        n += least if shrunk else sample.n or least
    if n < least:
        p = samples[0].p
        advice = "; use fewer variables, or pass moments(..., method='shrinkage')"
        raise SingularCovarianceError(
            f"too few rows in {' and '.join(sample.size.describe() for sample in samples)}: "
            f"n = {n}, but p = {p} needs at least {least}{advice if p > 1 else ''}"
        )
