"""Python's entry to core/stacks.pxi, which runs many small tests at once."""

from libc.stdint cimport uint8_t

from qfcore._ext.core cimport core
from qfcore._ext.core.common cimport BATCH, MAX_P_IN_LANES, Arena, n_parts
from qfcore._ext.arrays cimport allocate_arena, release, table_of

from enum import IntEnum

MAX_VARIABLES = MAX_P_IN_LANES


class Outcome(IntEnum):
    FALLBACK = core.FALLBACK
    DONE = core.DONE
    SINGULAR = core.SINGULAR


def run_tests(
    samples, scored, const double[:, ::1] rounding, const double[::1] abs_rounding,
    const double[::1] mu, const double[:, ::1] rotation, bint pooled, Py_ssize_t min_rows,
    double[:, ::1] w, double[::1] statistic, double[::1] scale, double[::1] df,
    Py_ssize_t[:, ::1] sizes, uint8_t[::1] outcomes,
):
    """Run every test, and fill the last six arrays. `df` is that of the covariance.

    Each sample is its rows, their bounds, and whether to omit incomplete ones. `scored` is rows
    and bounds, or None for T².
    """
    cdef const double[:, :] rows
    cdef const Py_ssize_t[::1] bounds
    cdef Py_ssize_t n = outcomes.shape[0], p = mu.shape[0], part, first, count, lane, g
    cdef core.TestStack t
    cdef core.TestBatch b
    t.p, t.n_samples, t.min_rows, t.pooled = p, len(samples), min_rows, pooled
    t.rounding, t.abs_rounding, t.mu = &rounding[0, 0], &abs_rounding[0], &mu[0]
    t.rotation, t.is_distance = NULL, scored is not None
    if rotation is not None:
        t.rotation = &rotation[0, 0]
    for g, (rows, bounds, omit) in enumerate(samples):
        t.tables[g], t.bounds[g], t.omit[g] = table_of(rows), &bounds[0], omit
    if t.is_distance:
        rows, bounds = scored
        t.tables[<int>core.SCORED], t.bounds[<int>core.SCORED] = table_of(rows), &bounds[0]

    cdef Arena arena = Arena(NULL, 0)
    core.lay_out_batch(&b, &arena, &t)
    allocate_arena(&arena)
    with nogil:
        core.lay_out_batch(&b, &arena, &t)
        core.start_tests(&t, &b)
        for part in range(n_parts(n, BATCH)):
            first = part * BATCH
            count = min(n - first, BATCH)
            core.reduce_tests(&t, &b, first, count, &df[first])
            if t.is_distance:
                core.score_rows(&t, &b, first, count, &w[0, 0], &statistic[0])
            else:
                core.test_means(&t, &b, count, &w[first, 0], &statistic[first], &scale[first])
            for lane in range(count):
                outcomes[first + lane] = b.outcome[lane]
                for g in range(t.n_samples):
                    sizes[first + lane, g] = <Py_ssize_t>b.n[g][lane]
        release(arena.memory)
