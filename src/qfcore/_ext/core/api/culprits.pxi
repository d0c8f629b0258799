# The C API's search for the culprits of rows, with the thresholds that Python uses.


cdef struct Culprits:
    CulpritProblem problem
    Removals removals
    Spectrum spectrum
    double* precision
    double* bounds      # [4][p + 2]
    double* z
    Py_ssize_t* starts
    Py_ssize_t* members
    Py_ssize_t* groups  # [choice][itself, its twin]
    double* expected    # [choice][itself, its twin]
    double* sizes       # [choice], the absolute shifts


cdef void lay_out_culprits(Culprits* c, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take arrays that are large enough for any grouping of p columns."""
    cdef CulpritProblem* m = &c.problem
    m.p = m.n_groups = m.max_width = m.max_chosen = p
    m.q, m.rank, m.diagonal = 1, 0, NULL
    c.removals, c.spectrum = new_removals(arena, m, p), new_spectrum(arena, p)
    c.precision, c.bounds, c.z = take(arena, p * p), take(arena, 4 * (p + 2)), take(arena, p)
    c.starts, c.members = <Py_ssize_t*>take(arena, p + 1), <Py_ssize_t*>take(arena, p)
    c.groups, c.expected = <Py_ssize_t*>take(arena, 2 * p), take(arena, 2 * p)
    c.sizes = take(arena, p)
    m.matrix, m.starts, m.members = c.precision, c.starts, c.members


cdef Py_ssize_t qf_culprits_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Culprits c
    if not valid_p(p):
        return -1
    lay_out_culprits(&c, &arena, p)
    return arena_bytes(&arena)


cdef inline double chi2_quantile(Py_ssize_t df, double alpha) noexcept nogil:
    """Return the value that a chi-squared variable exceeds with probability `alpha`."""
    return upper_quantile(QF_CHI_SQUARED, df, 0, alpha)


cdef void set_thresholds(Culprits* c, const qf_null* null, double level) noexcept nogil:
    """Set the limits and medians of the distance, and the thresholds for a drop in it.

    A drop is judged by chi-squared quantiles, inflated as the limit is for skewed data. Estimated
    moments inflate them more, as the distance then grows faster than the number of cells.
    """
    cdef CulpritProblem* m = &c.problem
    cdef Py_ssize_t p = m.p, fewer = max(p - 1, 1), k
    cdef double* limits = c.bounds
    cdef double* medians = limits + p + 2
    cdef double* strong = medians + p + 2
    cdef double* weak = strong + p + 2
    memset(c.bounds, 0, 4 * (p + 2) * sizeof(double))
    for k in range(1, p + 1):
        limits[k], medians[k] = qf_limit(null, level, k), qf_limit(null, 0.5, k)
        limits[p + 1] = max(limits[p + 1], limits[k])
    cdef double ratio = (medians[fewer] / chi2_quantile(fewer, 0.5)
                         / (medians[p] / chi2_quantile(p, 0.5)))
    cdef double growth = max(1.0, 1 + (p - 1) * (1 - ratio))
    cdef double inflation = growth * limits[p] / chi2_quantile(p, level)
    m.max_width = 1
    for k in range(m.n_groups):
        m.max_width = max(m.max_width, m.starts[k + 1] - m.starts[k])
    for k in range(1, m.max_width + 1):
        strong[k] = inflation * chi2_quantile(k, STRONG_ALPHA / m.n_groups)
        weak[k] = inflation * chi2_quantile(k, WEAK_ALPHA / m.n_groups)
    m.limits, m.medians, m.strong, m.weak = limits, medians, strong, weak
    m.twin_margin, m.twin_correlation = inflation * TWIN_MARGIN, TWIN_CORRELATION


cdef void list_culprits(
    Culprits* c, double scale, Py_ssize_t* named, uint8_t* is_twin, double* shifts
) noexcept nogil:
    """List one row's culprits by size of shift, each followed by its twin, and none twice."""
    cdef Py_ssize_t count = c.problem.max_chosen, n = 0, k, best, twin, j
    for k in range(count):
        c.sizes[k] = -1
        if c.groups[2 * k] >= 0:
            c.sizes[k] = fabs(c.z[c.members[c.starts[c.groups[2 * k]]]] - c.expected[2 * k])
            c.sizes[k] = 0 if isnan(c.sizes[k]) else c.sizes[k]
    for _ in range(count):
        best = 0
        for k in range(count):
            best = k if c.sizes[k] > c.sizes[best] else best
        for twin in range(2):
            if c.sizes[best] < 0 or c.groups[2 * best + twin] < 0:
                break
            j = c.members[c.starts[c.groups[2 * best + twin]]]
            for k in range(n):
                if named[k] == j:
                    break
            else:
                named[n] = j
                if is_twin != NULL:
                    is_twin[n] = twin
                if shifts != NULL:
                    shifts[n] = (
                        (c.z[j] - c.expected[2 * best + twin]) * c.spectrum.sd[j] / sqrt(scale)
                    )
                n += 1
        c.sizes[best] = -1


cdef int qf_culprits(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* cov, double scale, const qf_null* null, double level,
    const Py_ssize_t* group_of, Py_ssize_t most, Py_ssize_t* named, uint8_t* is_twin,
    double* shifts, uint8_t* flagged, double* remainder, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Arena arena
    cdef Culprits c
    cdef CulpritProblem* m = &c.problem
    cdef Py_ssize_t row, at, j
    cdef bint is_beyond
    cdef double remaining
    if n < 0 or (n and (x == NULL or named == NULL)) or center == NULL or cov == NULL:
        return QF_BAD_ARGUMENT
    if not (valid_p(p) and valid_null(null) and null_dimension(null) == p):
        return QF_BAD_ARGUMENT
    if not (0 < scale < INFINITY and 0 < level < 1 and 1 <= most <= MAX_VARIABLES):
        return QF_BAD_ARGUMENT
    if not all_finite(center, p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, qf_culprits_work_size(p), work, work_size)
    if status:
        return status
    lay_out_culprits(&c, &arena, p)
    m.n_groups = group_by_code(p, group_of, c.starts, c.members)
    m.max_chosen = min(most, m.n_groups)
    status = invert_correlation(&c.spectrum, cov, c.precision) if m.n_groups else QF_BAD_ARGUMENT
    if status:
        return close_arena(&arena, work, status)
    set_thresholds(&c, null, level)

    for row in range(n):
        for j in range(p):
            c.z[j] = x[row * row_stride + j * column_stride] - center[j]
            c.z[j] /= c.spectrum.sd[j] / sqrt(scale)
            c.groups[2 * j] = c.groups[2 * j + 1] = -1
            if isinf(c.z[j] * c.z[j]):
                return close_arena(&arena, work, QF_NOT_FINITE)
        is_beyond = not (load_row(m, &c.removals, c.z) and c.removals.n_chosen == 0
                         and is_within_limit(m, &c.removals))
        remaining = explain_row(m, &c.removals, c.z, c.groups, c.expected) if is_beyond else NAN
        at = 2 * most * row
        for j in range(at, at + 2 * most):
            named[j] = -1
            if is_twin != NULL:
                is_twin[j] = False
            if shifts != NULL:
                shifts[j] = NAN
        if not isnan(remaining):
            list_culprits(&c, scale, named + at, is_twin + at if is_twin != NULL else NULL,
                          shifts + at if shifts != NULL else NULL)
        if flagged != NULL:
            flagged[row] = is_beyond
        if remainder != NULL:
            remainder[row] = remaining
    return close_arena(&arena, work, QF_OK)
