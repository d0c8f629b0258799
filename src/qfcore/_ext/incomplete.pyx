"""core/incomplete.pxi, on arrays."""

from qfcore._ext.core.common cimport BATCH, Arena, n_parts
from qfcore._ext.core.core cimport Gaps, lay_out_gaps, start_gaps, transform_gaps
from qfcore._ext.arrays cimport allocate_arena, release


def transform(const double[:, ::1] corr, double smallest_eigenvalue, double[:, ::1] z):
    """Replace each standardised row by R^(-1/2) z on its own cells, and zero in the others.

    Return whether every row was certified. If not, `z` holds nothing of use.
    """
    cdef Py_ssize_t n = z.shape[0], p = z.shape[1], part, count, lane
    cdef bint sound = True
    cdef Arena arena = Arena(NULL, 0)
    cdef Gaps gaps
    lay_out_gaps(&gaps, &arena, p)
    allocate_arena(&arena)
    with nogil:
        lay_out_gaps(&gaps, &arena, p)
        start_gaps(&gaps, &corr[0, 0], smallest_eigenvalue)
        for part in range(n_parts(n, BATCH)):
            count = min(n - part * BATCH, BATCH)
            transform_gaps(&gaps, count, &z[part * BATCH, 0])
            for lane in range(count):
                sound &= gaps.certified[lane]
        release(arena.memory)
    return sound
