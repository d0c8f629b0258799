"""Sums of products, added up a part at a time and on all cores. The core does every merge."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.messages import input_error
from qfcore._base.types import Floats, Mask
from qfcore._ext.moments import Summary
from qfcore._samples.linalg.precision import ROUNDING, rounding_noise
from qfcore._samples.tables.arrays import coarser_precision
from qfcore._samples.tables.table import NAN_ADVICE, Table

SEGMENT_COST = 2**24  # the least work, in about n p² operations, that is worth a thread


class MomentAccumulator:
    """The running sums of the rows so far, and how much rounding they carry."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.precision: Floats | None = None  # as in a table
        self.noise: Floats | None = None  # rounding that the size of the values does not show
        self.empty_columns: Mask | bool = True  # for an error; kept only while no row is complete

    def merge(self, other: "MomentAccumulator") -> None:
        self.summary.merge(other.summary)
        self.precision = coarser_precision(self.precision, other.precision)
        self.noise = coarser_precision(self.noise, other.noise)
        self.empty_columns = self.empty_columns & other.empty_columns

    def finish(self, table: Table) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Return the mean, its rounding error, the covariance, and the sd that rounding could give.

        A column that is constant up to float64's rounding gets a variance of exactly zero.
        `table` names the variables. If it has the rows, they tell rare changes from rounding.
        """
        out = np.empty((table.p + 2, table.p))
        status, j = self.summary.finish(None, out)
        if status:
            refuse_variance(table.variables[j], table.argument, out[2 + j, j])
        mean, remainder, cov = out[0], out[1], out[2:]
        noise = rounding_noise(mean, cov, self.precision)
        if noise is not None and len(table.values):
            # A rare but real change has as little variance as rounding, but a wider range.
            for j in np.flatnonzero(np.sqrt(cov.diagonal()) <= noise).tolist():
                column = table.values[:, j]
                if float(np.nanmax(column)) - float(np.nanmin(column)) > 8 * noise[j]:
                    noise[j] = 0
        return mean, remainder, cov, coarser_precision(noise, self.noise)


def new_summary(p: int) -> Summary:
    """Return the core's empty sums for p variables, if there is memory for them."""
    require_memory(32 * p * p, f"the covariance matrix of {p:,} variables")
    return Summary(p)


def merge_accumulators(*parts: MomentAccumulator) -> MomentAccumulator:
    """Return a new accumulator of all the parts, which have the same variables in one order."""
    total = MomentAccumulator(new_summary(parts[0].summary.p))
    for part in parts:
        total.merge(part)
    return total


def accumulate_rows(table: Table, omit: bool) -> MomentAccumulator:
    """Sum the rows of a table. Incomplete ones are left out if `omit`, and else refused."""

    def add(summary: Summary, start: int, stop: int) -> None:
        for _, rows in table.float_blocks(start, stop):
            summary.add(rows, omit)

    accumulator = MomentAccumulator(_sum_in_segments(table.values, add))
    if not accumulator.summary.finite:
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    accumulator.precision = table.precision
    accumulator.empty_columns = False if accumulator.summary.n else table.empty_columns()
    return accumulator


def accumulate_differences(first: Table, second: Table, omit: bool) -> MomentAccumulator:
    """Sum the differences of two tables, whose rows and variables are in the same order."""
    for table in (first, second):
        table.check_finite(allow_nan=omit, nan_advice=NAN_ADVICE)
    n, p = first.values.shape
    accumulator = MomentAccumulator(new_summary(p))
    largest, norm = np.zeros((2, p))  # of the values in each column
    precision = coarser_precision(first.precision, second.precision)
    pieces = zip(
        first.float_blocks(0, n, small=True), second.float_blocks(0, n, small=True), strict=True
    )
    for (_, a), (_, b) in pieces:
        with np.errstate(over="ignore"):  # reported as a variance that is too large
            accumulator.summary.add(a - b, omit)
        sizes = np.maximum(np.abs(a), np.abs(b))
        complete = sizes[~np.isnan(sizes).any(axis=1)] if omit else sizes
        largest = np.maximum(largest, complete.max(axis=0, initial=0))
        if precision is not None:
            norm = np.hypot(norm, np.hypot.reduce(complete, axis=0, initial=0))
    n_used = accumulator.summary.n
    # A difference carries the rounding of what was subtracted.
    accumulator.noise = ROUNDING * largest
    if precision is not None:
        accumulator.noise = np.maximum(accumulator.noise, precision * norm / math.sqrt(n_used or 1))
    accumulator.empty_columns = False if n_used else first.empty_columns() | second.empty_columns()
    return accumulator


def weighted_moments(x: Floats, weights: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean, and the covariance with the total weight as its divisor.

    `origin` is subtracted first, to save digits: any point amid the rows that carry the weight.
    """
    out = np.empty((len(origin) + 1, len(origin)))
    total = _sum_in_segments(x, lambda part, a, b: part.add_weighted(x[a:b], weights[a:b], origin))
    total.weighted(out)
    mean, cov = origin + out[0], out[1:]
    # A block's sum leaves rounding in proportion to the distance from `origin`.
    constant = np.sqrt(cov.diagonal()) <= ROUNDING * (np.abs(mean) + 64 * np.abs(out[0]))
    if constant.any():
        cov[constant] = cov[:, constant] = 0
    return mean, cov


def _sum_in_segments(values: Floats, add: Callable[[Summary, int, int], None]) -> Summary:
    """Call ``add(summary, start, stop)`` on segments of the rows in parallel, and merge them."""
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


def refuse_variance(name: str, argument: str, scale: float) -> NoReturn:
    """Raise for a column whose variance underflows (if its `scale` is below 1) or overflows."""
    fault = "small" if scale < 1 else "large"
    problem = f"the variance of {name!r} in {argument} is too {fault} for double precision"
    raise input_error(problem, "rescale that column")
