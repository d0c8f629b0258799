"""One argument's rows, split among the tests, and how a stack or long table is read as that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.messages import Option, input_error, named
from qfcore._base.names import as_names, reorder_indices
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._samples.design.design import PLAIN_DESIGN, ROW_FEATURES, Codes, Design
from qfcore._samples.moments.moments import Moments
from qfcore._samples.paired import InputRows, read_input_rows
from qfcore._samples.sample import (
    Sample,
    read_sample,
    sample_from_table,
    sample_with_design,
    usable_rows,
)
from qfcore._samples.tables.arrays import as_float64, coarse_epsilon, copy_if_small, to_floats
from qfcore._samples.tables.chunks import gather_table
from qfcore._samples.tables.columns import factorize_sorted, find_column, read_row_values
from qfcore._samples.tables.convert import AndTextColumns, drop_label_columns
from qfcore._samples.tables.frames import axis_labels, is_a
from qfcore._samples.tables.lazy import is_lazy
from qfcore._samples.tables.table import NAN_ADVICE, Table

_BY = named("by")


@saved_as("split")
class Split(NamedTuple):
    """A stack, with `table` for its variables; or a table, with the order of its rows by test."""

    table: Table
    policy: NanPolicy
    stack: Any = None  # tests x rows x variables, which may be a Dask array
    order: Codes | None = None  # without the rows that have no label
    bounds: Codes | None = None  # where each test starts in `order`, and where the last ends
    design: Design = PLAIN_DESIGN
    method: str = "classical"

    @property
    def is_plain(self) -> bool:
        """Whether it has the classical method and no design, as the kernel requires."""
        return self.method == "classical" and self.design.is_plain

    def starts(self) -> Codes:
        """Return where each test begins among the ordered rows, and where the last ends."""
        if self.bounds is not None:
            return self.bounds
        return np.arange(len(self.stack) + 1) * int(self.stack.shape[1])

    def block(self, start: int, stop: int) -> tuple[Floats, Codes]:
        """Return the rows of a range of tests as float64, and the tests' bounds in those rows."""
        if self.order is None or self.bounds is None:
            rows = self.stack[start:stop]
            rows = to_floats(rows.compute(), self.table.argument)[0] if is_lazy(rows) else rows
            rows = rows.reshape(-1, self.table.p)
            bounds = np.arange(stop - start + 1) * self.stack.shape[1]
        else:
            rows = _take_rows(self.table.values, self.order[self.bounds[start] : self.bounds[stop]])
            bounds = self.bounds[start : stop + 1] - self.bounds[start]
        return as_float64(rows, self.table.argument), bounds

    def rows(self, i: int, suffix: str) -> tuple[Table, Design]:
        """Return the rows of test i and their design. `suffix` is added to the argument's name."""
        table = self.table._replace(argument=self.table.argument + suffix)
        table = table._replace(values=self.block(i, i + 1)[0])
        if self.order is None or self.bounds is None:
            return table, PLAIN_DESIGN
        where, labels = self.order[self.bounds[i] : self.bounds[i + 1]], table.row_labels
        if labels is None:
            labels = where
        else:
            labels = labels[where] if hasattr(labels, "take") else [labels[k] for k in where]
        return table._replace(row_labels=labels), self.design.only(where)

    def sample(self, table: Table, design: Design) -> Sample:
        """Return one test's rows as a `Sample`, with this argument's method and NaN policy."""
        if self.is_plain and self.policy != "available":
            return sample_from_table(table, self.policy == "omit")
        sample = sample_with_design(table, design, self.policy)
        return read_sample(sample, table.argument, "raise", method=self.method)

    def size(self, table: Table, design: Design) -> tuple[int, int]:
        """Return how many of a test's rows can be used, and how many cannot."""
        used = usable_rows(table, design, self.policy)
        counts = np.ones(len(used), int) if design.counts is None else design.counts
        return int(counts[used].sum()), int(counts[~used].sum())

    def ordered(self, names: Names | None) -> "Split":
        """Return it with its variables in the order of `names`."""
        order = reorder_indices(self.table.names, names)
        stack = self.stack if self.stack is None or order is None else self.stack[..., order]
        return self._replace(table=self.table.ordered(names)._replace(names=names), stack=stack)


def _take_rows(values: Floats, rows: Codes) -> Floats:
    """Return ``values[rows]``, by the fastest way for the layout of `values`."""
    # `take` is several times faster than an index, but first copies what is not contiguous.
    if values.flags.c_contiguous:
        return values.take(rows, axis=0)
    return values.T.take(rows, axis=1).T if values.flags.f_contiguous else values[rows]


def is_stack(value: object) -> bool:
    return getattr(value, "ndim", 0) == 3


def read_stack(value: Any, argument: str, policy: NanPolicy) -> tuple[Split, Any]:
    """Read an array of tests x rows x variables. Return it and its tests' labels, or None."""
    names = labels = rows = None
    if is_a(value, "xarray", "DataArray"):
        (labels, rows, names), value = (axis_labels(value, axis) for axis in range(3)), value.data
    if is_lazy(value):
        if np.isnan(value.size):
            raise input_error(f"{argument} has an unknown shape", "call compute_chunk_sizes()")
        stack, epsilon = value.rechunk({1: -1, 2: -1}), coarse_epsilon(value.dtype)
        to_floats(np.empty(0, value.dtype), argument)  # which refuses any but real numbers
    else:
        stack, epsilon = to_floats(value, argument, in_blocks=True)
        stack = copy_if_small(stack)
    if (p := stack.shape[2]) == 0:
        raise ValueError(f"{argument} has no variables")
    names = None if names is None else as_names(names, argument)
    precision = np.full(p, epsilon) if epsilon else None
    schema = Table(argument, np.empty((0, p)), names, rows, precision=precision)
    return Split(schema, policy, stack), labels


def read_long(value: Any, argument: str, by: Any, policy: NanPolicy) -> tuple[Split, Any]:
    """Read a long table. Return it, as yet unsplit, and its rows' labels as a pandas series."""
    name, method = (str(by),) if np.isscalar(by) else (), "classical"
    label_column = AndTextColumns(name) if name else ()
    if is_a(by, "pandas", "MultiIndex") or _lists_columns(by, value):
        remedy = "to split by several, join them into one"
        raise input_error((_BY, " takes the name of one column"), remedy)
    if name and (is_a(value, "pandas", "Series") and name[0] in map(str, value.index)):
        remedy = "for one row, pass frame.iloc[[i]]"
        raise input_error((Option("by"), f" needs {argument} as a table"), remedy)
    if isinstance(value, Sample | Moments):
        source = read_input_rows(
            value, argument, policy, "by=", ROW_FEATURES, label_column, any_method=True
        )
        method = value.method
    else:
        table = gather_table(value, argument, labels=label_column, in_blocks=True)
        source = InputRows(table, policy)
    table, policy = source.table, policy if source.policy == "raise" else source.policy
    labels = find_column(table, name[0], "by") if name else _read_label_vector(table, by)
    if policy == "raise" and (absent := labels.isna().to_numpy()).any():
        row = absent.argmax() if table.row_labels is None else table.row_labels[absent.argmax()]
        raise input_error((_BY, f" has a missing label at row {row} of {argument}"), NAN_ADVICE)
    table = drop_label_columns(table, name)
    table = table._replace(values=copy_if_small(table.values))
    return Split(table, policy, design=source.design, method=method), labels


def _lists_columns(by: Any, value: Any) -> bool:
    """Return whether `by` is a list of the table's column names, and not a label for each row."""
    if not (isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by)):
        return False
    return len(set(by)) == len(by) and set(by) <= set(map(str, getattr(value, "columns", ())))


def _read_label_vector(table: Table, by: Any) -> Any:
    """Return the labels in the vector `by`, matched to the table's rows by any index."""
    labels, index = read_row_values(by, "by")
    if (n := len(table.values)) != len(labels):
        rule = f" must have one label for each row of {table.argument}: {n:,}, not {len(labels):,}"
        raise input_error((_BY, rule), "for two tables, pass a tuple of two vectors")
    order = Table("by", np.empty((n, 0)), None, index).order_to_match(table)
    return labels if order is None else labels.iloc[order]


def factorize_labels(labels: Sequence[Any]) -> tuple[list[Codes], Any]:
    """Return the codes of several pandas series (-1 if missing), and all their sorted labels."""
    import pandas as pd

    joined = pd.concat([s for s in labels if len(s)] or labels[:1], ignore_index=True)
    codes, distinct = factorize_sorted(joined)
    return np.split(codes, np.cumsum(list(map(len, labels)))[:-1]), distinct.rename(labels[0].name)


def split_by_codes(split: Split, codes: Codes, n_tests: int) -> Split:
    """Return the split with its rows ordered by their tests' `codes`, less those coded -1."""
    # NumPy sorts 16 bits by their digits, which is several times faster.
    order = np.argsort(codes.astype(np.int16) if n_tests < 2**15 else codes, kind="stable")
    ends = np.cumsum(np.bincount(codes + 1, minlength=n_tests + 1))
    return split._replace(order=order[ends[0] :], bounds=ends - ends[0])
