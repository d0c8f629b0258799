"""The distances of many small groups from their own means, in parallel Numba code.

Run with: python groups.py
"""

import ctypes
from ctypes import c_char_p, c_double, c_int
from ctypes import c_ssize_t as size
from ctypes import c_void_p as pointer
from typing import Any

import numba
import numpy as np
from numba.extending import get_cython_function_address


def bind(name: str, returns: Any, *arguments: Any) -> Any:
    address = get_cython_function_address("qfcore.capi", name)
    return ctypes.CFUNCTYPE(returns, *arguments)(address)


TABLE, WORK = (pointer, size, size), (pointer, size)
status_text = bind("qf_status_text", c_char_p, c_int)
moments = bind("qf_moments", c_int, size, size, *TABLE, pointer, pointer, *WORK)
corr_max = bind("qf_corr_max", c_int, size, *TABLE, pointer, pointer, pointer, *WORK)
partition = bind(
    "qf_partition", c_int, size, size, *TABLE, pointer, pointer, c_double, pointer, pointer, *WORK
)


@numba.njit(parallel=True)
def _score(
    groups: np.ndarray, means: np.ndarray, matrices: np.ndarray, out: np.ndarray
) -> np.ndarray:
    # A pointer does not keep its array alive, and Numba frees a local one after its last
    # mention. So every array that qfcore sees belongs to the caller.
    k, n, p = groups.shape
    statuses = np.empty(k, np.intc)
    for g in numba.prange(k):
        x, mean = groups[g].ctypes.data, means[g].ctypes.data
        cov, matrix = matrices[g, 0].ctypes.data, matrices[g, 1].ctypes.data
        # With 0 for the workspace, each call makes its own.
        statuses[g] = (
            moments(n, p, x, p, 1, mean, cov, 0, 0)
            or corr_max(p, cov, p, 1, 0, matrix, 0, 0, 0)
            or partition(n, p, x, p, 1, mean, matrix, 1.0, out[g].ctypes.data, 0, 0, 0)
        )
    return statuses


def contributions(groups: np.ndarray) -> np.ndarray:
    """`groups` and the result are groups x rows x variables."""
    groups = np.ascontiguousarray(groups, dtype=float)
    k, _, p = groups.shape
    out = np.empty(groups.shape)
    statuses = _score(groups, np.empty((k, p)), np.empty((k, 2, p, p)), out)
    if statuses.any():
        g = np.flatnonzero(statuses)[0]
        raise ValueError(f"in group {g}, {status_text(statuses[g]).decode()}")
    return out


if __name__ == "__main__":
    found = contributions(np.random.default_rng(1).normal(size=(10_000, 30, 4)))
    print("Mean contribution of each variable:", found.mean(axis=(0, 1)).round(3))
