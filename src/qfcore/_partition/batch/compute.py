"""The numbers of many tests.

Plain tests go through the kernel in blocks. Whatever that cannot vouch for is asked alone, by the
code for one test, so that both judge rank alike and give the same errors.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, thread_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask
from qfcore._ext.stacks import MAX_VARIABLES, Outcome, run_tests
from qfcore._partition.batch.batch import Batch
from qfcore._partition.null_distribution import distance_null, farthest_own_row, t_squared
from qfcore._samples.design.design import Codes
from qfcore._samples.linalg.precision import ROUNDING, unit_of

_BLOCK_CELLS = 2**19


@saved_as("answers")
class Answers(NamedTuple):
    """The first three have a row for each T², or for each scored row in the order of the tests."""

    components: Floats
    statistic: Floats
    pvalue: Floats  # only of tests that were asked alone; `factor` gives the others
    scale: Floats
    df: Floats
    factor: Floats  # of the null distribution; NaN for a test that was asked alone
    sizes: Codes
    n_omitted: Codes
    singular: Mask
    approximate: Mask
    in_sample: Mask

    def at(self, rows: Any, tests: Any) -> "Answers":
        return Answers(*[np.asarray(own)[rows if j < 3 else tests] for j, own in enumerate(self)])


def joined(parts: Iterable[Answers]) -> Answers:
    return Answers._make(map(np.concatenate, zip(*parts, strict=True)))


def answers_to(question: Batch) -> Answers:
    k, (names, rotation) = len(question.labels), question.components()
    starts = question.x.starts() if question.is_distance else np.arange(k + 1)
    n, p = int(starts[-1]), question.x.table.p
    lanes = 512 * p * p * thread_count() * (32 < p <= MAX_VARIABLES)
    require_memory(8 * n * (2 * p + 4) + 64 * k + lanes, f"{k:,} tests of {p:,} variables")
    found = Answers(
        np.empty((n, len(names))),
        np.empty(n),
        np.zeros(n),
        np.ones(k),
        np.full((k, 2), np.nan),
        np.full(k, np.nan),
        np.zeros((k, len(question.samples) - question.paired), np.intp),
        np.zeros(k, np.intp),
        np.zeros(k, bool),
        np.zeros(k, bool),
        np.zeros(k, bool),
    )
    is_plain = k and _suits_kernel(question)
    doubtful = _by_kernel(question, starts, rotation, found) if is_plain else np.ones(k, bool)
    left = np.flatnonzero(doubtful).tolist()

    def work(start: int, stop: int) -> None:
        for i in left[start:stop]:
            _answer_alone(question, i, slice(starts[i], starts[i + 1]), found)

    if left:
        with single_threaded_blas():
            # Small tests are mostly Python, which threads cannot share.
            run_blocks(work, len(left), 1 if p > MAX_VARIABLES else len(left))
    return found


def _by_kernel(question: Batch, starts: Codes, rotation: Floats | None, found: Answers) -> Mask:
    """Fill in what it can, and return the tests that it leaves."""
    (k, n_samples), p = found.sizes.shape, question.x.table.p
    rounding, df, outcomes = np.zeros((2, p)), np.empty(k), np.empty(k, np.uint8)
    for own, sample in zip(rounding, question.samples, strict=False):
        own[:] = np.maximum(unit_of(sample.table.precision), ROUNDING)
    mu = np.zeros(p) if question.mu is None else np.ascontiguousarray(question.mu)
    options = mu, rotation, question.equal_cov, p + n_samples + bool(question.in_sample)
    found.in_sample[:] = bool(question.in_sample)

    def work(start: int, stop: int) -> None:
        rows, tests = slice(starts[start], starts[stop]), slice(start, stop)
        samples = [(*own.block(start, stop), own.policy == "omit") for own in question.samples]
        scored, carried = (
            question.x.block(start, stop) if question.is_distance else None,
            np.zeros(p),
        )
        if question.paired:
            differences, largest = _differences(samples[0][0], samples[1][0])
            samples, carried = [(differences, *samples[0][1:])], rounding.sum(axis=0) * largest
        if scored and question.in_sample is None:
            found.in_sample[tests] = _same_rows(*scored, *samples[0][:2])
        out = found.components[rows], found.statistic[rows], found.scale[tests], df[tests]
        run_tests(
            samples, scored, rounding, carried, *options, *out, found.sizes[tests], outcomes[tests]
        )

    given = [own.starts() for own in question.splits]
    run_blocks(work, k, _block_size(p, 1 + sum(int(own[-1]) for own in given) // k))

    for bounds, used in zip(given[question.is_distance :], found.sizes.T, strict=False):
        found.n_omitted[:] += np.diff(bounds) - used
    found.singular[:], found.approximate[:] = outcomes == Outcome.SINGULAR, not question.equal_cov
    df[outcomes != Outcome.DONE] = np.nan
    _note_nulls(question, df, found)
    doubtful = outcomes == Outcome.FALLBACK
    if question.is_distance:
        tests = np.repeat(np.arange(k), np.diff(starts))
        most = np.where(found.in_sample, farthest_own_row(found.factor), np.finfo(float).max)[tests]
        is_odd = (found.statistic > most) | (np.isnan(found.statistic) & question.by_cells)
        doubtful[tests[is_odd]] = True
        doubtful |= found.df[:, 1] < 1
    return np.asarray(doubtful & ~found.singular)


def _block_size(p: int, n_rows: int) -> int:
    """Tests fill whole batches of 32 lanes, unless their rows cost far more than idle lanes do."""
    size = _BLOCK_CELLS // (p * (2 * p + n_rows))
    return size // 32 * 32 or min(32, max(size, 1 + 256 * p // n_rows))


def _note_nulls(question: Batch, df: Floats, found: Answers) -> None:
    """From the degrees of freedom of each covariance."""
    p = question.x.table.p
    for in_sample in False, True:
        if (own := (found.in_sample == in_sample) & ~np.isnan(df)).any():
            if question.is_distance:
                null: Any = distance_null(df + 1, p, in_sample)
            else:
                null = t_squared(p, df)
            for out, values in zip(
                (*found.df.T, found.factor), (*null.df, null.factor), strict=True
            ):
                np.copyto(out, values, where=own)


def _same_rows(x: Floats, bounds: Codes, y: Floats, others: Codes) -> Mask:
    """For each test, whether x has the rows of y, in any order."""
    same = np.diff(bounds) == np.diff(others)
    if not same.any() or (same.all() and x[:1].tolist() == y[:1].tolist() and np.array_equal(x, y)):
        return np.asarray(same)

    def checksums(rows: Floats, ends: Codes) -> Any:
        return np.diff(np.append(np.uint64(0), rows[:, 0].view(np.uint64).cumsum())[ends])

    same &= checksums(x, bounds) == checksums(y, others)
    for i in np.flatnonzero(same).tolist():
        a, b = x[bounds[i] : bounds[i + 1]], y[others[i] : others[i + 1]]
        same[i] = np.array_equal(a[np.lexsort(a.T)], b[np.lexsort(b.T)], equal_nan=True)
    return np.asarray(same)


def _differences(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """And the largest size of each variable, whose rounding they carry."""
    with np.errstate(over="ignore", invalid="ignore"):
        differences = x - y
    largest = np.fmax(*(np.fmax.reduce(np.abs(own), initial=0) for own in (x, y)))
    if np.isinf(largest).any():  # an infinity must not pass for a missing value
        differences[np.isinf(x) | np.isinf(y)] = np.inf
    return differences, largest


def _suits_kernel(question: Batch) -> bool:
    x, y = question.x, question.y
    if question.sets is not None or x.table.p > MAX_VARIABLES:
        return False
    if not all(own.is_plain for own in question.samples):
        return False
    if not (question.paired and y):
        return True
    if x.policy != y.policy or not np.array_equal(x.starts(), y.starts()):
        return False
    first, second = x.table.row_labels, y.table.row_labels
    if x.order is None or not (hasattr(first, "isin") and hasattr(second, "isin")):
        return True
    # Rows that share labels are paired by them.
    first, second = first[x.order], second[y.order]
    return bool(
        first.equals(second) or (first.nlevels == second.nlevels and not first.isin(second).any())
    )


def _answer_alone(question: Batch, i: int, rows: slice, found: Answers) -> None:
    found.factor[i] = found.pvalue[rows] = np.nan
    try:
        result = question.one(i)
    except SingularCovarianceError:
        sizes, omitted = zip(*question.sizes(i), strict=True)
        found.sizes[i] = min(sizes) if question.paired else sizes
        found.n_omitted[i] = max(omitted) if question.paired else sum(omitted)
        found.singular[i], found.df[i] = True, np.nan
        found.components[rows] = found.statistic[rows] = np.nan
        return
    found.components[rows], found.statistic[rows] = result.components, result.statistic
    found.scale[i], found.sizes[i] = result.scale, result._spec.sizes
    found.n_omitted[i], found.approximate[i] = result.n_omitted, result.approximate
    if null := result._null:
        found.pvalue[rows], found.df[i] = result.pvalue, null.df
