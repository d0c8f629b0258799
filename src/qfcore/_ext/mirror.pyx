"""The loops over replicates behind the mirrored interval. _bootstrap/mirrored.py explains it."""

from libc.math cimport sqrt
from libc.stdint cimport uint8_t

from qfcore._ext.common cimport n_parts
from qfcore._ext.simd cimport active_kernels


cdef enum:
    RUN = 512  # replicates whose sums stay in the first cache


cdef inline double positive(double x) noexcept nogil:
    return 0 if x < 0 else x


def signed_roots(
    const double[:, ::1] squares, const uint8_t[:, ::1] signs, Py_ssize_t first, double[:, ::1] out
):
    """Fill `out` with the components of the variables from `first` on."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(first, first + out.shape[0]):
            active_kernels().signed_roots(out.shape[1], &squares[j, 0], &signs[j // 8, 0], j % 8,
                                          &out[j - first, 0])


def split_errors(
    const double[:, ::1] squares, const uint8_t[:, ::1] signs, const double[::1] w,
    const double[::1] unit, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] out,
):
    """Fill three rows: the statistic, its error along `unit`, and the rest's squared length."""
    cdef double roots[RUN]
    cdef double total[RUN]
    cdef double along[RUN]
    cdef double squared[RUN]
    cdef Py_ssize_t part, first, n, j, r
    cdef double own, direction, error
    with nogil:
        for part in range(n_parts(stop - start, RUN)):
            first = start + part * RUN
            n = min(stop - first, RUN)
            for r in range(n):
                total[r] = along[r] = squared[r] = 0
            for j in range(w.shape[0]):
                active_kernels().signed_roots(n, &squares[j, first], &signs[j // 8, first], j % 8,
                                              roots)
                own, direction = w[j], unit[j]
                for r in range(n):
                    error = roots[r] - own
                    total[r] += squares[j, first + r]
                    along[r] += direction * error
                    squared[r] += error * error
            for r in range(n):
                out[0, first + r], out[1, first + r] = total[r], along[r]
                out[2, first + r] = positive(squared[r] - along[r] * along[r])


def undo_length(
    double total, double floor, const double[::1] along, const double[::1] across, double[::1] out
):
    """Fill `out` with L², where |L u + (floor + L) e|² is the total."""
    cdef double per_reach = 1 / (floor + sqrt(total)), ahead, aside, stretch, length
    cdef Py_ssize_t r
    with nogil:
        for r in range(out.shape[0]):
            ahead, aside = 1 + along[r] * per_reach, across[r] * per_reach * per_reach
            stretch = ahead * ahead + aside
            length = floor * ahead + sqrt(positive(stretch * total - aside * floor * floor))
            length = positive(length / stretch - floor)
            out[r] = length * length


def project(double length, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] errors):
    """Scale each replicate onto the plane that touches the unit sphere at the estimate.

    The rows of `split_errors` become the factor that scales it onto the sphere, that which scales
    it onto the plane, and its squared error there.
    """
    cdef Py_ssize_t r
    cdef double own, ahead, across, total, factor
    with nogil:
        for r in range(start, stop):
            total, ahead, across = errors[0, r], length + errors[1, r], errors[2, r]
            own = sqrt(total)
            factor = 1 / max(ahead, 1e-9 * own)
            errors[0, r], errors[1, r] = 1 / own, factor
            errors[2, r] = (across if ahead > 0 else total) * factor * factor


def undo_shares(
    const double[::1] unit, const double[:, ::1] projected, double[:, ::1] roots,
    double[:, ::1] undone,
):
    """Turn components into the signed roots of their shares, with errors added and taken away."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(unit.shape[0]):
            active_kernels().undo_share(roots.shape[1], unit[j], &projected[0, 0], &roots[j, 0],
                                        &undone[j, 0])
