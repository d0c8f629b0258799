"""Checks of the caller's array for the contributions."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._samples.tables.table import Table


def check_out(out: Any, rows: Table) -> None:
    shape = rows.values.shape[1:] if rows.single else rows.values.shape
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray | np.matrix):
        raise TypeError(f"out must be a NumPy array or memory map, not a {type(out).__name__}")
    if out.dtype.kind != "f" or out.itemsize not in (4, 8):
        raise TypeError(f"out must be float64 or float32, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(f"out must have the shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if (
        any(stride == 0 and n > 1 for stride, n in zip(out.strides, shape, strict=True))
        and out.size
    ):
        raise ValueError("out repeats its entries, as a broadcast array does")
    check_apart(out, rows)


def check_apart(out: NDArray[Any], table: Table) -> None:
    if _overlap(out, table.values):
        raise ValueError(f"out must not share memory, or a part of a file, with {table.argument}")


def _overlap(a: NDArray[Any], b: NDArray[Any]) -> bool:
    maps = _file_map(a), _file_map(b)
    if maps[0] is not None and maps[1] is not None and maps[0] is not maps[1]:
        first, second = sorted(maps, key=lambda m: m.offset)
        return (
            _same_file(first.filename, second.filename)
            and first.offset + first.nbytes > second.offset
        )
    return bool(np.shares_memory(a, b))


def _same_file(a: Any, b: Any) -> bool:
    try:
        return os.path.samefile(a, b)
    except (OSError, TypeError):  # removed since, or never named
        return a is not None and a == b


def _file_map(array: Any) -> Any:
    """The whole memory map that an array is a view of, if any."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) else None
