# The loops over replicates behind the mirrored interval. _bootstrap/mirrored.py explains it.
#
# Each array of replicates has rows that are `step` apart.


cdef enum:
    RUN = 512  # replicates whose sums stay in the first cache


cdef inline double positive_part(double x) noexcept nogil:
    return 0 if x < 0 else x


cdef void split_errors(
    Py_ssize_t p, Py_ssize_t count, Py_ssize_t step, const double* squares, const uint8_t* signs,
    const double* w, const double* unit, double* out,
) noexcept nogil:
    """Fill three rows: the statistic, its error along `unit`, and the squared error across it."""
    cdef double roots[RUN]
    cdef double total[RUN]
    cdef double along[RUN]
    cdef double squared[RUN]
    cdef Py_ssize_t part, first, n, j, r
    cdef double estimate, direction, error
    for part in range(n_parts(count, RUN)):
        first = part * RUN
        n = min(count - first, RUN)
        for r in range(n):
            total[r] = along[r] = squared[r] = 0
        for j in range(p):
            active_kernels().signed_roots(n, squares + j * step + first,
                                          signs + j // 8 * step + first, j % 8, roots)
            estimate, direction = w[j], unit[j]
            for r in range(n):
                error = roots[r] - estimate
                total[r] += squares[j * step + first + r]
                along[r] += direction * error
                squared[r] += error * error
        for r in range(n):
            out[first + r], out[step + first + r] = total[r], along[r]
            out[2 * step + first + r] = positive_part(squared[r] - along[r] * along[r])


cdef void mirror_statistic(
    Py_ssize_t count, double total, double floor, const double* along, const double* across,
    double* out,
) noexcept nogil:
    """Write each replicate's mirrored statistic L², where |L u + (floor + L) e|² = total."""
    cdef double error_scale = 1 / (floor + sqrt(total)), parallel, normal, quadratic, length
    cdef Py_ssize_t r
    for r in range(count):
        parallel, normal = 1 + along[r] * error_scale, across[r] * error_scale * error_scale
        quadratic = parallel * parallel + normal
        length = floor * parallel + sqrt(positive_part(quadratic * total - normal * floor * floor))
        length = positive_part(length / quadratic - floor)
        out[r] = length * length


cdef void project_errors(
    Py_ssize_t count, Py_ssize_t step, double length, double* errors
) noexcept nogil:
    """Scale each replicate onto the plane that touches the unit sphere at the estimate.

    The rows of `split_errors` become the factor that scales it onto the sphere, that which scales
    it onto the plane, and its squared error there.
    """
    cdef Py_ssize_t r
    cdef double norm, parallel, across, total, factor
    for r in range(count):
        total, parallel, across = errors[r], length + errors[step + r], errors[2 * step + r]
        norm = sqrt(total)
        factor = 1 / max(parallel, 1e-9 * norm)
        errors[r], errors[step + r] = 1 / norm, factor
        errors[2 * step + r] = (across if parallel > 0 else total) * factor * factor
