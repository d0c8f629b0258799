"""The corr-max components of rows with missing cells. A SIMD lane is a row.

A missing variable becomes a row and column of the identity, with a zero in the vector, so every
row has a matrix of the same order. None has an eigenvalue below those of the whole matrix.
"""

from libc.math cimport isnan
from libc.string cimport memset

from qfcore._ext.common cimport (
    BATCH,
    RULES,
    Arena,
    Kernels,
    Rule,
    allocate,
    bytes_counted,
    n_parts,
    reduced_size,
    release,
    solve_size,
    take,
    triangle,
)
from qfcore._ext.rational cimport inverse_root_rule
from qfcore._ext.simd cimport active_kernels


cdef struct Lanes:
    double* zeros
    double* seen
    double* corr
    double* reduced
    double* u
    double* w
    double* work


cdef Lanes new_lanes(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Lanes lanes
    lanes.zeros, lanes.seen = take(arena, p * BATCH), take(arena, p * BATCH)
    lanes.corr = take(arena, triangle(p) * BATCH)
    lanes.reduced = take(arena, reduced_size(p) * BATCH)
    lanes.u, lanes.w = take(arena, p * BATCH), take(arena, p * BATCH)
    lanes.work = take(arena, solve_size(p))
    return lanes


cdef void mask(Py_ssize_t p, const double* corr, const double* seen, double* out) noexcept nogil:
    cdef Py_ssize_t i, j, lane
    cdef double row[BATCH]
    cdef double value
    for i in range(p):
        for lane in range(BATCH):
            row[lane] = seen[i * BATCH + lane]
        for j in range(i):
            value = corr[i * p + j]
            for lane in range(BATCH):
                out[lane] = value * row[lane] * seen[j * BATCH + lane]
            out += BATCH
        for lane in range(BATCH):
            out[lane] = 1
        out += BATCH


def transform(const double[:, ::1] corr, double smallest_eigenvalue, double[:, ::1] z):
    """Replace each standardised row by R^(-1/2) z on its own cells, and zero in the others.

    Return whether every row was certified. If not, `z` holds nothing of use.
    """
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t n = z.shape[0], p = z.shape[1], part, first, lane, j
    cdef Rule rules[RULES]
    cdef int certified[BATCH]
    cdef bint sound = True
    cdef double value
    cdef Arena arena = Arena(NULL, 0)
    cdef Lanes lanes = new_lanes(&arena, p)
    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        lanes = new_lanes(&arena, p)
        memset(lanes.zeros, 0, p * BATCH * sizeof(double))
        inverse_root_rule(min(0.9 * smallest_eigenvalue, 0.5), p, &rules[0])
        rules[1] = rules[0]
        for part in range(n_parts(n, BATCH)):
            first = part * BATCH
            for lane in range(BATCH):
                for j in range(p):
                    value = z[min(first + lane, n - 1), j]
                    lanes.seen[j * BATCH + lane] = not isnan(value)
                    lanes.u[j * BATCH + lane] = 0 if isnan(value) else value
            mask(p, &corr[0, 0], lanes.seen, lanes.corr)
            kernels.reduce(p, lanes.corr, lanes.zeros, lanes.zeros, rules, lanes.reduced,
                           certified, lanes.work)
            kernels.solve(p, lanes.reduced, rules, NULL, lanes.u, lanes.w, lanes.work)
            for lane in range(min(n - first, BATCH)):
                sound &= certified[lane]
                for j in range(p):
                    z[first + lane, j] = lanes.w[j * BATCH + lane] * lanes.seen[j * BATCH + lane]
        release(arena.memory)
    return sound
