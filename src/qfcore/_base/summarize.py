"""The mean and covariance of a table, on all cores."""

import numpy as np

from qfcore._base.convert import Floats, Names, is_native
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.names import default_names
from qfcore._base.parallel import run_blocks
from qfcore._ext.moments import Summary, rounding

ROUNDING = rounding()

NAN_ADVICE = "; pass nan_policy='omit' to leave out such rows"


def summarize(table: Table, magnitude: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean, and the covariance with divisor n - 1 (zero for a single row).

    A column that is constant up to rounding gets a variance of exactly zero. Its rounding
    is judged from `magnitude`, which is by default its mean.
    """
    out = finished(summary_of(table), table.argument, table.names, magnitude)
    return out[0], out[2:]


def new_summary(p: int) -> Summary:
    require_memory(32 * p * p, f"the covariance matrix of {p:,} variables")
    return Summary(p)


def summary_of(table: Table, omit: bool = False) -> Summary:
    n, p = table.values.shape
    summary = new_summary(p)
    # Enough work in a segment to be worth a thread, and few enough for their sums to be small.
    n_segments = min(n * (p + 8) ** 2 // 2**24, 64 + n // 2**20, 2**20 // (p * (p + 256)) + 2)
    if n_segments > 1:
        size = -(-n // n_segments)
        parts = [Summary(p) for _ in range(0, n, size)]
        run_blocks(lambda a, b: _add(parts[a // size], table, a, b, omit), n, size)
        for part in parts:
            summary.merge(part)
    elif is_native(table.values):
        summary.add(table.values, omit)
    else:
        _add(summary, table, 0, n, omit)
    if not summary.finite:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    return summary


def _add(summary: Summary, table: Table, start: int, stop: int, omit: bool) -> None:
    for _, rows in table.pieces(start, stop):
        summary.add(rows, omit)


def finished(
    summary: Summary, argument: str, names: Names | None, magnitude: Floats | None = None
) -> Floats:
    """Rows: the mean, what rounding took from it, then the covariance."""
    p = summary.p
    out = np.empty((p + 2, p))
    status, j = summary.finish(magnitude, out)
    if status:
        raise ValueError(
            f"the variance of {(names or default_names(p))[j]!r} in {argument} is too "
            f"{'small' if out[2 + j, j] < 1 else 'large'} for double precision; rescale that column"
        )
    return out
