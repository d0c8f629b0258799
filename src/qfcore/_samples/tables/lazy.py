"""Inspecting, splitting and computing Dask arrays and data frames."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import input_error
from qfcore._samples.tables.table import shape_error


def is_lazy(value: Any) -> bool:
    """Return whether a value is a Dask array, data frame or series."""
    return hasattr(type(value), "__dask_graph__") and hasattr(value, "_meta")


def is_dask_frame(value: Any) -> bool:
    """Return whether a Dask collection is a data frame or series, and not an array."""
    return not hasattr(value, "chunks") or hasattr(value, "divisions")


def with_whole_rows(value: Any, argument: str) -> Any:
    """Return a frame as it is, and an array as rows by variables, each row in one chunk."""
    if is_dask_frame(value):
        return value
    if value.dtype.names:
        remedy = "make it a Dask data frame"
        raise input_error(f"{argument} is a Dask array of records", remedy, TypeError)
    if value.ndim == 1:
        return value[:, None]
    if value.ndim != 2:
        raise shape_error(argument, value.shape)
    if np.isnan(value.shape[1]):
        remedy = "call compute_chunk_sizes()"
        raise input_error(f"{argument} has an unknown number of columns", remedy)
    return value.rechunk({1: -1}) if value.numblocks[1] > 1 else value


def delayed_chunks(value: Any, argument: str) -> list[Any]:
    """Return a delayed object for each chunk of rows."""
    if is_dask_frame(value):
        # Full optimisation would fuse partitions, and differently for each use of the frame.
        return list(value.simplify().to_delayed(optimize_graph=False))
    return list(with_whole_rows(value, argument).to_delayed().ravel())


def compute_whole(value: Any, argument: str, **options: object) -> Any:
    """Compute a whole collection, if it fits: its chunks are held twice as they are joined."""
    if getattr(value, "ndim", 0):
        if is_dask_frame(value):
            shape = len(value), *value._meta.shape[1:]
        else:
            shape = (value.copy().compute_chunk_sizes() if np.isnan(value.size) else value).shape
        require_memory(16 * math.prod(shape), f"holding all the rows of {argument}")
    return value.compute(**options)


def dask_task(function: Callable[..., Any], name: str, *bound: Any) -> Any:
    """Return a delayed `function` with `bound` as its first arguments, keyed by them and `name`."""
    from dask.base import tokenize
    from dask.delayed import delayed

    return delayed(partial(function, *bound), f"qfcore-{name}-{tokenize(*bound)}")
