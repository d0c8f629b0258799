"""The mean and covariance of a table, on all cores."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from qfcore._base.convert import Floats, Names, is_native
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.names import default_names
from qfcore._base.parallel import run_blocks
from qfcore._ext.moments import Summary, rounding
from qfcore._ext.moments import summarize as summarize_whole

ROUNDING = rounding()

_SEGMENT_COST = 2**24

NAN_ADVICE = "; pass nan_policy='omit' to leave out such rows"


def summarize(table: Table, magnitude: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean, and the covariance with divisor n - 1 (zero for a single row).

    A column that is constant up to rounding gets a variance of exactly zero. Its rounding
    is judged from `magnitude`, which is by default its mean.
    """
    n, p = table.values.shape
    if (
        n * (p + 8) ** 2 < _SEGMENT_COST
        and p < 256
        and magnitude is None
        and is_native(table.values)
    ):
        out = np.empty((p + 1, p))
        if not summarize_whole(table.values, out):  # or else the long way explains
            return out[0], out[1:]
    out = finished(summary_of(table), table.argument, table.names, magnitude)
    return out[0], out[2:]


def new_summary(p: int) -> Summary:
    require_memory(32 * p * p, f"the covariance matrix of {p:,} variables")
    return Summary(p)


def summary_of(table: Table, omit: bool = False) -> Summary:
    summary = _in_segments(table.values, lambda part, a, b: _add(part, table, a, b, omit))
    if not summary.finite:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    return summary


def weighted_moments(x: Floats, weights: Floats, near: Floats) -> tuple[Floats, Floats]:
    """The mean, and the covariance with the total weight as its divisor.

    `near` is any point among the rows that carry the weight.
    """
    out = np.empty((len(near) + 1, len(near)))
    _in_segments(x, lambda part, a, b: part.add_weighted(x[a:b], weights[a:b], near)).weighted(out)
    mean, cov = near + out[0], out[1:]
    # A block's sum leaves rounding in proportion to the distance from `near`.
    constant = np.sqrt(cov.diagonal()) <= ROUNDING * (np.abs(mean) + 64 * np.abs(out[0]))
    if constant.any():
        cov[constant] = cov[:, constant] = 0
    return mean, cov


def _in_segments(values: Floats, add: Callable[[Summary, int, int], None]) -> Summary:
    n, p = values.shape
    summary = new_summary(p)
    # Enough work in a segment to be worth a thread, and few enough for their sums to be small.
    n_segments = min(
        n * (p + 8) ** 2 // _SEGMENT_COST, 64 + n // 2**20, 2**20 // (p * (p + 256)) + 2
    )
    if n_segments < 2:
        add(summary, 0, n)
        return summary
    size = -(-n // n_segments)
    parts = [Summary(p) for _ in range(0, n, size)]
    run_blocks(lambda a, b: add(parts[a // size], a, b), n, size)
    for part in parts:
        summary.merge(part)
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
        refuse_variance((names or default_names(p))[j], argument, out[2 + j, j])
    return out


def refuse_variance(name: str, argument: str, spread: float) -> NoReturn:
    raise ValueError(
        f"the variance of {name!r} in {argument} is too "
        f"{'small' if spread < 1 else 'large'} for double precision; rescale that column"
    )
