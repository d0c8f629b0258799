"""Several samples of the same variables."""

from collections.abc import Sequence
from typing import Any

from qfcore._base.names import common_names
from qfcore._base.results.records import is_counter
from qfcore._base.types import Names, NanPolicy
from qfcore._samples.arguments import factors_of
from qfcore._samples.design.factors import recoded
from qfcore._samples.moments.moments import Moments, reordered
from qfcore._samples.sample import (
    AS_MOMENTS,
    Sample,
    designed_sample,
    read_sample,
    refuse_matrix,
    sample_under,
)
from qfcore._samples.tables.chunks import is_chunked
from qfcore._samples.tables.convert import as_row, convert, refuse_labels
from qfcore._samples.tables.table import Table


def read_two(
    first: Any, second: Any, arguments: tuple[str, str], nan_policy: NanPolicy
) -> list[Sample]:
    """Beside a table of several variables, a vector is one row of them."""
    is_summary = isinstance(first, (Sample, Moments)) or isinstance(second, (Sample, Moments))
    if is_summary and (factors_of(first) or factors_of(second)):
        return _coded_alike((first, second), arguments, nan_policy)
    samples = [
        read_sample(first, arguments[0], nan_policy, matrix=None),
        read_sample(second, arguments[1], nan_policy, matrix=None),
    ]
    widths = samples[0]._schema.values.shape[1], samples[1]._schema.values.shape[1]
    if samples[0].n == widths[0] or samples[1].n == widths[1]:
        for value, sample, p in zip((first, second), samples, widths, strict=True):
            # A group of two rows of two small counts is too often symmetric by chance.
            if sample.n == p > 2 and not (isinstance(value, Sample) or is_chunked(value)):
                refuse_matrix(sample, AS_MOMENTS)
    if widths[0] != widths[1] and 1 in widths:
        k = widths.index(1)
        value, other = (first, second)[k], samples[1 - k]._schema
        if not (isinstance(value, Sample | Moments | Table) or is_chunked(value)):
            vector = convert(value, arguments[k])
            if _is_row_of(vector, other):
                samples[k] = read_sample(as_row(vector), arguments[k], nan_policy)
    return samples


def _coded_alike(
    values: Sequence[Any], arguments: Sequence[str], policy: NanPolicy
) -> list[Sample]:
    """Two samples of which one has factors. Both get the indicators of all their levels."""
    names = tuple(factors_of(values[0]) or factors_of(values[1]))
    samples = [
        read_sample(value, argument, policy, factors=True)
        if isinstance(value, Sample | Moments)
        else designed_sample(value, argument, policy, {}, False, names)
        for value, argument in zip(values, arguments, strict=True)
    ]
    one, other = map(factors_of, samples)
    if one.keys() != other.keys():
        raise ValueError(f"{' and '.join(arguments)} must have the same factors")
    levels = {name: tuple(dict.fromkeys(one[name] + other[name])) for name in one}
    for k, sample in enumerate(samples):
        refuse_labels(sample._schema)
        if (own := factors_of(sample)) != levels:
            if sample._data is None:
                raise ValueError(
                    f"the factors of {' and '.join(arguments)} differ in their levels, and Moments "
                    "cannot be coded anew; pass Samples"
                )
            table = recoded(sample._input_rows(), own, levels)
            samples[k] = sample_under(
                table, sample._design, sample._nan_policy, sample._used, levels
            )
    return samples


def _is_row_of(vector: Table, table: Table) -> bool:
    labels = vector.row_labels
    if labels is not None and table.names is not None:
        return vector.values.ndim == 1 and not set(table.names).isdisjoint(map(str, labels))
    return vector.values.shape == (table.p,) and not is_counter(labels)


def aligned(samples: Sequence[Sample], *others: Table) -> tuple[Names | None, list[Sample]]:
    """The variables that all have in common, and the samples with them in that order."""
    first, last = samples[0]._schema, samples[-1]._schema
    is_alike = first.names == last.names and first.values.shape[1] == last.values.shape[1]
    if is_alike and len(samples) <= 2 and not others:  # as in most small calls
        return first.names, list(samples)
    heads = [sample._schema for sample in samples]
    names = common_names(*heads, *others)
    found = list(samples)
    for k, head in enumerate(heads):
        if head.names != names:
            moments = samples[k]._stored_moments
            found[k] = samples[k]._replace(
                _schema=head.head()._replace(names=names),
                _stored_moments=moments and reordered(moments, names),
            )
    return names, found
