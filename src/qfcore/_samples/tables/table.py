"""The values of an argument with their labels: rows by variables, or variables by variables."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, Words, counted, input_error, listing
from qfcore._base.names import default_names, reorder_indices
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._samples.tables.arrays import as_float64, hstack_precisions, is_float64

NAN_ADVICE = ("pass ", Option("nan_policy", "omit"), " to leave out such rows")
MAX_DENSE = 2000  # variables; with more, no p x p array is made unless it is asked for

_SCAN_CELLS = 2**20
_CONVERTED_CELLS = 2**16  # a block stays in the second-level cache


@saved_as("table")
class Table(NamedTuple):
    """The values of an argument as rows by variables, with their labels.

    A large one that was read `in_blocks` may have another dtype than float64.
    """

    argument: str
    values: Floats
    names: Names | None = None
    row_labels: Any = None
    single: bool = False  # whether it is one row that was given as a vector
    precision: Floats | None = None  # each variable's epsilon, if some were coarser than float64
    labels: dict[str, Any] | None = None  # columns that are no variables, as pandas series

    @property
    def p(self) -> int:
        return int(self.values.shape[1])

    def float_blocks(
        self, start: int, stop: int, *, small: bool = False
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield a range of rows as slices and float64 values.

        They come in one block if that takes no copy, unless `small` asks for blocks in any case.
        """
        step = stop - start
        if small or not is_float64(self.values):
            # A multiple of the kernels' block, so that the dtype changes no bit of a result.
            step = 128 * max(1, _CONVERTED_CELLS // (128 * self.p))
        for first in range(start, stop, max(step, 1)):
            rows = slice(first, min(first + step, stop))
            yield rows, as_float64(self.values[rows], self.argument)

    @property
    def variables(self) -> Names:
        """The names, or x1, x2, ... if it has none."""
        return self.names or default_names(self.p)

    def schema(self) -> "Table":
        """Return the variables alone, as a table without rows."""
        return Table(self.argument, np.empty((0, self.p)), self.names)

    def ordered(self, names: Names | None) -> "Table":
        """Return the named variables in that order; or all as they are, if either lacks names."""
        if (order := reorder_indices(self.names, names)) is None:
            return self
        precision = None if self.precision is None else self.precision[order]
        return self._replace(values=self.values[:, order], names=names, precision=precision)

    def only(self, rows: Any) -> "Table":
        """Return some of the rows, without their labels."""
        return Table(self.argument, self.values[rows], self.names, precision=self.precision)

    def repeated(self, counts: Any) -> "Table":
        """Return each row as often as its count says, with its labels."""
        rows, index = repeated_positions(counts, 8 * (self.p + 2)), self.row_labels
        if index is not None:
            index = index[rows] if hasattr(index, "take") else [index[i] for i in rows]
        labels = {name: column.iloc[rows] for name, column in (self.labels or {}).items()}
        return self._replace(values=self.values[rows], row_labels=index, labels=labels or None)

    def complete_mask(self) -> Mask:
        """Return which rows have no missing value."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def checksum(self, start: int = 0) -> int:
        """Return a CRC of the values, continued from `start`."""
        for _, values in self.float_blocks(0, len(self.values), small=True):
            start = zlib.crc32(np.ascontiguousarray(values).data, start)
        return start

    def empty_columns(self) -> Mask:
        """Return which variables are missing in every row."""
        empty = np.ones(self.p, bool)
        for _, values in self.float_blocks(0, len(self.values), small=True):
            empty &= np.isnan(values).all(axis=0)
        return empty

    def paired_with(self, other: "Table") -> "Table":
        """Line the rows up with another table's: by label if they share labels, else in order."""
        order = self.order_to_match(other)
        return self if order is None else self.only(order)._replace(row_labels=other.row_labels)

    def order_to_match(self, other: "Table") -> Any:
        """Return the row positions that match `other`'s labels, or None to pair rows in order."""
        if len(self.values) != len(other.values):
            raise ValueError(
                f"{other.argument} and {self.argument} are paired row by row, but have "
                f"{len(other.values):,} and {counted(len(self.values), 'row')}"
            )
        index, wanted = self.row_labels, other.row_labels
        if not (hasattr(index, "isin") and hasattr(wanted, "isin")) or index.equals(wanted):
            return None
        shared = index.isin(wanted) if index.nlevels == wanted.nlevels else np.zeros(1, bool)
        if not shared.any():
            return None
        if not (shared.all() and index.is_unique and wanted.is_unique):
            remedy = (
                "to pair the rows in their order, pass one of them as a plain array, or for pandas "
                "frames, call reset_index(drop=True) on both"
            )
            raise input_error(
                f"the row labels of {other.argument} and {self.argument} match only in part",
                Option("data", in_python=remedy),
            )
        return index.get_indexer(wanted)

    def describe_cell(self, row: int, column: int) -> str:
        """Return a cell's place for a message, such as ``row 3, column 'age'``."""
        variable = repr(self.names[column]) if self.names else column
        if self.single:
            return f"position {column}" if self.names is None else str(variable)
        label = row if self.row_labels is None else self.row_labels[row]
        labelled = "" if str(label) == str(row) else f" (labelled {str(label)!r})"
        return f"row {row}{labelled}, column {variable}"

    def check_finite(self, *, allow_nan: bool = False, nan_advice: Words = "") -> None:
        """Raise at the first infinite cell, or NaN unless allowed. `nan_advice` is NaN's remedy."""
        step = max(1, _SCAN_CELLS // self.p)
        for start in range(0, len(self.values), step):
            block = self.values[start : start + step]
            bad = np.isinf(block) if allow_nan else ~np.isfinite(block)
            if bad.any():
                row, column = divmod(int(bad.argmax()), self.p)
                is_nan = np.isnan(block[row, column])
                raise input_error(
                    f"{self.argument} has {'a missing value (NaN)' if is_nan else 'infinity'} "
                    f"at {self.describe_cell(start + row, column)}",
                    nan_advice if is_nan else "",
                )


@saved_as("low rank")
class LowRank(NamedTuple):
    """A covariance matrix of many variables from few rows, without its p x p entries.

    It stands for ``diag(diagonal) + factor' factor``. The diagonal is positive.
    """

    diagonal: Floats
    factor: Floats

    @property
    def variances(self) -> Floats:
        return np.asarray(self.diagonal + np.einsum("rj,rj->j", self.factor, self.factor))

    def only(self, variables: Any) -> "LowRank":
        return LowRank(self.diagonal[variables], self.factor[:, variables])

    def square(self, argument: str, names: Names | None, n_omitted: int = 0) -> "Square":
        """Wrap it as a `Square` that has no dense entries."""
        return Square(argument, np.empty((len(self.diagonal), 0)), names, (), n_omitted, None, self)

    def dense(self) -> Floats:
        p = len(self.diagonal)
        require_memory(8 * p * p, f"the covariance matrix of {p:,} variables")
        values = self.factor.T @ self.factor
        values.flat[:: p + 1] += self.diagonal
        return values


def sum_low_rank(parts: Sequence[LowRank], weights: Sequence[float]) -> LowRank:
    pairs = list(zip(weights, parts, strict=True))
    return LowRank(
        np.sum([weight * part.diagonal for weight, part in pairs], axis=0),
        np.vstack([np.sqrt(weight) * part.factor for weight, part in pairs]),
    )


@saved_as("square")
class Square(NamedTuple):
    """A matrix of variables by variables, usually a covariance matrix."""

    argument: str
    values: Floats
    names: Names | None = None
    centers: Sequence[Floats] = ()  # of the groups within which it was pooled, for messages
    n_omitted: int = 0  # rows that were left out of it
    factors: Mapping[str, Names] | None = None  # the levels of each
    low_rank: LowRank | None = None  # in place of `values`, which then has no columns

    @property
    def p(self) -> int:
        return len(self.values)

    @property
    def variables(self) -> Names:
        return self.names or default_names(self.p)

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.abs(self.values.diagonal()))

    def dense(self) -> "Square":
        """Return it with all p x p entries, also if it was held in low-rank form."""
        return self._replace(values=self.low_rank.dense(), low_rank=None) if self.low_rank else self

    def ordered(self, names: Names | None) -> "Square":
        """Return it with the variables in the order of `names`. Reordering drops `centers`."""
        if (order := reorder_indices(self.names, names)) is None:
            return self
        return self._replace(values=self.values[np.ix_(order, order)], names=names, centers=())

    def only(self, chosen: Sequence[int]) -> "Square":
        """Return the matrix of some of the variables, which keep their names."""
        names = tuple(self.variables[j] for j in chosen)
        return Square(self.argument, self.values[np.ix_(chosen, chosen)], names, (), self.n_omitted)


def repeated_positions(counts: Positions, row_bytes: int) -> Positions:
    """Return each row's position as often as its count says, if so many rows fit in memory."""
    n = int(counts.sum())
    require_memory(row_bytes * n, f"the {n:,} rows that the counts stand for")
    return np.repeat(np.arange(len(counts)), counts)


def hstack_tables(tables: Sequence[Table], argument: str, names: Names) -> Table:
    """Return one table with the variables of tables that have the same rows."""
    values = np.hstack([table.values for table in tables])
    precision = hstack_precisions([(table.precision, table.p) for table in tables])
    return Table(argument, values, names, tables[0].row_labels, precision=precision)


def shape_error(argument: str, shape: tuple[int, ...]) -> Exception:
    return ValueError(f"{argument} must be a table of rows by variables, not of shape {shape}")


def no_rows_error(schema: Table, n_omitted: int, empty: Mask | bool) -> Exception:
    """Return the error for a table without usable rows. `empty` marks columns with no value."""
    if not n_omitted:
        return ValueError(f"{schema.argument} has no rows")
    problem = f"{schema.argument} has no complete rows"
    if not (names := list(compress(schema.variables, np.resize(empty, schema.p)))):
        return ValueError(problem)
    verb, pronoun = ("is", "it") if len(names) == 1 else ("are", "them")
    return input_error(f"{problem}: {listing(names)} {verb} empty", f"drop {pronoun}")


def looks_like_covariance(table: Table) -> bool:
    """Return whether a table is symmetric with a positive diagonal, and correlations up to 1."""
    a, rows = table.values, table.row_labels
    if not len(a) == table.p > 1:
        return False
    if table.names and rows is not None and set(index := tuple(map(str, rows))) == set(table.names):
        a = a[reorder_indices(index, table.names) or slice(None)]
    if not (a.diagonal() > 0).all():
        return False
    with np.errstate(all="ignore"):
        corr = a / np.sqrt(a.diagonal()) / np.sqrt(a.diagonal())[:, None]
        return bool(np.abs(corr - corr.T).max() <= 1e-6 and np.abs(corr).max() <= 1.01)
