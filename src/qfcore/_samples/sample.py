"""The one type for a sample, and the one function that reads it.

A sample knows its names and size at once, so that these are checked before any work. Its moments
are worked out at first use.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, get_args

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._common.errors import SingularCovarianceError, counted, modified
from qfcore._common.options import check_choice, omits
from qfcore._common.public import Saved, public
from qfcore._common.types import Floats, Mask, MatrixLike, Names, NanPolicy, TableLike
from qfcore._moments.moments import Moments, altered, moments_from, variables_of
from qfcore._moments.robust import concluded
from qfcore._moments.summarize import has_moments, summarize
from qfcore._moments.tally import tally_of_rows
from qfcore._results import text
from qfcore._results.result import read_only
from qfcore._robust.methods import ESTIMATORS, Method, least_rows
from qfcore._samples.streams import summarize_chunks, summarize_collection
from qfcore._tables.arrays import is_native, is_small, kept, native
from qfcore._tables.chunks import gathered, is_chunked
from qfcore._tables.convert import AlsoText, as_table, pandas_table, refuse_labels
from qfcore._tables.lazy import is_lazy
from qfcore._tables.table import NAN_ADVICE, Table, looks_like_covariance, no_rows_error

AS_MOMENTS = "give it as qf.Moments(mean, cov, n)"


@public("qfcore")
class Sample(Saved):
    """A table, and how to treat its rows. It goes wherever a sample goes.

    A bare table means ``Sample(table)``. Making one yourself reads and estimates only once, and
    gives a `method` to every function. One that cannot honour the method says so.

    Parameters
    ----------
    data : table of rows by variables, Sample or Moments
        An array, a data frame, an xarray object, an iterable of chunks or a Dask collection.
        A column that holds no numbers can serve as `groups`, and is an error elsewhere.
    method : str
        How the moments are estimated: any method of `moments`.
    nan_policy : {"raise", "omit"}
        Whether a row with a missing value is an error, or is left out and counted.

    Attributes
    ----------
    names : tuple of str
    n : int or None
        The rows that are used. None for known parameters.
    n_omitted : int
        The rows that were left out.
    method : str
    moments : Moments
    mean, cov : ndarray
        Those of `moments`.
    rows : ndarray of shape (n, p), or None
        Chunks and Dask collections are gathered for this. None for `Moments`, and for an
        iterator of over 1 MB, which is not kept.

    Examples
    --------
    >>> sample = qf.Sample([[1, 2], [3, None], [3, 2], [5, 8]], nan_policy="omit")
    >>> sample.n, sample.n_omitted, sample.mean
    (3, 1, array([3., 4.]))
    >>> qf.hotelling(sample).n_omitted
    1
    """

    n: int | None
    n_omitted: int
    _head: Table  # its argument, variables and columns of labels; any rows are of no account
    _data: Any = None  # all the rows as a table, a list of chunks or a Dask collection
    _subtracted: Any = None  # likewise, if the sample is of differences
    _omits: bool = False
    _used: Mask | None = None  # if not just the complete rows
    _moments: Moments | None = None
    _checksum: int | None = None  # of a large table, whose robust moments would not show a change
    _was_streamed: bool = False
    _is_named: bool = True  # or else it takes the name of the argument that it is passed as

    def __init__(
        self, data: "SampleLike", *, method: Method = "classical", nan_policy: NanPolicy = "raise"
    ) -> None:
        check_choice(method, "method", get_args(Method))
        made = read_sample(data, "data", nan_policy, method=method, labels=AlsoText())
        if made._moments is None:
            made._data.check_finite(allow_nan=made._omits, nan_advice=NAN_ADVICE)
        vars(self).update(vars(made), _is_named=False)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"cannot assign to {name!r}; make another Sample")

    @property
    def names(self) -> Names:
        return self._head.variables

    @property
    def method(self) -> str:
        return self._moments.method if self._moments else "classical"

    @property
    def moments(self) -> Moments:
        refuse_labels(self._head)
        if self.n == 1:
            rows = "complete row" if self.n_omitted else "row"
            raise ValueError(
                f"{self._head.argument} has 1 {rows}, but a covariance needs at least 2"
            )
        return moments_of(self)

    @property
    def mean(self) -> Floats:
        refuse_labels(self._head)
        return moments_of(self).mean

    @property
    def cov(self) -> Floats:
        return self.moments.cov

    @property
    def rows(self) -> Floats | None:
        refuse_labels(self._head)
        return None if self._data is None else read_only(unchanged_rows(self).view())

    def __repr__(self) -> str:
        labels = self._head.labels
        others = f"\nNot numbers, so only for groups: {text.names(labels)}" if labels else ""
        return f"{describe(self, 'Sample')}\nVariables: {text.names(self.names)}{others}"


SampleLike = TypeAliasType("SampleLike", TableLike | Sample | Moments)
CovarianceLike = TypeAliasType("CovarianceLike", MatrixLike | Sample | Moments)


def read_sample(
    value: Any,
    argument: str,
    nan_policy: NanPolicy,
    *,
    rows: str | None = None,
    method: str = "classical",
    options: Mapping[str, Any] | None = None,
    matrix: str | None = AS_MOMENTS,
    labels: Names = (),
) -> Sample:
    """Any input as a sample. A `Sample` keeps its own method and policy.

    `rows` names a method that needs them all in memory as float64. `matrix` says how to pass a
    covariance matrix instead; with None, a table that looks like one is taken as rows.
    """
    omit = nan_policy != "raise" and omits(nan_policy)
    if method != "classical":
        rows = rows or f"the method {method!r}"
    if type(value) is np.ndarray and value.ndim == 2 and not (omit or rows):
        n, p = value.shape
        # The usual case, for which the steps below would be much of a small call.
        if n > p > 0 and is_native(value):
            plain = Table(argument, kept(value))
            return new_sample(n=n, n_omitted=0, _head=plain, _data=plain)
    if (table := pandas_table(value, argument, rows is None, labels)) is not None:
        sample = sample_of_table(table, omit, rows is not None)
    elif isinstance(value, Sample):
        sample = _passed(value, argument, rows is not None, labels)
    elif isinstance(value, Moments):
        sample = sample_of_moments(value, variables_of(value, argument))
    elif rows is None and is_lazy(value):
        sample = sample_of_moments(*summarize_collection(value, argument, omit, labels), omit)
    elif is_chunked(value):
        matrix = None  # which leaves a way to pass rows that happen to look like one
        if rows is None:
            sample = sample_of_moments(*summarize_chunks(value, argument, omit, labels), omit)
            sample = changed(sample, _was_streamed=True)
        else:
            sample = sample_of_table(gathered(value, argument, labels=labels), omit, True)
    else:
        table = as_table(value, argument, in_blocks=rows is None, labels=labels)
        sample = sample_of_table(table, omit, rows is not None)

    if rows and sample._data is None:
        raise TypeError(
            f"{rows} needs all the rows as one table, but {argument} {why_no_rows(sample)}"
        )
    if matrix and sample.n == sample._head.values.shape[1] and not isinstance(value, Sample):
        refuse_matrix(sample, matrix)
    return sample if method == "classical" else _estimated(sample, method, options or {})


def new_sample(**fields: Any) -> Sample:
    sample = object.__new__(Sample)
    object.__setattr__(sample, "__dict__", fields)
    return sample


def changed(sample: Sample, **fields: Any) -> Sample:
    return new_sample(**vars(sample) | fields)


def head_of(sample: Sample) -> Table:
    """Its argument and variables. Ignore any rows."""
    return sample._head


def sample_of_moments(
    moments: Moments, head: Table, data: Any = None, omit: bool = False, subtracted: Any = None
) -> Sample:
    return new_sample(
        n=moments.n,
        n_omitted=moments.n_omitted,
        _head=head,
        _data=data,
        _subtracted=subtracted,
        _omits=omit,
        _moments=moments,
    )


def sample_of_table(table: Table, omit: bool = False, check: bool = False) -> Sample:
    """Unless asked to `check`, it leaves a bad value for the kernel of the moments to notice."""
    argument, values, names, rows, single, precision, labels = table
    table = Table(argument, kept(values), names, rows, single, precision, labels)
    n, p = values.shape
    if omit and not check and n > p:
        moments = moments_from(tally_of_rows(table, True), table)  # which counts as it goes
        return sample_of_moments(moments, table, table, True)
    if omit or check:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    n_used = int(table.complete().sum()) if omit else n
    if n_used == 0:
        raise no_rows_error(table, n, table.empty_columns())
    return new_sample(n=n_used, n_omitted=n - n_used, _head=table, _data=table, _omits=omit)


def _passed(sample: Sample, argument: str, needs_rows: bool, labels: Names) -> Sample:
    """A sample that the caller holds. It keeps its moments for the next call."""
    head = sample._head if sample._is_named else sample._head._replace(argument=argument)
    if not labels:
        refuse_labels(head)
    if not needs_rows and (sample.n or 0) > head.p:
        moments_of(sample)
    sample = changed(sample, _head=head, _is_named=True)
    if needs_rows and sample._data is not None:
        check_unchanged(sample, table := whole_table(sample))
        sample = changed(sample, _data=table, _subtracted=None)
    return sample


def refuse_matrix(sample: Sample, advice: str) -> None:
    if sample._data is not None and looks_like_covariance(whole_table(sample)):
        argument = sample._head.argument
        raise ValueError(
            f"{argument} looks like a correlation or covariance matrix; {advice}. If these are "
            f"rows, put them in a list, as one chunk: [{argument}]"
        )


def _estimated(sample: Sample, method: str, options: Mapping[str, Any]) -> Sample:
    if sample.method not in ("classical", method):
        raise ValueError(
            f"{sample._head.argument} is a Sample with method={sample.method!r}, "
            f"so method={method!r} cannot apply too"
        )
    if sample.method == method and not options:
        return sample
    least = least_rows(method, sample._head.p)
    require_rows([changed(sample, _moments=None)], least)
    found = ESTIMATORS[method](complete_table(sample), **options)
    checksum = None if is_small(sample._data.values.nbytes) else sample._data.checksum()
    return changed(sample, _moments=concluded(found, used_rows(sample)), _checksum=checksum)


def moments_of(sample: Sample) -> Moments:
    """Also of a single row, whose covariance is zero."""
    if sample._moments is None:
        table, head = sample._data, sample._head
        if sample.n_omitted:
            table = complete_table(sample)
        elif table is not head:
            table = table.ordered(head.names)._replace(argument=head.argument, names=head.names)
        found = summarize(table)
        if sample.n_omitted:
            found = altered(found, n_omitted=sample.n_omitted)
        sample.__dict__["_moments"] = found
        return found
    return sample._moments


def whole_table(sample: Sample) -> Table:
    """All the rows as float64, with any that were left out. This may take a copy."""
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


def used_rows(sample: Sample) -> Mask:
    """Which of all the rows are used."""
    if sample._used is not None:
        return sample._used
    return whole_table(sample).complete() if sample.n_omitted else np.ones(sample.n or 0, bool)


def complete_table(sample: Sample) -> Table:
    """The rows that are used, as float64."""
    table = whole_table(sample)
    if not sample.n_omitted:
        return table
    return table.only(table.complete() if sample._used is None else sample._used)


def check_unchanged(sample: Sample, table: Table) -> None:
    """Large tables are not copied, so their owner may have changed them since the moments."""
    parts = [part for part in (sample._data, sample._subtracted) if part is not None]
    if all(isinstance(part, Table) and is_small(part.values.nbytes) for part in parts):
        return
    then = sample._moments
    if then is not None and then.method == "classical":
        is_same = has_moments(table, then)
    elif sample._checksum is not None:
        is_same = sample._data.checksum() == sample._checksum
    else:
        is_same = table.complete().sum() == sample.n or sample._used is not None
    if not is_same:
        raise modified(table.argument)


def unchanged_rows(sample: Sample) -> Floats:
    """The rows that are used."""
    check_unchanged(sample, table := complete_table(sample))
    return table.values


def why_no_rows(sample: Sample) -> str:
    if sample._was_streamed:
        return "came in chunks that were not kept (pass a list of tables, or a Dask collection)"
    return "was given as Moments"


def describe(sample: Sample, name: str | None = None) -> str:
    name = sample._head.argument if name is None else name
    if sample.n is None:
        return f"{name} (known parameters)"
    omitted = f", {sample.n_omitted:,} more left out" if sample.n_omitted else ""
    method = "" if sample.method == "classical" else f", {sample.method} estimate"
    return f"{name} ({counted(sample.n, 'row')}{omitted}{method})"


def require_rows(samples: Sequence[Sample], least: int, *, shrinkable: bool = False) -> None:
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
