"""A tail probability from a table of polynomials for its logarithm."""

from libc.math cimport NAN, exp, sqrt


cpdef enum:
    TERMS = 6


def interpolate(
    const double[:, ::1] table, double step, const double[::1] statistic, double[::1] out
):
    """Fill `out` with the tail probability of each statistic, or NaN beyond the table.

    Row k of the table is the polynomial for roots of the statistic from k to k + 1 steps.
    """
    cdef Py_ssize_t i, k, j
    cdef double position, value, end = table.shape[0], per_step = 1 / step
    with nogil:
        for i in range(out.shape[0]):
            position, value = sqrt(statistic[i]) * per_step, NAN
            if position < end:
                k = <Py_ssize_t>position
                position, value = position - k - 0.5, table[k, 0]
                for j in range(1, <Py_ssize_t>TERMS):
                    value = value * position + table[k, j]
            out[i] = 0 if value > 0 else value
        for i in range(out.shape[0]):
            out[i] = exp(out[i])
