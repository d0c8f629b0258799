"""From arrays and lists of anything to float64."""

import decimal
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats

_FLOAT64 = np.dtype(np.float64)
_COPIED_BYTES = 2**20
_KIND_NAMES = {
    "U": "text",
    "S": "text",
    "T": "text",
    "c": "complex",
    "M": "dates",
    "m": "durations",
}
_EPSILONS = {2: 2.0**-10, 4: 2.0**-23}


def is_small(n_bytes: int) -> bool:
    """Return whether so many bytes are cheap to copy."""
    return n_bytes <= _COPIED_BYTES


def copy_if_small(values: Floats) -> Floats:
    """Return the array for a result to keep: a copy if that is cheap, else the caller's own."""
    return values.copy() if values.nbytes <= _COPIED_BYTES else values


def is_float64(values: NDArray[Any]) -> bool:
    """Return whether an array is aligned float64, which the kernels can read where it lies."""
    return (values.dtype is _FLOAT64 or values.dtype == _FLOAT64) and values.flags.aligned


def as_float64(values: NDArray[Any], argument: str) -> Floats:
    if is_float64(values):
        return values
    require_memory(8 * values.size, f"a float64 copy of {argument}")
    with np.errstate(over="ignore"):  # what overflows is reported later, as infinite
        return values.astype(np.float64)


def stack_columns(columns: Sequence[NDArray[Any]], argument: str) -> NDArray[Any]:
    """Put arrays of one shape side by side. Long ones are copied on all cores."""
    dtype, shape = np.result_type(*{column.dtype for column in columns}), columns[0].shape
    require_memory(dtype.itemsize * len(columns) * columns[0].size, f"a float64 copy of {argument}")
    if len(shape) != 1 or is_small(columns[0].nbytes):
        return np.array(columns, dtype).T
    out = np.empty((len(columns), *shape), dtype)
    run_blocks(lambda j, _: np.copyto(out[j], columns[j]), len(columns), 1)
    return out.T


def coarse_epsilon(dtype: Any) -> float:
    """Return the relative spacing of a floating type that is coarser than float64; else 0."""
    return _EPSILONS.get(getattr(dtype, "itemsize", 8), 0.0) if dtype.kind == "f" else 0.0


def hstack_precisions(parts: Sequence[tuple[Floats | None, int]]) -> Floats | None:
    """Join tables' `Table.precision` side by side. Each part is (precision, number of columns)."""
    if all(precision is None for precision, _ in parts):
        return None
    return np.hstack([np.zeros(p) if precision is None else precision for precision, p in parts])


def coarser_precision(a: Floats | None, b: Floats | None) -> Floats | None:
    """Return each variable's larger epsilon of two `Table.precision`s. None means float64."""
    return b if a is None else a if b is None else np.maximum(a, b)


def to_floats(value: Any, argument: str, in_blocks: bool = False) -> tuple[Floats, float]:
    """Return the numbers, with NaN where one is missing, and the `coarse_epsilon` of their type.

    With `in_blocks`, a large array keeps its dtype, and its reader converts a block at a time.
    """
    if isinstance(value, np.ma.MaskedArray):
        values, epsilon = to_floats(value.data, argument)
        return np.where(np.ma.getmaskarray(value), np.nan, values), epsilon
    if isinstance(value, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in value):
        rows, epsilons = zip(*(to_floats(item, argument) for item in value), strict=True)
        return to_floats(rows, argument)[0], max(epsilons)
    if value is None:
        raise TypeError(f"{argument} must be numbers, not None")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"the rows of {argument} differ in length") from None

    if is_float64(array):
        return array, 0.0
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(array, argument), 0.0
    if kind in "US" and isinstance(value, list | tuple):
        # NumPy has turned the numbers beside the text into text too.
        return _from_objects(np.array(value, dtype=object), argument), 0.0
    if kind not in "biuf":
        what = _KIND_NAMES.get(kind, str(array.dtype))
        raise TypeError(f"{argument} holds {what} values, not real numbers")
    keeps_dtype = in_blocks and array.itemsize <= 8 and not is_small(array.nbytes)
    return array if keeps_dtype else as_float64(array, argument), coarse_epsilon(array.dtype)


def _from_objects(array: NDArray[Any], argument: str) -> Floats:
    """Convert an array of Python objects, and name the first that is no number."""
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
            raise TypeError(f"{argument} has {what}{_describe_position(position)}, not a number")
    return out


def _describe_position(position: tuple[int, ...]) -> str:
    if len(position) == 2:
        return f" at row {position[0]}, column {position[1]}"
    return f" at position {', '.join(map(str, position))}" if position else ""
