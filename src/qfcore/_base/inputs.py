"""The one place where arguments become checked tables, points and matrices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.convert import Floats, Names, convert, is_copied, is_native, native
from qfcore._base.errors import counted
from qfcore._base.names import Named, as_names, positions

_SCAN_CELLS = 2**20
_CONVERTED_CELLS = 2**16  # a block stays in the second-level cache


class Table(NamedTuple):
    """Rows by variables. `single` marks one row that was given as a vector.

    One that was read `in_blocks` may have values of another dtype than float64.
    """

    argument: str
    values: Floats
    names: Names | None = None
    row_labels: Any = None
    single: bool = False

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

    def ordered(self, names: Names | None) -> "Table":
        order = positions(self.names, names)
        return self if order is None else self._replace(values=self.values[:, order], names=names)

    def paired_with(self, other: "Table") -> "Table":
        """Line the rows up with another table's: by label if they share labels, else in order."""
        if len(self.values) != len(other.values):
            raise ValueError(
                f"{other.argument} and {self.argument} are paired row by row, but have "
                f"{len(other.values):,} and {counted(len(self.values), 'row')}"
            )
        own, wanted = self.row_labels, other.row_labels
        if not (hasattr(own, "isin") and hasattr(wanted, "isin")) or own.equals(wanted):
            return self
        shared = own.isin(wanted) if own.nlevels == wanted.nlevels else np.zeros(1, bool)
        if not shared.any():
            return self
        if not (shared.all() and own.is_unique and wanted.is_unique):
            raise ValueError(
                f"the row labels of {other.argument} and {self.argument} match only in part; to "
                "pair the rows in their order, call reset_index(drop=True) on both"
            )
        return self._replace(values=self.values[own.get_indexer(wanted)], row_labels=wanted)

    def cell(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        variable = repr(self.names[column]) if self.names else column
        if self.single:
            return f"position {column}" if self.names is None else f"{variable}"
        label = row if self.row_labels is None else self.row_labels[row]
        labelled = "" if str(label) == str(row) else f" (labelled {str(label)!r})"
        return f"row {row}{labelled}, column {variable}"

    def check_finite(self, *, allow_nan: bool = False, nan_advice: str = "") -> None:
        """Name the first bad cell. Kernels notice that there is one, so this runs rarely."""
        step = max(1, _SCAN_CELLS // self.p)
        for start in range(0, len(self.values), step):
            block = self.values[start : start + step]
            bad = np.isinf(block) if allow_nan else ~np.isfinite(block)
            if bad.any():
                row, column = divmod(int(bad.argmax()), self.p)
                is_nan = np.isnan(block[row, column])
                raise ValueError(
                    f"{self.argument} has {'a missing value (NaN)' if is_nan else 'infinity'} "
                    f"at {self.cell(start + row, column)}{nan_advice if is_nan else ''}"
                )


class Square(NamedTuple):
    """Variables by variables."""

    argument: str
    values: Floats
    names: Names | None = None

    @property
    def p(self) -> int:
        return len(self.values)

    def ordered(self, names: Names | None) -> "Square":
        order = positions(self.names, names)
        if order is None:
            return self
        return Square(self.argument, self.values[np.ix_(order, order)], names)


def as_table(value: Any, argument: str, *, vector_is_row: bool, in_blocks: bool = False) -> Table:
    """A vector is one row if `vector_is_row`, and else one variable."""
    if isinstance(value, Table):
        return value
    values, columns, row_labels = convert(value, argument, in_blocks=in_blocks)
    single = values.ndim < 2 and vector_is_row
    if values.ndim > 2 or (values.ndim == 0 and not single):
        raise ValueError(
            f"{argument} must be a table of rows by variables, not of shape {values.shape}"
        )
    if single:
        values = values.reshape(1, -1)
    elif values.ndim == 1:
        values, columns, row_labels = values[:, None], None, columns
    if values.shape[1] == 0:
        raise ValueError(f"{argument} has no variables")
    names = None if columns is None else as_names(columns, argument)
    return Table(argument, values, names, row_labels, single)


def as_rows(value: Any, argument: str, model: Named) -> Table:
    """One row or many, to be scored in the variables of `model`.

    With one variable a vector is many rows, unless it has an entry of that variable's name.
    """
    if model.p == 1 and not isinstance(value, dict):
        values, labels, _ = convert(value, argument, in_blocks=True)
        own = () if labels is None else map(str, labels)
        if values.ndim == 1 and len(values) > 1 and set(model.names or ()).isdisjoint(own):
            return as_table(value, argument, vector_is_row=False, in_blocks=True)
    return as_table(value, argument, vector_is_row=True, in_blocks=True)


def as_point(value: Any, argument: str, p: int | None = None) -> Table:
    """One finite row. Given `p`, a number stands for itself in every variable."""
    if p is not None and isinstance(value, int | float | np.number):
        value = np.full(p, value)
    table = as_table(value, argument, vector_is_row=True)
    if len(table.values) != 1:
        raise ValueError(
            f"{argument} must have one value for each variable, "
            f"not {counted(len(table.values), 'row')} of {table.p}"
        )
    table = table._replace(values=table.values.copy(), single=True)
    table.check_finite()
    return table


def as_square(value: Any, argument: str) -> Square:
    """A copy of a square matrix, its rows matched to its columns if both have names."""
    values, columns, rows = convert(value, argument)
    if values.ndim == 0:
        values = values.reshape(1, 1)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.size == 0:
        raise ValueError(f"{argument} must be a square matrix, not of shape {values.shape}")
    names = None if columns is None else as_names(columns, argument)
    if names and rows is not None:
        row_names = tuple(str(label) for label in rows)
        if set(row_names) == set(names):
            values = values[positions(row_names, names) or slice(None)]
        elif any(row in names and row != own for row, own in zip(row_names, names, strict=True)):
            raise ValueError(f"the rows and the columns of {argument} name different variables")
    return Square(argument, np.array(values, order="C"), names)


def kept(values: Floats) -> Floats:
    """What a result holds on to: a copy if that is cheap, else the caller's own array."""
    return values.copy() if is_copied(values) else values
