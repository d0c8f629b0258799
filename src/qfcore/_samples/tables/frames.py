"""The columns and labels of data frames and of xarray's objects.

pandas is read directly, for its index and its blocks. Other frames are read through Narwhals.
"""

import itertools
import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.types import Floats
from qfcore._samples.tables.arrays import epsilon_of, floats

# The names under which pandas and Dask store an unnamed index in Arrow and Parquet.
STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class Columns(NamedTuple):
    names: list[Any]
    columns: list[Any]
    row_labels: Any = None


def is_a(value: object, module: str, name: str) -> bool:
    """Only a caller who has imported a library can hold one of its objects."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def through_narwhals(value: Any) -> Any:
    """A frame or series of a library that Narwhals knows; None for anything else."""
    import narwhals.stable.v2 as nw

    if is_a(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    elif is_a(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    found = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        return found.collect()
    return found if isinstance(found, nw.DataFrame | nw.Series) else None


def is_series(narwhal: Any) -> bool:
    return len(narwhal.shape) == 1


def is_categorical(column: Any) -> bool:
    """Of a series of pandas or of Narwhals."""
    return str(column.dtype).lower().startswith(("categor", "enum", "dictionary"))


def is_text(column: Any) -> bool:
    """Whether its type says so, even if it has no rows."""
    return str(getattr(column, "dtype", "")).lower().startswith(("str", "large_str"))


def numbers_of(series: Any, argument: str) -> tuple[Floats, float]:
    """The values of a series of pandas or of Narwhals, and the epsilon of their type."""
    if is_categorical(series):
        raise TypeError(f"{argument} is categorical, and its codes are no measurements")
    dtype = series.dtype
    if not is_a(series, "pandas", "Series"):
        if series.null_count() == len(series):
            return np.full(len(series), np.nan), 0.0
        values, epsilon = floats(series.to_numpy(), argument)
        # Small integers with nulls come as float32, but are exact.
        return values, 0.0 if dtype.is_integer() else epsilon
    if isinstance(dtype, np.dtype):
        return floats(series.to_numpy(), argument)
    if dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan), epsilon_of(dtype)
    return floats(series.to_numpy(dtype=object), argument)


def labels_of(column: Any) -> Any:
    """Any vector as a pandas series, with its missing values."""
    import pandas as pd

    if isinstance(column, pd.Series):
        return column
    if is_a(column, "xarray", "DataArray"):
        return pd.Series(column.to_numpy(), coordinates(column, 0))
    if isinstance(column, list | tuple | np.ndarray) or (found := through_narwhals(column)) is None:
        return pd.Series(column)
    if found.null_count() or not found.dtype.is_numeric():
        return pd.Series(found.to_list(), dtype=object)
    return pd.Series(found.to_numpy())


def columns_of(frame: Any) -> Columns:
    """Of a Narwhals frame. One that came from pandas by way of Arrow gets its index back."""
    import narwhals.stable.v2 as nw

    found = Columns(frame.columns, list(frame.iter_columns()), nw.maybe_get_index(frame))
    if not frame.implementation.is_pyarrow():
        return found
    described = frame.to_native().schema.pandas_metadata or {}
    # Parquet keeps a categorical of integers as those integers, and only this says what it was.
    kinds = {
        entry.get("field_name"): entry.get("pandas_type") for entry in described.get("columns", [])
    }
    for j, column in enumerate(found.columns):
        if kinds.get(column.name) == "categorical" and column.dtype.is_integer():
            found.columns[j] = labels_of(column).astype("category").array
    # An index that is stored only as a range is ignored: sorting the rows leaves it behind.
    return without_index(found, described.get("index_columns", []))


def is_stored_index(name: object) -> bool:
    return isinstance(name, str) and STORED_INDEX.fullmatch(name) is not None


def without_index(found: Columns, stored: Sequence[Any] = ()) -> Columns:
    """Columns that only hold an index become the row labels."""
    marked = [name in stored or is_stored_index(name) for name in found.names]
    if not any(marked) or np.ndim(found.columns[0]) == 0:
        return found
    import pandas as pd

    pairs = list(zip(found.names, found.columns, strict=True))
    levels = [
        pd.Index(labels_of(column).array, name=None if is_stored_index(name) else name)
        for name, column in itertools.compress(pairs, marked)
    ]
    rest = [pair for pair, mark in zip(pairs, marked, strict=True) if not mark]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return Columns([name for name, _ in rest], [column for _, column in rest], index)


def coordinates(array: Any, axis: int) -> Any:
    """The labels of an axis of an xarray DataArray: its index, or else a coordinate of names."""
    dim = array.dims[axis]
    if dim in array.indexes:
        return array.indexes[dim]
    for own in array.coords.values():
        if own.dims == (dim,) and own.dtype.kind in "OUT" and (index := own.to_index()).is_unique:
            return index
    return None
