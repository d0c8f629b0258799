"""core/culprits.pxi, on arrays."""

from qfcore._ext.core cimport core
from qfcore._ext.core.common cimport Arena
from qfcore._ext.core.core cimport Inquiry, Removals, explain, new_removals
from qfcore._ext.arrays cimport allocate_arena, release


STRONG, WEAK, ALIKE, MARGIN = core.STRONG, core.WEAK, core.ALIKE, core.MARGIN


def select(
    const double[:, :, ::1] z,
    const double[:, ::1] matrix,
    const double[::1] diagonal,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] members,
    const double[:, ::1] bounds,
    double margin,
    double alike,
    Py_ssize_t deepest,
    Py_ssize_t[:, :, ::1] groups,
    double[:, :, ::1] expected,
    double[::1] rests,
):
    """Explain each row of standardised deviations, which is a stack of vectors.

    bounds    [4][p + 2]: limits, which end in the largest; medians; strong and weak falls
    deepest   the most columns that can be removed, missing ones among them
    groups, expected   [row][choice][itself, its twin]; places that are not needed stay as they are

    A low-rank P must have no part in the missing cells.
    """
    cdef Inquiry m
    cdef Py_ssize_t i
    m.q, m.p, m.n_groups, m.most = z.shape[1], z.shape[2], starts.shape[0] - 1, groups.shape[1]
    m.matrix, m.starts, m.members = &matrix[0, 0], &starts[0], &members[0]
    m.diagonal, m.rank, m.widest = NULL, 0, 1
    if diagonal is not None:
        m.diagonal, m.rank = &diagonal[0], matrix.shape[1]
    for i in range(m.n_groups):
        m.widest = max(m.widest, starts[i + 1] - starts[i])
    m.limits, m.medians = &bounds[0, 0], &bounds[1, 0]
    m.strong, m.weak, m.margin, m.alike = &bounds[2, 0], &bounds[3, 0], margin, alike
    cdef Arena arena = Arena(NULL, 0)
    cdef Removals s = new_removals(&arena, &m, deepest)
    allocate_arena(&arena)
    with nogil:
        s = new_removals(&arena, &m, deepest)
        for i in range(z.shape[0]):
            rests[i] = explain(&m, &s, &z[i, 0, 0], &groups[i, 0, 0], &expected[i, 0, 0])
        release(arena.memory)
