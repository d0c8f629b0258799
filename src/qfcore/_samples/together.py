"""Several samples at once: of the same variables, or of the same rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._common.names import common_names
from qfcore._common.options import omits
from qfcore._common.types import Names, NanPolicy
from qfcore._moments.moments import Moments, moments_from, reordered
from qfcore._moments.summarize import tally_of_paired_collections
from qfcore._moments.tally import tally_of_differences
from qfcore._results.records import is_counter
from qfcore._samples.access import require_classical, source_of
from qfcore._samples.sample import (
    AS_MOMENTS,
    Sample,
    changed,
    read_sample,
    refuse_matrix,
    sample_of_moments,
    sample_of_table,
    used_rows,
    whole_table,
)
from qfcore._tables.arrays import kept
from qfcore._tables.chunks import gathered, is_chunked, lazy_head
from qfcore._tables.convert import as_row, convert
from qfcore._tables.lazy import is_lazy
from qfcore._tables.table import Table, no_rows_error


def read_two(
    first: Any, second: Any, arguments: tuple[str, str], nan_policy: NanPolicy
) -> list[Sample]:
    """Beside a table of several variables, a vector is one row of them."""
    samples = [
        read_sample(first, arguments[0], nan_policy, matrix=None),
        read_sample(second, arguments[1], nan_policy, matrix=None),
    ]
    widths = samples[0]._head.values.shape[1], samples[1]._head.values.shape[1]
    if samples[0].n == widths[0] or samples[1].n == widths[1]:
        for value, sample, p in zip((first, second), samples, widths, strict=True):
            # A group of two rows of two small counts is too often symmetric by chance.
            if sample.n == p > 2 and not (isinstance(value, Sample) or is_chunked(value)):
                refuse_matrix(sample, AS_MOMENTS)
    if widths[0] != widths[1] and 1 in widths:
        k = widths.index(1)
        value, other = (first, second)[k], samples[1 - k]._head
        if not (isinstance(value, Sample | Moments | Table) or is_chunked(value)):
            vector = convert(value, arguments[k])
            if _is_row_of(vector, other):
                samples[k] = read_sample(as_row(vector), arguments[k], nan_policy)
    return samples


def _is_row_of(vector: Table, table: Table) -> bool:
    labels = vector.row_labels
    if labels is not None and table.names is not None:
        return vector.values.ndim == 1 and not set(table.names).isdisjoint(map(str, labels))
    return vector.values.shape == (table.p,) and not is_counter(labels)


def aligned(samples: Sequence[Sample], *others: Table) -> tuple[Names | None, list[Sample]]:
    """The variables that all have in common, and the samples with them in that order."""
    first, last = samples[0]._head, samples[-1]._head
    is_alike = first.names == last.names and first.values.shape[1] == last.values.shape[1]
    if is_alike and len(samples) <= 2 and not others:  # as in most small calls
        return first.names, list(samples)
    heads = [sample._head for sample in samples]
    names = common_names(*heads, *others)
    found = list(samples)
    for k, head in enumerate(heads):
        if head.names != names:
            moments = samples[k]._moments
            found[k] = changed(
                samples[k],
                _head=head.head()._replace(names=names),
                _moments=moments and reordered(moments, names),
            )
    return names, found


def read_together(user: str, nan_policy: NanPolicy, tables: Mapping[str, Any]) -> list[Sample]:
    """Tables about the same units, by their arguments. Rows come in the order of the first's."""
    given = [given_rows(value, argument, user) for argument, value in tables.items()]
    omit = omits(nan_policy) or any(own for _, own in given)
    return joint_samples([table for table, _ in given], omit)


def given_rows(value: Any, argument: str, user: str, labels: Names = ()) -> tuple[Table, bool]:
    """All the rows, unchecked; and whether they came as a sample that leaves some out."""
    if not isinstance(value, Sample | Moments):
        return gathered(value, argument, labels=labels), False
    sample = read_sample(value, argument, "raise", rows=user, labels=labels)
    require_classical(sample, user)
    return whole_table(sample), sample._omits


def joint_samples(tables: Sequence[Table], omit: bool) -> list[Sample]:
    """A row that is incomplete in one table is left out of all."""
    first = tables[0]
    samples = [
        sample_of_table(table if table is first else table.paired_with(first), omit, True)
        for table in tables
    ]
    if not any(sample.n_omitted for sample in samples):
        return samples
    used = np.logical_and.reduce([used_rows(sample) for sample in samples])
    if (n := int(used.sum())) == 0:
        raise no_rows_error(first, len(used), False)
    return [changed(sample, n=n, n_omitted=len(used) - n, _used=used) for sample in samples]


def read_differences(x: Any, y: Any, nan_policy: NanPolicy) -> Sample:
    """The sample x - y of paired rows. Neither is copied whole."""
    omit, given = omits(nan_policy), []
    for argument, value in ("x", x), ("y", y):
        if isinstance(value, Sample | Moments):
            sample = read_sample(value, argument, "raise")
            if sample._data is None:
                raise ValueError(
                    "paired=True needs the rows of x and y; with summaries, pass the Moments of "
                    "the differences as x alone"
                )
            require_classical(sample, "a paired test")
            omit |= sample._omits
            value = source_of(sample)
        given.append(value)
    x, y = given
    if is_lazy(x) and is_lazy(y):
        first, second = lazy_head(x, "x"), lazy_head(y, "y")
        names = common_names(first, second)
        tally = tally_of_paired_collections(x, y, (first, second), names, omit)
        data, subtracted = x.copy(), y.copy()
    else:
        first, second = gathered(x, "x", in_blocks=True), gathered(y, "y", in_blocks=True)
        names = common_names(first, second)
        first, second = first.ordered(names), second.ordered(names).paired_with(first)
        tally = tally_of_differences(first, second, omit)
        data, subtracted = (Table(t.argument, kept(t.values), names) for t in (first, second))
    head = Table(f"{first.argument} - {second.argument}", np.empty((0, first.p)), names)
    return sample_of_moments(moments_from(tally, head), head, data, omit, subtracted)
