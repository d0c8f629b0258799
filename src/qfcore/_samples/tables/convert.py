"""The one place where arguments become checked tables, points and matrices."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.errors import counted, listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.names import as_names, common_names, positions
from qfcore._base.types import Floats, Names
from qfcore._samples.tables.arrays import (
    epsilon_of,
    floats,
    is_native,
    is_small,
    joined_precision,
    stacked_columns,
)
from qfcore._samples.tables.frames import (
    STORED_INDEX,
    Columns,
    columns_of,
    coordinates,
    is_a,
    is_series,
    is_text,
    labels_of,
    numbers_of,
    through_narwhals,
    without_index,
)
from qfcore._samples.tables.lazy import computed, is_lazy
from qfcore._samples.tables.table import Square, Table

_CATEGORICAL_ADVICE = (
    "; leave such a column out, or if it is categorical, make indicators of it with "
    "pandas.get_dummies(..., drop_first=True)"
)


class AlsoText(tuple[str, ...]):
    """As `labels`, sets aside the columns named, and every other one that holds no numbers."""

    def __bool__(self) -> bool:
        return True


def as_table(
    value: Any,
    argument: str,
    *,
    vector_is_row: bool = False,
    in_blocks: bool = False,
    labels: Names = (),
) -> Table:
    """A vector is one row if `vector_is_row`, and else one variable.

    Columns that are named in `labels` are no variables, and are kept in the table's `labels`.
    """
    if isinstance(value, Table):
        return value
    return shaped(convert(value, argument, in_blocks=in_blocks, labels=labels), vector_is_row)


def shaped(table: Table, vector_is_row: bool) -> Table:
    argument, shape = table.argument, table.values.shape
    if len(shape) > 2 or not (shape or vector_is_row):
        raise ValueError(f"{argument} must be a table of rows by variables, not of shape {shape}")
    if len(shape) < 2:
        table = as_row(table) if vector_is_row else as_column(table)
    if table.values.shape[1] == 0 and not table.labels:
        raise ValueError(f"{argument} has no variables")
    return table


def as_row(vector: Table) -> Table:
    values, own = vector.values.reshape(1, -1), vector.row_labels
    names = None if own is None else as_names(own, vector.argument)
    precision = None if vector.precision is None else np.resize(vector.precision, values.size)
    return Table(vector.argument, values, names, None, True, precision)


def as_column(vector: Table) -> Table:
    precision = None if vector.precision is None else vector.precision.max(keepdims=True)
    return vector._replace(values=vector.values[:, None], precision=precision)


def pandas_table(value: Any, argument: str, in_blocks: bool, labels: Names) -> Table | None:
    """None for anything but a pandas frame."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(value, pandas.DataFrame)):
        return None
    names, dtypes = value.columns.tolist(), value.dtypes.tolist()
    epsilons = {}
    for dtype in (distinct := set(dtypes)):
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
            epsilons[dtype] = epsilon_of(dtype)
    is_numeric = 0 < len(epsilons) == len(distinct)
    if not is_numeric or len(labels) or STORED_INDEX.search(" ".join(map(str, names))):
        columns = Columns(names, [column for _, column in value.items()], value.index)
        return _from_columns(columns, argument, labels)
    values = floats(_matrix_of(value, argument), argument, in_blocks)[0]
    precision = np.array([epsilons[t] for t in dtypes]) if any(epsilons.values()) else None
    return Table(argument, values, as_names(names, argument), value.index, False, precision)


def _matrix_of(frame: Any, argument: str) -> Any:
    """pandas gives a view if it holds the columns in one block, and else copies on one core."""
    if not is_small(8 * len(frame)):
        columns = [column.to_numpy() for _, column in frame.items()]
        if len({id(own if own.base is None else own.base) for own in columns}) > 1:
            return stacked_columns(columns, argument)
    return frame.to_numpy()


def convert(value: Any, argument: str, *, in_blocks: bool = False, labels: Names = ()) -> Table:
    """Values of any shape. A vector's labels are its `row_labels`, and missing values are NaN.

    Float64 arrays are not copied, whatever their strides.
    """
    if type(value) is np.ndarray and is_native(value):
        return Table(argument, value)
    if (table := pandas_table(value, argument, in_blocks, labels)) is not None:
        return table
    if is_lazy(value):
        return convert(computed(value, argument), argument, in_blocks=in_blocks, labels=labels)
    if is_a(value, "pandas", "Series"):
        if len(labels):
            value = value[[str(name) not in labels for name in value.index]]
        return _table(argument, *numbers_of(value, argument), None, value.index)
    if is_a(value, "pandas.api.extensions", "ExtensionArray") or is_a(value, "pandas", "Index"):
        return _table(argument, *numbers_of(labels_of(value), argument))
    if is_a(value, "xarray", "DataArray") or is_a(value, "xarray", "Dataset"):
        return _from_xarray(value, argument, in_blocks, labels)
    if isinstance(value, Mapping):
        return _from_columns(Columns(list(value), list(value.values())), argument, labels)
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return _from_records(value, argument, in_blocks, labels)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return _from_columns(Columns(list(value._fields), list(value)), argument, labels)
    if isinstance(value, list | tuple) and value and _is_labelled_row(value[0]):
        return _from_labelled_rows(value, argument, labels)
    if not isinstance(value, np.ndarray | list | tuple | float | int):
        if (found := through_narwhals(value)) is not None:
            if is_series(found):
                return _table(argument, *numbers_of(found, argument))
            return _from_columns(columns_of(found), argument, labels)
        if names := _column_names(value):
            return _from_columns(Columns(names, [value[name] for name in names]), argument, labels)
        if isinstance(value, Iterator):
            raise TypeError(f"{argument} must be one table or row, not an iterator")
        if hasattr(value, "toarray"):
            raise TypeError(f"{argument} is sparse; pass {argument}.toarray()")
    return _table(argument, *floats(value, argument, in_blocks))


def _column_names(value: Any) -> list[Any]:
    """Of a table that Narwhals does not know, but that gives its columns by name."""
    own = getattr(value, "columns", ()) if hasattr(value, "to_numpy") else ()
    return list(getattr(value, "column_names", own))


def _table(
    argument: str, values: Floats, epsilon: float, columns: Any = None, rows: Any = None
) -> Table:
    precision = np.full(values.shape[-1] if values.ndim > 1 else 1, epsilon) if epsilon else None
    names = None if columns is None else as_names(columns, argument)
    return Table(argument, values, names, rows, False, precision)


def _from_xarray(value: Any, argument: str, in_blocks: bool, labels: Names) -> Table:
    if value.chunks:
        require_memory(2 * value.nbytes, f"holding all of {argument}")
        value = value.compute()
    if isinstance(value, Mapping):
        if len({column.dims for column in value.values()}) > 1:
            raise ValueError(f"the variables of {argument} differ in their dimensions")
        table = _from_columns(Columns(list(value), list(value.values())), argument, labels)
    elif value.ndim == 2 and any(
        str(name) in labels for name in value.indexes.get(value.dims[1], ())
    ):
        return convert(value.to_pandas(), argument, in_blocks=in_blocks, labels=labels)
    else:
        rows = coordinates(value, 0) if value.ndim in (1, 2) else None
        columns = coordinates(value, 1) if value.ndim == 2 else None
        table = _table(argument, *floats(value.to_numpy(), argument, in_blocks), columns, rows)
    own = {
        str(k): labels_of(c) for k, c in value.coords.items() if str(k) in labels and c.ndim == 1
    }
    return table._replace(labels=own | (table.labels or {})) if own else table


def _from_records(records: Any, argument: str, in_blocks: bool, labels: Names) -> Table:
    names = list(records.dtype.names)
    dtype, *others = {records.dtype[name] for name in names}
    is_packed = records.ndim == 1 and not others and dtype.kind in "iuf"
    if in_blocks and is_packed and not len(labels) and not np.ma.isMaskedArray(records):
        from numpy.lib.recfunctions import structured_to_unstructured

        values = structured_to_unstructured(np.asarray(records))
        return _table(argument, *floats(values, argument, in_blocks), names)
    return _from_columns(Columns(names, [records[name] for name in names]), argument, labels)


def _is_labelled_row(row: Any) -> bool:
    return (
        isinstance(row, Mapping)
        or (isinstance(row, tuple) and hasattr(row, "_fields"))
        or is_a(row, "pandas", "Series")
        or (is_a(row, "xarray", "DataArray") and row.ndim == 1 and coordinates(row, 0) is not None)
    )


def _from_labelled_rows(rows: Sequence[Any], argument: str, labels: Names) -> Table:
    entries = [_entries(row) for row in rows]
    names = [name for name, _ in entries[0]]
    cells = [dict(row) for row in entries]
    for i, row in enumerate(cells):
        if len(entries[i]) != len(names) or row.keys() != cells[0].keys():
            raise ValueError(f"row {i} of {argument} must hold one number for {listing(names)}")
    columns = [[row[name] for row in cells] for name in names]
    return _from_columns(Columns(names, columns), argument, labels)


def _entries(row: Any) -> list[tuple[Any, Any]]:
    if isinstance(row, np.void) and row.dtype.names:
        return [(name, row[name]) for name in row.dtype.names]
    if not _is_labelled_row(row):
        return []
    if hasattr(row, "items"):
        return list(row.items())
    if is_a(row, "xarray", "DataArray"):
        return list(zip(coordinates(row, 0), row.to_numpy(), strict=True))
    names = list(row._fields)
    if type(row).__name__ == "Pandas" and names[0] == "Index":  # from itertuples
        names[0] = "__index_level_0__"
    return list(zip(names, row, strict=True))


def _from_columns(given: Columns, argument: str, labels: Names) -> Table:
    """Columns of one length make a table, and single numbers a vector."""
    given = without_index(given)
    found, aside, faults = {}, {}, []
    for name, column in zip(as_names(given.names, argument), given.columns, strict=True):
        if name in labels or (isinstance(labels, AlsoText) and is_text(column) and not len(column)):
            aside[name] = column
            continue
        try:
            found[name] = convert(np.nan if column is None else column, f"column {name!r}")
        except TypeError as error:
            faults.append(str(error))
            aside[name] = column
    if faults and not (isinstance(labels, AlsoText) and found):
        more = f"; and {len(faults) - 5} more" if len(faults) > 5 else ""
        raise TypeError(
            f"{argument} must hold only numbers: {'; '.join(faults[:5])}{more}{_CATEGORICAL_ADVICE}"
        )
    if not found:
        return _of_labels(given, aside, argument, labels)
    parts = _by_key(list(found.values()), argument)
    shape = parts[0].values.shape
    series = {name: labels_of(column) for name, column in aside.items()} if shape else {}
    if {part.values.shape for part in parts} | {s.shape for s in series.values()} != {shape}:
        raise ValueError(f"the columns of {argument} differ in length")
    values = stacked_columns([part.values for part in parts], argument)
    precision = joined_precision([(part.precision, 1) for part in parts])
    if not shape:
        return Table(argument, values, None, list(found), precision=precision)
    rows = given.row_labels
    if rows is None:
        indexes = [part.row_labels for part in parts if hasattr(part.row_labels, "equals")]
        own = [column.index for column in aside.values() if is_a(column, "pandas", "Series")]
        if indexes and not all(index.equals(indexes[0]) for index in indexes + own):
            raise ValueError(f"the columns of {argument} differ in their row labels")
        rows = indexes[0] if indexes else None
    return Table(argument, values, tuple(found), rows, False, precision, series or None)


def _of_labels(given: Columns, aside: dict[str, Any], argument: str, labels: Names) -> Table:
    """A table without numbers, whose columns may yet become factors."""
    if not (isinstance(labels, AlsoText) and aside and set(aside) <= set(labels)):
        raise ValueError(f"{argument} has no variables")
    series = {name: labels_of(column) for name, column in aside.items()}
    n, *others = set(map(len, series.values()))
    if others:
        raise ValueError(f"the columns of {argument} differ in length")
    return Table(argument, np.empty((n, 0)), (), given.row_labels, labels=series)


def _by_key(columns: list[Table], argument: str) -> list[Table]:
    """Columns that were dicts, as from ``DataFrame.to_dict``, get their rows in one order."""
    keys = next((c.row_labels for c in columns if isinstance(c.row_labels, list)), [])
    for k, column in enumerate(columns):
        if isinstance(own := column.row_labels, list) and own != keys:
            if set(own) != set(keys):
                raise ValueError(f"the columns of {argument} differ in their row labels")
            columns[k] = column._replace(values=column.values[positions(tuple(own), tuple(keys))])
    return columns


def refuse_labels(table: Table) -> None:
    """Columns that were set aside for holding no numbers are an error after all."""
    if table.labels:
        if all(column is not None for column in table.labels.values()):
            convert(table.labels, table.argument)  # which names the first value at fault
        verb = "holds" if len(table.labels) == 1 else "hold"
        raise TypeError(
            f"{table.argument} must hold only numbers, but {listing(list(table.labels))} {verb} "
            f"text or other labels{_CATEGORICAL_ADVICE}"
        )


def without_labels(table: Table, names: Names) -> Table:
    """The variables, less any that are named. Other columns of labels are an error."""
    refuse_labels(
        table._replace(labels={k: v for k, v in (table.labels or {}).items() if k not in names})
    )
    wanted = table.names and tuple(name for name in table.names if name not in names)
    if wanted == ():
        raise ValueError(f"{table.argument} has no variables")
    return table.ordered(wanted)._replace(labels=None)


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


def values_for(value: Any, argument: str, variables: Table | Square) -> Floats:
    """A number for each of these variables, in their order."""
    point = as_point(value, argument, variables.p)
    values: Floats = point.ordered(common_names(variables, point)).values[0]
    return values


def square_of(table: Table) -> Square:
    argument, values, names, rows = table[:4]
    if values.ndim == 0:
        values = values.reshape(1, 1)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.size == 0:
        raise ValueError(f"{argument} must be a square matrix, not of shape {values.shape}")
    if names and rows is not None:
        row_names = tuple(str(label) for label in rows)
        if set(row_names) == set(names):
            values = values[positions(row_names, names) or slice(None)]
        elif any(row in names and row != own for row, own in zip(row_names, names, strict=True)):
            raise ValueError(f"the rows and the columns of {argument} name different variables")
    return Square(argument, np.array(values, order="C"), names)
