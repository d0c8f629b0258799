"""core/stacks.pxi, on arrays."""

from libc.stdint cimport uint8_t

from qfcore._ext.core cimport core
from qfcore._ext.core.common cimport BATCH, MOST_IN_LANES, Arena, n_parts
from qfcore._ext.core.core cimport (
    SCORED,
    Batch,
    Tests,
    lay_out_batch,
    reduce_tests,
    score_rows,
    start_tests,
    test_means,
)
from qfcore._ext.arrays cimport allocate_arena, release, table_of

from enum import IntEnum

MOST_VARIABLES = MOST_IN_LANES


class Outcome(IntEnum):
    DOUBTFUL = core.DOUBTFUL
    DONE = core.DONE
    SINGULAR = core.SINGULAR


def answer(
    samples, scored, const double[:, ::1] rounding, const double[::1] carried,
    const double[::1] mu, const double[:, ::1] rotation, bint pooled, Py_ssize_t least_rows,
    double[:, ::1] w, double[::1] statistic, double[::1] scale, double[::1] df,
    Py_ssize_t[:, ::1] sizes, uint8_t[::1] outcomes,
):
    """Fill the last six. `df` is that of the covariance.

    Each sample is its rows, their bounds, and whether to omit incomplete ones. `scored` is rows
    and bounds, or None for T².
    """
    cdef const double[:, :] rows
    cdef const Py_ssize_t[::1] bounds
    cdef Py_ssize_t n = outcomes.shape[0], p = mu.shape[0], part, first, count, lane, g
    cdef Tests t
    cdef Batch b
    t.p, t.n_samples, t.least_rows, t.pooled = p, len(samples), least_rows, pooled
    t.rounding, t.carried, t.mu = &rounding[0, 0], &carried[0], &mu[0]
    t.rotation, t.is_distance = NULL, scored is not None
    if rotation is not None:
        t.rotation = &rotation[0, 0]
    for g, (rows, bounds, omit) in enumerate(samples):
        t.tables[g], t.bounds[g], t.omit[g] = table_of(rows), &bounds[0], omit
    if t.is_distance:
        rows, bounds = scored
        t.tables[<int>SCORED], t.bounds[<int>SCORED] = table_of(rows), &bounds[0]

    cdef Arena arena = Arena(NULL, 0)
    lay_out_batch(&b, &arena, &t)
    allocate_arena(&arena)
    with nogil:
        lay_out_batch(&b, &arena, &t)
        start_tests(&t, &b)
        for part in range(n_parts(n, BATCH)):
            first = part * BATCH
            count = min(n - first, BATCH)
            reduce_tests(&t, &b, first, count, &df[first])
            if t.is_distance:
                score_rows(&t, &b, first, count, &w[0, 0], &statistic[0])
            else:
                test_means(&t, &b, count, &w[first, 0], &statistic[first], &scale[first])
            for lane in range(count):
                outcomes[first + lane] = b.outcome[lane]
                for g in range(t.n_samples):
                    sizes[first + lane, g] = <Py_ssize_t>b.n[g][lane]
        release(arena.memory)
