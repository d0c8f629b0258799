"""The corr-max components of rows with missing cells. A SIMD lane is a row.

A missing variable becomes a row and column of the identity, with a zero in the vector, so every
row has a matrix of the same order. None has an eigenvalue below those of the whole matrix.
"""

from libc.math cimport isnan

from qfcore._ext.common cimport (
    BATCH,
    RULES,
    Arena,
    Kernels,
    Rule,
    allocate,
    bytes_counted,
    n_parts,
    release,
    take,
)
from qfcore._ext.rational cimport inverse_root_rule
from qfcore._ext.simd cimport active_kernels
from qfcore._ext.stacks cimport Lanes, new_lanes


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
    cdef double* seen = take(&arena, p * BATCH)
    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        lanes = new_lanes(&arena, p)
        seen = take(&arena, p * BATCH)
        inverse_root_rule(min(0.9 * smallest_eigenvalue, 0.5), p, &rules[0])
        rules[1] = rules[0]
        for part in range(n_parts(n, BATCH)):
            first = part * BATCH
            for lane in range(BATCH):
                for j in range(p):
                    value = z[min(first + lane, n - 1), j]
                    seen[j * BATCH + lane] = not isnan(value)
                    lanes.u[j * BATCH + lane] = 0 if isnan(value) else value
            mask(p, &corr[0, 0], seen, lanes.cov)
            kernels.reduce(p, lanes.cov, lanes.zeros, lanes.zeros, rules, lanes.reduced,
                           certified, lanes.work)
            kernels.solve(p, lanes.reduced, rules, NULL, lanes.u, lanes.w, lanes.work)
            for lane in range(min(n - first, BATCH)):
                sound &= certified[lane]
                for j in range(p):
                    z[first + lane, j] = lanes.w[j * BATCH + lane] * seen[j * BATCH + lane]
        release(arena.memory)
    return sound
