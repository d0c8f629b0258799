"""The one place where arguments become checked tables, points and matrices."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import counted, input_error, listing
from qfcore._base.names import as_names, common_names, reorder_indices
from qfcore._base.types import Floats, Names
from qfcore._samples.tables.arrays import (
    coarse_epsilon,
    hstack_precisions,
    is_float64,
    is_small,
    stack_columns,
    to_floats,
)
from qfcore._samples.tables.columns import drop_columns
from qfcore._samples.tables.frames import (
    STORED_INDEX,
    Columns,
    as_narwhals,
    as_series,
    axis_labels,
    extract_index,
    is_a,
    is_text,
    narwhals_columns,
    series_to_floats,
)
from qfcore._samples.tables.lazy import compute_whole, is_lazy
from qfcore._samples.tables.table import Square, Table, shape_error

_CATEGORICAL_ADVICE = (
    "leave such a column out, or if it is categorical, make indicators of it with "
    "pandas.get_dummies(..., drop_first=True)"
)


class AndTextColumns(tuple[str, ...]):
    """Names of columns to set aside, as `labels`, along with any other that holds no numbers."""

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
    """Convert any container to rows by variables.

    A vector is one row if `vector_is_row`, and else one variable. For the rest, see `convert`.
    """
    if isinstance(value, Table):
        return value
    table = convert(value, argument, in_blocks=in_blocks, labels=labels)
    return as_two_dimensional(table, vector_is_row)


def as_two_dimensional(table: Table, vector_is_row: bool) -> Table:
    """Make a vector one row or one column, and raise for any shape but that of a table."""
    argument, shape = table.argument, table.values.shape
    if len(shape) > 2 or not (shape or vector_is_row):
        raise shape_error(argument, shape)
    if len(shape) < 2 and vector_is_row:
        table = as_row(table)
    elif len(shape) < 2:
        precision = None if table.precision is None else table.precision.max(keepdims=True)
        table = table._replace(values=table.values[:, None], precision=precision)
    if table.values.shape[1] == 0 and not table.labels:
        raise ValueError(f"{argument} has no variables")
    return table


def as_row(vector: Table) -> Table:
    """Return a vector as a table of one row, whose variables its labels name."""
    values, index = vector.values.reshape(1, -1), vector.row_labels
    names = None if index is None else as_names(index, vector.argument)
    precision = None if vector.precision is None else np.resize(vector.precision, values.size)
    return Table(vector.argument, values, names, None, True, precision)


def pandas_table(value: Any, argument: str, in_blocks: bool, labels: Names) -> Table | None:
    """Convert a pandas frame as `convert` does. Return None for any other value."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(value, pandas.DataFrame)):
        return None
    names, dtypes = value.columns.tolist(), value.dtypes.tolist()
    epsilons = {}
    for dtype in (distinct := set(dtypes)):
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
            epsilons[dtype] = coarse_epsilon(dtype)
    is_numeric = 0 < len(epsilons) == len(distinct)
    if not is_numeric or len(labels) or STORED_INDEX.search(" ".join(map(str, names))):
        columns = Columns(names, [column for _, column in value.items()], value.index)
        return _from_columns(columns, argument, labels)
    values = to_floats(_pandas_values(value, argument), argument, in_blocks)[0]
    precision = np.array([epsilons[t] for t in dtypes]) if any(epsilons.values()) else None
    return Table(argument, values, as_names(names, argument), value.index, False, precision)


def _pandas_values(frame: Any, argument: str) -> Any:
    """Return a numeric frame as one array: a view if pandas holds it in one block.

    pandas would copy several blocks on one core, so long ones are stacked here.
    """
    if not is_small(8 * len(frame)):
        columns = [column.to_numpy() for _, column in frame.items()]
        if len({id(array if array.base is None else array.base) for array in columns}) > 1:
            return stack_columns(columns, argument)
    return frame.to_numpy()


def convert(value: Any, argument: str, *, in_blocks: bool = False, labels: Names = ()) -> Table:
    """Convert any container to a `Table` of any shape, with NaN for missing values.

    A vector's labels become its `row_labels`. The columns that `labels` names are no variables,
    and go to the table's `labels`. Float64 arrays are not copied, whatever their strides, nor
    with `in_blocks` are large ones of another dtype.
    """
    if type(value) is np.ndarray and is_float64(value):
        return Table(argument, value)
    if (table := pandas_table(value, argument, in_blocks, labels)) is not None:
        return table
    if is_lazy(value):
        return convert(compute_whole(value, argument), argument, in_blocks=in_blocks, labels=labels)
    if is_a(value, "pandas", "Series"):
        if len(labels):
            value = value[[str(name) not in labels for name in value.index]]
        return _from_array(argument, *series_to_floats(value, argument), None, value.index)
    if is_a(value, "pandas.api.extensions", "ExtensionArray") or is_a(value, "pandas", "Index"):
        return _from_array(argument, *series_to_floats(as_series(value), argument))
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
        if (wrapped := as_narwhals(value)) is not None:
            if len(wrapped.shape) == 1:
                return _from_array(argument, *series_to_floats(wrapped, argument))
            return _from_columns(narwhals_columns(wrapped), argument, labels)
        if names := _column_names(value):
            return _from_columns(Columns(names, [value[name] for name in names]), argument, labels)
        if isinstance(value, Iterator):
            raise TypeError(f"{argument} must be one table or row, not an iterator")
        if hasattr(value, "toarray"):
            raise input_error(f"{argument} is sparse", f"pass {argument}.toarray()", TypeError)
    return _from_array(argument, *to_floats(value, argument, in_blocks))


def _column_names(value: Any) -> list[Any]:
    """Return the columns' names of a table that Narwhals does not know, if it has any."""
    columns = getattr(value, "columns", ()) if hasattr(value, "to_numpy") else ()
    return list(getattr(value, "column_names", columns))


def _from_array(
    argument: str, values: Floats, epsilon: float, columns: Any = None, rows: Any = None
) -> Table:
    """Make a `Table` of values and any labels. `epsilon` is their type's `coarse_epsilon`."""
    precision = np.full(values.shape[-1] if values.ndim > 1 else 1, epsilon) if epsilon else None
    names = None if columns is None else as_names(columns, argument)
    return Table(argument, values, names, rows, False, precision)


def _from_xarray(value: Any, argument: str, in_blocks: bool, labels: Names) -> Table:
    """Convert a DataArray or Dataset as `convert` does. `labels` may also name coordinates."""
    if value.chunks:
        require_memory(2 * value.nbytes, f"holding all of {argument}")
        value = value.compute()
    if isinstance(value, Mapping):  # a Dataset
        if len({column.dims for column in value.values()}) > 1:
            raise ValueError(f"the variables of {argument} differ in their dimensions")
        table = _from_columns(Columns(list(value), list(value.values())), argument, labels)
    elif value.ndim == 2 and any(str(k) in labels for k in value.indexes.get(value.dims[1], ())):
        return convert(value.to_pandas(), argument, in_blocks=in_blocks, labels=labels)
    else:
        rows = axis_labels(value, 0) if value.ndim in (1, 2) else None
        columns = axis_labels(value, 1) if value.ndim == 2 else None
        values, epsilon = to_floats(value.to_numpy(), argument, in_blocks)
        table = _from_array(argument, values, epsilon, columns, rows)
    coords = {str(name): coord for name, coord in value.coords.items() if coord.ndim == 1}
    aside = {name: as_series(coord) for name, coord in coords.items() if name in labels}
    return table._replace(labels=aside | (table.labels or {})) if aside else table


def _from_records(records: Any, argument: str, in_blocks: bool, labels: Names) -> Table:
    """Convert a NumPy structured array as `convert` does, without a copy where that is possible."""
    names = list(records.dtype.names)
    dtype, *others = {records.dtype[name] for name in names}
    is_packed = records.ndim == 1 and not others and dtype.kind in "iuf"
    if in_blocks and is_packed and not len(labels) and not np.ma.isMaskedArray(records):
        from numpy.lib.recfunctions import structured_to_unstructured

        values = structured_to_unstructured(np.asarray(records))
        return _from_array(argument, *to_floats(values, argument, in_blocks), names)
    return _from_columns(Columns(names, [records[name] for name in names]), argument, labels)


def _is_labelled_row(row: Any) -> bool:
    """Return whether a row names its cells, as a dict, named tuple or series does."""
    return (
        isinstance(row, Mapping)
        or (isinstance(row, tuple) and hasattr(row, "_fields"))
        or is_a(row, "pandas", "Series")
        or (is_a(row, "xarray", "DataArray") and row.ndim == 1 and axis_labels(row, 0) is not None)
    )


def _from_labelled_rows(rows: Sequence[Any], argument: str, labels: Names) -> Table:
    """Convert a list of rows that name their cells, each with the names of the first."""
    entries = [_named_cells(row) for row in rows]
    names = [name for name, _ in entries[0]]
    cells = [dict(row) for row in entries]
    for i, row in enumerate(cells):
        if len(entries[i]) != len(names) or row.keys() != cells[0].keys():
            raise ValueError(f"row {i} of {argument} must hold one number for {listing(names)}")
    columns = [[row[name] for row in cells] for name in names]
    return _from_columns(Columns(names, columns), argument, labels)


def _named_cells(row: Any) -> list[tuple[Any, Any]]:
    """Return the name and value of each cell of a row, or nothing if it has no names."""
    if isinstance(row, np.void) and row.dtype.names:
        return [(name, row[name]) for name in row.dtype.names]
    if not _is_labelled_row(row):
        return []
    if hasattr(row, "items"):
        return list(row.items())
    if is_a(row, "xarray", "DataArray"):
        return list(zip(axis_labels(row, 0), row.to_numpy(), strict=True))
    names = list(row._fields)
    if type(row).__name__ == "Pandas" and names[0] == "Index":  # from itertuples
        names[0] = "__index_level_0__"
    return list(zip(names, row, strict=True))


def _from_columns(source: Columns, argument: str, labels: Names) -> Table:
    """Convert column by column. Those of one length make a table, and single numbers a vector.

    Columns named in `labels` go to the table's `labels`. So does any other that holds no numbers,
    if `labels` is an `AndTextColumns`; otherwise such a column is an error.
    """
    source, allows_text = extract_index(source), isinstance(labels, AndTextColumns)
    numeric, aside, problems = {}, {}, []
    for name, column in zip(as_names(source.names, argument), source.columns, strict=True):
        if name in labels or (allows_text and is_text(column) and not len(column)):
            aside[name] = column
            continue
        try:
            numeric[name] = convert(np.nan if column is None else column, f"column {name!r}")
        except TypeError as error:
            problems.append(str(error))
            aside[name] = column
    if problems and not (allows_text and numeric):
        more = f"; and {len(problems) - 5} more" if len(problems) > 5 else ""
        problem = f"{argument} must hold only numbers: {'; '.join(problems[:5])}{more}"
        raise input_error(problem, _CATEGORICAL_ADVICE, TypeError)
    if not numeric:
        return _table_of_labels(source, aside, argument, labels)
    parts = _align_dict_columns(list(numeric.values()), argument)
    shape = parts[0].values.shape
    series = {name: as_series(column) for name, column in aside.items()} if shape else {}
    if {part.values.shape for part in parts} | {s.shape for s in series.values()} != {shape}:
        raise ValueError(f"the columns of {argument} differ in length")
    values = stack_columns([part.values for part in parts], argument)
    precision = hstack_precisions([(part.precision, 1) for part in parts])
    if not shape:
        return Table(argument, values, None, list(numeric), precision=precision)
    rows = source.row_labels
    if rows is None:
        indexes = [part.row_labels for part in parts if hasattr(part.row_labels, "equals")]
        others = [column.index for column in aside.values() if is_a(column, "pandas", "Series")]
        if indexes and not all(index.equals(indexes[0]) for index in indexes + others):
            raise ValueError(f"the columns of {argument} differ in their row labels")
        rows = indexes[0] if indexes else None
    return Table(argument, values, tuple(numeric), rows, False, precision, series or None)


def _table_of_labels(source: Columns, aside: dict[str, Any], argument: str, labels: Names) -> Table:
    """Return a table of only the columns set `aside`, if all are to become factors; else raise."""
    if not (isinstance(labels, AndTextColumns) and aside and set(aside) <= set(labels)):
        raise ValueError(f"{argument} has no variables")
    series = {name: as_series(column) for name, column in aside.items()}
    n, *others = set(map(len, series.values()))
    if others:
        raise ValueError(f"the columns of {argument} differ in length")
    return Table(argument, np.empty((n, 0)), (), source.row_labels, labels=series)


def _align_dict_columns(columns: list[Table], argument: str) -> list[Table]:
    """Put the rows of columns that were dicts, as from ``DataFrame.to_dict``, in one order."""
    keys = next((c.row_labels for c in columns if isinstance(c.row_labels, list)), [])
    for k, column in enumerate(columns):
        if isinstance(index := column.row_labels, list) and index != keys:
            if set(index) != set(keys):
                raise ValueError(f"the columns of {argument} differ in their row labels")
            order = reorder_indices(tuple(index), tuple(keys))
            columns[k] = column._replace(values=column.values[order])
    return columns


def refuse_labels(table: Table) -> None:
    """Raise if a table has columns that were set aside for holding no numbers."""
    if table.labels:
        if all(column is not None for column in table.labels.values()):
            convert(table.labels, table.argument)  # which names the first value at fault
        verb = "holds" if len(table.labels) == 1 else "hold"
        reason = f"{listing(list(table.labels))} {verb} text or other labels"
        problem = f"{table.argument} must hold only numbers, but {reason}"
        raise input_error(problem, _CATEGORICAL_ADVICE, TypeError)


def drop_label_columns(table: Table, names: Names) -> Table:
    """Return a table without the named columns, and raise if other columns of labels remain."""
    refuse_labels(table := drop_columns(table, names))
    if table.names == ():
        raise ValueError(f"{table.argument} has no variables")
    return table


def as_point(value: Any, argument: str, p: int | None = None) -> Table:
    """Return a copy of one finite row. Given `p`, a single number is repeated for p variables."""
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


def values_by_variable(value: Any, argument: str, variables: Table | Square) -> Floats:
    """Return an argument as one number for each of these variables, in their order."""
    point = as_point(value, argument, variables.p)
    return np.asarray(point.ordered(common_names(variables, point)).values[0])


def as_square(table: Table) -> Square:
    """Return a table as a square matrix. Labelled rows are put in the order of the columns."""
    argument, values, names, rows = table[:4]
    if values.ndim == 0:
        values = values.reshape(1, 1)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.size == 0:
        raise ValueError(f"{argument} must be a square matrix, not of shape {values.shape}")
    if names and rows is not None:
        row_names = tuple(str(label) for label in rows)
        if set(row_names) == set(names):
            values = values[reorder_indices(row_names, names) or slice(None)]
        elif any(row in names and row != name for row, name in zip(row_names, names, strict=True)):
            raise ValueError(f"the rows and the columns of {argument} name different variables")
    return Square(argument, np.array(values, order="C"), names)
