"""P-values of many rows from one distribution, at a small part of SciPy's cost for each.

The log of the tail is smooth in the root of the statistic, so short polynomials through SciPy's
values give it to rounding. Each is checked, and SciPy itself answers wherever none is good.
"""

from collections.abc import Callable

import numpy as np

from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats
from qfcore._ext.tails import TERMS, interpolate

LEAST_TABULATED = 2**15  # fewer would not repay the table

_PIECES = 768
_TOLERANCE = 2e-13
_BLOCK = 2**15


def tabulated(tail: Callable[[Floats], Floats], statistic: Floats, reach: float) -> Floats:
    """`tail` of a vector. The table runs from 0 to `reach`."""
    step, out = reach**0.5 / _PIECES, np.empty(len(statistic))
    table = _polynomials(tail, step)

    def work(start: int, stop: int) -> None:
        own, found = np.ascontiguousarray(statistic[start:stop], float), out[start:stop]
        interpolate(table, step, own, found)
        if len(rest := np.flatnonzero(np.isnan(found))):
            found[rest] = tail(own[rest])

    run_blocks(work, len(statistic), _BLOCK)
    return out


def _polynomials(tail: Callable[[Floats], Floats], step: float) -> Floats:
    # Between Chebyshev's nodes the error is as large as at the ends, where it is checked.
    nodes, ends = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2, np.array([-0.5, 0.5])
    roots = step * (np.arange(_PIECES)[:, None] + 0.5 + np.r_[nodes, ends])
    with np.errstate(all="ignore"):
        logs = np.log(tail(roots**2))
        changes = logs - logs[:, :1]
        table = np.einsum("ij,kj->ki", np.linalg.inv(np.vander(nodes)), changes[:, :TERMS])
        errors = np.einsum("ij,kj->ki", np.vander(ends, TERMS), table) - changes[:, TERMS:]
    table[:, -1] += logs[:, 0]
    table[~(np.abs(errors) < _TOLERANCE).all(axis=1)] = np.nan
    return np.ascontiguousarray(table)
