"""From any container to float64 values and their labels."""

import decimal
import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import listing
from qfcore._base.machine import require_memory

Floats = NDArray[np.float64]
Names = tuple[str, ...]

_FLOAT64 = np.dtype(np.float64)
_COPIED_BYTES = 2**20
_KINDS = {"U": "text", "S": "text", "T": "text", "c": "complex", "M": "dates", "m": "durations"}


class Converted(NamedTuple):
    values: Floats
    columns: Sequence[Any] | None = None  # labels of the last axis
    rows: Any = None  # labels of the first of two axes, as a pandas index


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask array, data frame or series."""
    return hasattr(value, "_meta") and hasattr(value, "__dask_graph__")


def is_copied(values: NDArray[Any]) -> bool:
    """Whether an array is so small that a copy is of no account."""
    return values.nbytes <= _COPIED_BYTES


def is_native(values: NDArray[Any]) -> bool:
    """Whether the kernels can read an array where it lies."""
    return (values.dtype is _FLOAT64 or values.dtype == _FLOAT64) and values.flags.aligned


def native(values: NDArray[Any], argument: str) -> Floats:
    if is_native(values):
        return values
    require_memory(8 * values.size, f"a float64 copy of {argument}")
    with np.errstate(over="ignore"):  # what overflows is reported later, as infinite
        return values.astype(np.float64)


def convert(value: Any, argument: str, *, in_blocks: bool = False) -> Converted:
    """Missing values become NaN. Float64 arrays are not copied, whatever their strides.

    With `in_blocks`, a large array keeps its dtype, and its reader converts a block at a time.
    """
    if type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.aligned:
        return Converted(value)

    if is_lazy(value):
        value = value.compute()

    # Only a caller who has imported pandas can hold one of its objects.
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame):
        return Converted(
            _frame_values(value, argument, in_blocks), list(value.columns), value.index
        )
    if pandas and isinstance(value, pandas.Series):
        return Converted(_floats(_series_values(value), argument), value.index)
    if isinstance(value, Mapping):
        return _from_columns(list(value), list(value.values()), argument)
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        names = value.dtype.names
        if in_blocks and _is_packed_table(value):
            from numpy.lib.recfunctions import structured_to_unstructured

            return Converted(
                _floats(structured_to_unstructured(np.asarray(value)), argument, True), names
            )
        return _from_columns(names, [value[name] for name in names], argument)
    if hasattr(value, "column_names") or (hasattr(value, "columns") and hasattr(value, "to_numpy")):
        labels = list(getattr(value, "column_names", None) or value.columns)
        return _from_columns(labels, [value[label] for label in labels], argument)
    if isinstance(value, Iterator):
        raise TypeError(f"{argument} must be one table or row, not an iterator")
    if hasattr(value, "toarray"):
        raise TypeError(f"{argument} is sparse; pass {argument}.toarray()")
    if isinstance(value, list | tuple) and value and _has_labels(value[0], pandas):
        return _from_labelled_rows(value, argument)
    if _has_labels(value, pandas):
        return _from_columns(value._fields, list(value), argument)
    return Converted(_floats(value, argument, in_blocks))


def _is_packed_table(records: Any) -> bool:
    fields = {records.dtype[name] for name in records.dtype.names}
    plain = not isinstance(records, np.ma.MaskedArray)
    return plain and records.ndim == 1 and len(fields) == 1 and fields.pop().kind in "iuf"


def _has_labels(row: Any, pandas: Any) -> bool:
    return (
        isinstance(row, Mapping)
        or (isinstance(row, tuple) and hasattr(row, "_fields"))
        or bool(pandas and isinstance(row, pandas.Series))
    )


def _from_labelled_rows(rows: Sequence[Any], argument: str) -> Converted:
    converted = [convert(row, argument) for row in rows]
    all_labels = [[] if row.columns is None else list(row.columns) for row in converted]
    labels = all_labels[0]
    stacked = np.empty((len(rows), len(labels)))
    for i, ((values, *_), own) in enumerate(zip(converted, all_labels, strict=True)):
        if values.shape != (len(labels),) or set(own) != set(labels):
            raise ValueError(f"row {i} of {argument} must hold one number for {listing(labels)}")
        stacked[i] = values[[own.index(label) for label in labels]]
    return Converted(stacked, labels)


def _series_values(series: Any) -> Any:
    if series.dtype.name == "category":
        return np.full(len(series), "category")  # its codes are not measurements
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    return series.to_numpy(dtype=object)


def _frame_values(frame: Any, argument: str, in_blocks: bool) -> Floats:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in frame.dtypes):
        return _floats(frame.to_numpy(), argument, in_blocks)
    labels = list(frame.columns)
    return _from_columns(labels, [column for _, column in frame.items()], argument).values


def _from_columns(labels: Sequence[Any], columns: Sequence[Any], argument: str) -> Converted:
    """Columns of one length make a table, and single numbers a row."""
    converted, faults = [], []
    for label, column in zip(labels, columns, strict=True):
        try:
            converted.append(convert(column, f"column {label!r}").values)
        except TypeError as error:
            faults.append(str(error))
    if faults:
        more = f"; and {len(faults) - 5} more" if len(faults) > 5 else ""
        raise TypeError(f"{argument} must hold only numbers: {'; '.join(faults[:5])}{more}")
    if not converted:
        raise ValueError(f"{argument} has no variables")
    if len({column.shape for column in converted}) > 1:
        raise ValueError(f"the columns of {argument} differ in length")
    indexes = [c.index for c in columns if hasattr(getattr(c, "index", None), "equals")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(f"the columns of {argument} differ in their row labels")
    return Converted(np.array(converted).T, labels, indexes[0] if indexes else None)


def _floats(value: Any, argument: str, in_blocks: bool = False) -> Floats:
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, _floats(value.data, argument))
    if isinstance(value, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in value):
        value = [_floats(item, argument) for item in value]
    if value is None:
        raise TypeError(f"{argument} must be numbers, not None")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"the rows of {argument} differ in length") from None

    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(array, argument)
    if kind in "US" and isinstance(value, list | tuple):
        # NumPy has turned the numbers beside the text into text too.
        return _from_objects(np.array(value, dtype=object), argument)
    if kind not in "biuf":
        what = _KINDS.get(kind, str(array.dtype))
        raise TypeError(f"{argument} holds {what} values, not real numbers")
    if in_blocks and array.itemsize <= 8 and not is_copied(array):
        return array
    return native(array, argument)


def _from_objects(array: NDArray[Any], argument: str) -> Floats:
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    out = np.empty(array.shape)
    for position, item in np.ndenumerate(array):
        if item is None or item is missing:
            out[position] = np.nan
        elif isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
            try:
                out[position] = item
            except OverflowError:  # reported later, as infinite
                out[position] = np.inf
        else:
            what = f"text ({item[:40]!r})" if isinstance(item, str) else f"a {type(item).__name__}"
            raise TypeError(f"{argument} has {what}{_place(position)}, not a number")
    return out


def _place(position: tuple[int, ...]) -> str:
    if len(position) == 2:
        return f" at row {position[0]}, column {position[1]}"
    return f" at position {', '.join(map(str, position))}" if position else ""
