"""What a sample holds, and the rows, moments and words that follow from it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted, modified
from qfcore._base.machine.limits import require_memory
from qfcore._base.pickling import Saved
from qfcore._base.types import (
    Floats,
    Mask,
    Names,
    NanPolicy,
)
from qfcore._samples.design.design import PLAIN, Design
from qfcore._samples.design.factors import Factors
from qfcore._samples.design.moments import moments_under, repeated_moments, with_worth
from qfcore._samples.moments.moments import (
    Moments,
    altered,
    worth_of,
)
from qfcore._samples.moments.summarize import has_moments, summarize
from qfcore._samples.tables.arrays import is_small, native
from qfcore._samples.tables.chunks import gathered
from qfcore._samples.tables.table import Table


class Held(Saved):
    """The fields of a `Sample`."""

    n: int | None
    n_omitted: int
    _head: Table  # its argument, variables and columns of labels; any rows are of no account
    _data: Any = None  # all the rows as a table, a list of chunks or a Dask collection
    _subtracted: Any = None  # likewise, if the sample is of differences
    _omits: bool = False
    _available: bool = False  # whether rows with missing cells are to be used, if there are any
    _used: Mask | None = None  # if not just the complete rows
    _design: Design = PLAIN  # like `_used`, of the rows as given, before counts repeat them
    _factors: Factors | None = None
    _moments: Moments | None = None
    _checksum: int | None = None  # of a large table, whose moments would not show a change
    _was_streamed: bool = False
    _is_named: bool = True  # or else it takes the name of the argument that it is passed as

    @property
    def method(self) -> str:
        return self._moments.method if self._moments else "classical"


def policy_of(sample: Held) -> NanPolicy:
    return "available" if sample._available else "omit" if sample._omits else "raise"


def design_of(sample: Held) -> Design:
    """Of the rows that are used, once counts have repeated them."""
    return _repeated(sample._design.only(sample._used)) if sample._design.features else PLAIN


def whole_design(sample: Held) -> Design:
    """Likewise of all the rows."""
    return _repeated(sample._design) if sample._design.features else PLAIN


def _repeated(design: Design) -> Design:
    if design.counts is None:
        return design
    n = int(design.counts.sum())
    require_memory(24 * n, f"the {n:,} rows that the counts stand for")
    rows = np.repeat(np.arange(len(design.counts)), design.counts)
    return design.only(rows)._replace(counts=None)


def features_of(sample: Held) -> Names:
    """Of its design, or of the one that its moments came from."""
    if sample._data is None and sample._moments and (worth := worth_of(sample._moments)):
        return worth.features
    return sample._design.features


def head_of(sample: Held) -> Table:
    """Its argument and variables. Ignore any rows."""
    return sample._head


def moments_of(sample: Held) -> Moments:
    """Also of a single row, whose covariance is zero."""
    if sample._moments is None:
        table, head = sample._data, sample._head
        if sample._used is not None or sample.n_omitted:
            found = moments_anew(sample, {})
        elif table is head:
            found = summarize(table)
        else:
            table = table.ordered(head.names)._replace(argument=head.argument, names=head.names)
            found = summarize(table)
        sample.__dict__["_moments"] = found
        return found
    return sample._moments


def moments_anew(sample: Held, options: Mapping[str, Any]) -> Moments:
    """Classical, but under the design. `options` are those of the iteration for missing cells."""
    counts, design = sample._design.counts, design_of(sample)
    if counts is None or design.features or is_small(8 * (sample.n or 0) * sample._head.p):
        table = complete_table(sample)
        found = with_worth(moments_under(design, table, options), design, table)
    else:
        found = repeated_moments(given_table(sample).only(sample._used), counts[sample._used])
    return altered(found, n_omitted=sample.n_omitted, _factors=sample._factors)


def whole_table(sample: Held) -> Table:
    """All the rows as float64, with any that were left out. This may take a copy."""
    table, counts = given_table(sample), sample._design.counts
    return table if counts is None else table.repeated(counts)


def given_table(sample: Held) -> Table:
    """Likewise, before counts repeat them."""
    head = sample._head

    def read(data: Any) -> Table:
        table = gathered(data, head.argument, labels=tuple(head.labels or ())).ordered(head.names)
        values = native(table.values, head.argument)
        return table._replace(argument=head.argument, values=values, names=head.names)

    table = read(sample._data)
    if sample._subtracted is None:
        return table
    values = table.values - read(sample._subtracted).paired_with(table).values
    return Table(head.argument, values, head.names)


def used_rows(sample: Held) -> Mask:
    """Which of all the rows are used."""
    if sample._used is not None:
        counts = sample._design.counts
        return sample._used if counts is None else np.repeat(sample._used, counts)
    return whole_table(sample).complete() if sample.n_omitted else np.ones(sample.n or 0, bool)


def complete_table(sample: Held) -> Table:
    """The rows that are used, as float64."""
    table = whole_table(sample)
    if not sample.n_omitted:
        return table
    return table.only(table.complete() if sample._used is None else used_rows(sample))


def check_unchanged(sample: Held, table: Table) -> None:
    """Large tables are not copied, so their owner may have changed them since the moments."""
    parts = [part for part in (sample._data, sample._subtracted) if part is not None]
    if all(isinstance(part, Table) and is_small(part.values.nbytes) for part in parts):
        return
    then = sample._moments
    if sample._checksum is not None:
        is_same = sample._data.checksum() == sample._checksum
    elif then is not None and then.method == "classical":
        is_same = has_moments(table, then)
    else:
        is_same = table.complete().sum() == sample.n or sample._used is not None
    if not is_same:
        raise modified(table.argument)


def unchanged_rows(sample: Held) -> Floats:
    """The rows that are used."""
    check_unchanged(sample, table := complete_table(sample))
    return table.values


def why_no_rows(sample: Held) -> str:
    if sample._was_streamed:
        return "came in chunks that were not kept (pass a list of tables, or a Dask collection)"
    return "was given as Moments"


def describe(sample: Held, name: str | None = None) -> str:
    name = sample._head.argument if name is None else name
    if sample.n is None:
        return f"{name} (known parameters)"
    omitted = f", {sample.n_omitted:,} more left out" if sample.n_omitted else ""
    method = "" if sample.method == "classical" else f", {sample.method} estimate"
    return f"{name} ({counted(sample.n, 'row')}{design_words(sample)}{omitted}{method})"


def design_words(sample: Held) -> str:
    words = design_of(sample).describe()
    if sample._design.incomplete:
        words += f", {np.count_nonzero(~complete_table(sample).complete()):,} incomplete"
    return words


def require_rows(samples: Sequence[Held], least: int, *, shrinkable: bool = False) -> None:
    """Refuse samples that have fewer than `least` rows between them.

    `shrinkable` says that the caller would take a sample with shrinkage.
    """
    n = 0
    for sample in samples:
        n += sample.n or least
    if n >= least or any(sample.method == "shrinkage" for sample in samples):
        return
    largest = max(samples, key=lambda sample: sample.n or 0)
    head, advice = largest._head, "; use fewer variables" * (largest._head.p > 1)
    shrinkable &= not (largest._design.features or largest._factors)
    if advice and shrinkable and (largest.n or 0) >= 3 and largest._data is not None:
        is_paired = largest._subtracted is not None
        how = (
            "the differences alone as qf.Sample(differences"
            if is_paired
            else f"qf.Sample({head.argument}"
        )
        advice += f", or pass {how}, method='shrinkage')"
    if largest.n_omitted and isinstance(largest._data, Table):
        missing = np.isnan(largest._data.values).sum(axis=0)
        name = largest._data.variables[missing.argmax()]
        advice += f". {name!r} is missing in {counted(missing.max(), 'row')}" * bool(missing.any())
    raise SingularCovarianceError(
        f"too few rows in {' and '.join(map(describe, samples))}: "
        f"n = {n}, but p = {head.p} needs at least {least}{advice}"
    )
