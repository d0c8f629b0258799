"""Sums of products, added up a part at a time and on all cores. The core does every merge."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, Mask
from qfcore._ext.moments import Summary
from qfcore._samples.linalg.precision import ROUNDING, noise_of
from qfcore._samples.tables.arrays import coarser
from qfcore._samples.tables.table import NAN_ADVICE, Table

SEGMENT_COST = 2**24


class MomentAccumulator:
    """The rows so far, and how much rounding they carry."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.precision: Floats | None = None  # as in a table
        self.noise: Floats | None = None  # that which their own size does not show
        self.empty: Mask | bool = True  # columns with no value; kept only while no row is complete

    def merge(self, other: "MomentAccumulator") -> None:
        self.summary.merge(other.summary)
        self.precision = coarser(self.precision, other.precision)
        self.noise = coarser(self.noise, other.noise)
        self.empty = self.empty & other.empty

    def finish(self, head: Table) -> tuple[Floats, Floats, Floats, Floats | None]:
        """The mean, what rounding took from it, the covariance, and the noise.

        A column that is constant up to float64's rounding gets a variance of exactly zero.
        """
        out = np.empty((head.p + 2, head.p))
        status, j = self.summary.finish(None, out)
        if status:
            refuse_variance(head.variables[j], head.argument, out[2 + j, j])
        mean, rest, cov = out[0], out[1], out[2:]
        noise = noise_of(mean, cov, self.precision)
        if noise is not None and len(head.values):
            # A rare but real change has as little variance as rounding, but a longer reach.
            for j in np.flatnonzero(np.sqrt(cov.diagonal()) <= noise).tolist():
                column = head.values[:, j]
                noise[j] *= float(np.nanmax(column)) - float(np.nanmin(column)) <= 8 * noise[j]
        return mean, rest, cov, coarser(noise, self.noise)


def new_summary(p: int) -> Summary:
    require_memory(32 * p * p, f"the covariance matrix of {p:,} variables")
    return Summary(p)


def merged(*parts: MomentAccumulator) -> MomentAccumulator:
    """Parts that have the same variables in the same order. They are left as they are."""
    total = MomentAccumulator(new_summary(parts[0].summary.p))
    for part in parts:
        total.merge(part)
    return total


def accumulate_rows(table: Table, omit: bool) -> MomentAccumulator:
    tally = MomentAccumulator(
        _in_segments(table.values, lambda part, a, b: _add(part, table, a, b, omit))
    )
    if not tally.summary.finite:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    tally.precision = table.precision
    tally.empty = tally.summary.n == 0 and table.empty_columns()
    return tally


def accumulate_differences(first: Table, second: Table, omit: bool) -> MomentAccumulator:
    """The tables have their rows and variables in the same order."""
    for table in (first, second):
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    n, p = first.values.shape
    tally, (largest, length) = MomentAccumulator(new_summary(p)), np.zeros((2, p))
    precision = coarser(first.precision, second.precision)
    pieces = zip(first.pieces(0, n, small=True), second.pieces(0, n, small=True), strict=True)
    for (_, a), (_, b) in pieces:
        with np.errstate(over="ignore"):  # reported as a variance that is too large
            tally.summary.add(a - b, omit)
        sizes = np.maximum(np.abs(a), np.abs(b))
        complete = sizes[~np.isnan(sizes).any(axis=1)] if omit else sizes
        largest = np.maximum(largest, complete.max(axis=0, initial=0))
        if precision is not None:
            length = np.hypot(length, np.hypot.reduce(complete, axis=0, initial=0))
    # A difference carries the rounding of what was subtracted.
    tally.noise = ROUNDING * largest
    if precision is not None:
        tally.noise = coarser(tally.noise, precision * length / math.sqrt(tally.summary.n or 1))
    tally.empty = tally.summary.n == 0 and first.empty_columns() | second.empty_columns()
    return tally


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
        n * (p + 8) ** 2 // SEGMENT_COST, 64 + n // 2**20, 2**20 // (p * (p + 256)) + 2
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


def refuse_variance(name: str, argument: str, spread: float) -> NoReturn:
    raise ValueError(
        f"the variance of {name!r} in {argument} is too "
        f"{'small' if spread < 1 else 'large'} for double precision; rescale that column"
    )
