"""Checks of the arguments that only partitions have: a result, `in_sample` and `out`."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.messages import Option, input_error, named
from qfcore._partition.null_distribution import max_in_sample_distance
from qfcore._partition.results import Partition
from qfcore._samples.tables.table import Table

_OUT = named("out")


def check_computed(result: object) -> None:
    """Raise if `result` is a `LazyPartition`, told by its attributes to avoid an import cycle."""
    if hasattr(result, "compute") and hasattr(result, "transformation"):
        remedy = "pass result.compute(), or one row as result.row(i)"
        raise input_error("result is lazy", remedy, TypeError)


def check_partition(result: object) -> None:
    """Raise unless it is a `Partition`, with advice for a lazy result or a `ManyTests`."""
    check_computed(result)
    if hasattr(result, "n_singular"):
        remedy = "pass one of them, as result.row(i)"
        raise input_error("result holds many tests", remedy, TypeError)
    if not isinstance(result, Partition):
        raise TypeError(
            "result must come from partition, hotelling, manova, mahalanobis or discriminant, "
            f"not be a {type(result).__name__}"
        )


def check_in_sample_bound(result: Partition) -> None:
    """Raise if a distance is larger than is possible for a row of the reference itself."""
    null = result._null
    if null and np.any(result.statistic > max_in_sample_distance(null.factor)):
        conflict = (
            f", but x has a distance above {1 / null.factor:.5g}, "
            f"the most that one of {result._spec.sizes[0]:,} rows can have"
        )
        raise input_error((Option("in_sample", True), conflict))


def check_out(out: Any, rows: Table) -> None:
    """Raise unless `out` is an array that can safely receive the contributions of these rows."""
    shape = rows.values.shape[1:] if rows.single else rows.values.shape
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray | np.matrix):
        problem = _OUT, f" must be a NumPy array or memory map, not a {type(out).__name__}"
        raise input_error(problem, kind=TypeError)
    if out.dtype.kind != "f" or out.itemsize not in (4, 8):
        raise input_error((_OUT, f" must be float64 or float32, not {out.dtype}"), kind=TypeError)
    if out.shape != shape:
        raise input_error((_OUT, f" must have the shape {shape}, not {out.shape}"))
    if not out.flags.writeable:
        raise input_error((_OUT, " is read-only"))
    if out.size and any(step == 0 and n > 1 for step, n in zip(out.strides, shape, strict=True)):
        raise input_error((_OUT, " repeats its entries, as a broadcast array does"))
    check_no_overlap(out, rows)


def check_no_overlap(out: NDArray[Any], table: Table) -> None:
    """Raise if `out` and the table share memory, or are maps of the same part of a file."""
    maps = _memory_map(out), _memory_map(table.values)
    if maps[0] is not None and maps[1] is not None and maps[0] is not maps[1]:
        first, second = sorted(maps, key=lambda memory_map: memory_map.offset)
        is_same_file = _is_same_file(first.filename, second.filename)
        overlaps = is_same_file and first.offset + first.nbytes > second.offset
    else:
        overlaps = np.shares_memory(out, table.values)
    if overlaps:
        problem = _OUT, f" must not share memory, or a part of a file, with {table.argument}"
        raise input_error(problem)


def _is_same_file(a: Any, b: Any) -> bool:
    try:
        return os.path.samefile(a, b)
    except (OSError, TypeError):  # removed since, or never named
        return a is not None and a == b


def _memory_map(array: Any) -> Any:
    """Return the whole memory map that an array is a view of, or None."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) else None
