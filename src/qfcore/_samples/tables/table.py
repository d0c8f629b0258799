"""Checked values with their labels: rows by variables, and variables by variables."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import counted, input_error, listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, Words
from qfcore._base.names import default_names, positions
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names
from qfcore._samples.tables.arrays import is_native, joined_precision, native
from qfcore._samples.tables.low_rank import LowRank

NAN_ADVICE = ("pass ", Option("nan_policy", "omit"), " to leave out such rows")

_SCAN_CELLS = 2**20
_CONVERTED_CELLS = 2**16  # a block stays in the second-level cache


@saved_as("table")
class Table(NamedTuple):
    """Rows by variables. `single` marks one row that was given as a vector.

    One that was read `in_blocks` may have values of another dtype than float64.
    """

    argument: str
    values: Floats
    names: Names | None = None
    row_labels: Any = None
    single: bool = False
    precision: Floats | None = None  # each variable's epsilon, if some were coarser than float64
    labels: dict[str, Any] | None = None  # columns that are no variables, as pandas series

    @property
    def p(self) -> int:
        return int(self.values.shape[1])

    def pieces(
        self, start: int, stop: int, *, small: bool = False
    ) -> Iterator[tuple[slice, Floats]]:
        """These rows as float64: in one piece if that takes no copy, unless `small`."""
        step = stop - start
        if small or not is_native(self.values):
            # A multiple of the kernels' block, so that the dtype changes no bit of a result.
            step = 128 * max(1, _CONVERTED_CELLS // (128 * self.p))
        for first in range(start, stop, max(step, 1)):
            rows = slice(first, min(first + step, stop))
            yield rows, native(self.values[rows], self.argument)

    @property
    def variables(self) -> Names:
        return self.names or default_names(self.p)

    def head(self) -> "Table":
        """The variables, without the rows."""
        return Table(self.argument, np.empty((0, self.p)), self.names)

    def ordered(self, names: Names | None) -> "Table":
        if (order := positions(self.names, names)) is None:
            return self
        precision = None if self.precision is None else self.precision[order]
        return self._replace(values=self.values[:, order], names=names, precision=precision)

    def only(self, rows: Any) -> "Table":
        """Some of the rows, without their labels."""
        return Table(self.argument, self.values[rows], self.names, precision=self.precision)

    def repeated(self, counts: Any) -> "Table":
        """Each row so many times, with its labels."""
        n = int(counts.sum())
        require_memory(8 * n * (self.p + 2), f"the {n:,} rows that the counts stand for")
        rows = np.repeat(np.arange(len(counts)), counts)
        own = self.row_labels
        if own is not None:
            own = own[rows] if hasattr(own, "take") else [own[i] for i in rows]
        labels = self.labels and {name: column.iloc[rows] for name, column in self.labels.items()}
        return self._replace(values=self.values[rows], row_labels=own, labels=labels)

    def complete(self) -> Mask:
        """Which rows have no missing value."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def checksum(self, start: int = 0) -> int:
        for _, values in self.pieces(0, len(self.values), small=True):
            start = zlib.crc32(np.ascontiguousarray(values).data, start)
        return start

    def empty_columns(self) -> Mask:
        empty = np.ones(self.p, bool)
        for _, values in self.pieces(0, len(self.values), small=True):
            empty &= np.isnan(values).all(axis=0)
        return empty

    def paired_with(self, other: "Table") -> "Table":
        """Line the rows up with another table's: by label if they share labels, else in order."""
        order = self.order_to_match(other)
        return self if order is None else self.only(order)._replace(row_labels=other.row_labels)

    def order_to_match(self, other: "Table") -> Any:
        """The positions of the rows that `paired_with` takes; None if they are in order."""
        if len(self.values) != len(other.values):
            raise ValueError(
                f"{other.argument} and {self.argument} are paired row by row, but have "
                f"{len(other.values):,} and {counted(len(self.values), 'row')}"
            )
        own, wanted = self.row_labels, other.row_labels
        if not (hasattr(own, "isin") and hasattr(wanted, "isin")) or own.equals(wanted):
            return None
        shared = own.isin(wanted) if own.nlevels == wanted.nlevels else np.zeros(1, bool)
        if not shared.any():
            return None
        if not (shared.all() and own.is_unique and wanted.is_unique):
            remedy = (
                "to pair the rows in their order, pass one of them as a plain array, or for pandas "
                "frames, call reset_index(drop=True) on both"
            )
            raise input_error(
                f"the row labels of {other.argument} and {self.argument} match only in part",
                Option("data", in_python=remedy),
            )
        return own.get_indexer(wanted)

    def cell(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        variable = repr(self.names[column]) if self.names else column
        if self.single:
            return f"position {column}" if self.names is None else f"{variable}"
        label = row if self.row_labels is None else self.row_labels[row]
        labelled = "" if str(label) == str(row) else f" (labelled {str(label)!r})"
        return f"row {row}{labelled}, column {variable}"

    def check_finite(self, *, allow_nan: bool = False, nan_advice: Words = "") -> None:
        """Name the first bad cell. Kernels notice that there is one, so this runs rarely."""
        step = max(1, _SCAN_CELLS // self.p)
        for start in range(0, len(self.values), step):
            block = self.values[start : start + step]
            bad = np.isinf(block) if allow_nan else ~np.isfinite(block)
            if bad.any():
                row, column = divmod(int(bad.argmax()), self.p)
                is_nan = np.isnan(block[row, column])
                raise input_error(
                    f"{self.argument} has {'a missing value (NaN)' if is_nan else 'infinity'} "
                    f"at {self.cell(start + row, column)}",
                    nan_advice if is_nan else "",
                )


@saved_as("square")
class Square(NamedTuple):
    """Variables by variables."""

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
        return self._replace(values=self.low_rank.dense(), low_rank=None) if self.low_rank else self

    def ordered(self, names: Names | None) -> "Square":
        order = positions(self.names, names)
        if order is None:
            return self
        return self._replace(values=self.values[np.ix_(order, order)], names=names, centers=())

    def only(self, chosen: Sequence[int]) -> "Square":
        """Some of the variables, which keep their names."""
        names = tuple(self.variables[j] for j in chosen)
        return Square(self.argument, self.values[np.ix_(chosen, chosen)], names, (), self.n_omitted)


def side_by_side(tables: Sequence[Table], argument: str, names: Names) -> Table:
    """The variables of tables that have the same rows."""
    values = np.hstack([table.values for table in tables])
    precision = joined_precision([(table.precision, table.p) for table in tables])
    return Table(argument, values, names, tables[0].row_labels, precision=precision)


def no_rows_error(head: Table, n_omitted: int, empty: Mask | bool) -> ValueError:
    """`empty` marks the columns that have no value at all."""
    names = [name for name, no in zip(head.variables, np.resize(empty, head.p), strict=True) if no]
    verb, pronoun = ("is", "it") if len(names) == 1 else ("are", "them")
    cause = f": {listing(names)} {verb} empty; drop {pronoun}" if names else ""
    return ValueError(f"{head.argument} has no {f'complete rows{cause}' if n_omitted else 'rows'}")


def looks_like_covariance(table: Table) -> bool:
    a, rows = table.values, table.row_labels
    if not len(a) == table.p > 1:
        return False
    if table.names and rows is not None and set(own := tuple(map(str, rows))) == set(table.names):
        a = a[positions(own, table.names) or slice(None)]
    if not (a.diagonal() > 0).all():
        return False
    with np.errstate(all="ignore"):
        corr = a / np.sqrt(a.diagonal()) / np.sqrt(a.diagonal())[:, None]
        return bool(np.abs(corr - corr.T).max() <= 1e-6 and np.abs(corr).max() <= 1.01)
