# The culprits of rows. _monitor/selection.py explains the thresholds.


cdef struct Culprits:
    Inquiry inquiry
    Removals removals
    Spectrum spectrum
    double* precision
    double* bounds      # [4][p + 2]
    double* z
    Py_ssize_t* starts
    Py_ssize_t* members
    Py_ssize_t* groups  # [most][itself, its twin]
    double* expected    # likewise
    double* sizes       # [most]


cdef void lay_out_culprits(Culprits* c, Arena* arena, Py_ssize_t p) noexcept nogil:
    """For the most that any groups could need."""
    cdef Inquiry* m = &c.inquiry
    m.p = m.n_groups = m.widest = m.most = p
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
    if not is_order(p):
        return -1
    lay_out_culprits(&c, &arena, p)
    return bytes_counted(&arena)


cdef inline double by_chance(Py_ssize_t cells, double chance) noexcept nogil:
    return exceeded(QF_CHI_SQUARED, cells, 0, chance)


cdef void set_thresholds(Culprits* c, const qf_null* null, double level) noexcept nogil:
    cdef Inquiry* m = &c.inquiry
    cdef Py_ssize_t p = m.p, fewer = max(p - 1, 1), k
    cdef double* limits = c.bounds
    cdef double* medians = limits + p + 2
    cdef double* strong = medians + p + 2
    cdef double* weak = strong + p + 2
    memset(c.bounds, 0, 4 * (p + 2) * sizeof(double))
    for k in range(1, p + 1):
        limits[k], medians[k] = qf_limit(null, level, k), qf_limit(null, 0.5, k)
        limits[p + 1] = max(limits[p + 1], limits[k])
    cdef double kept = medians[fewer] / by_chance(fewer, 0.5) / (medians[p] / by_chance(p, 0.5))
    cdef double stretch = max(1.0, 1 + (p - 1) * (1 - kept)) * limits[p] / by_chance(p, level)
    m.widest = 1
    for k in range(m.n_groups):
        m.widest = max(m.widest, m.starts[k + 1] - m.starts[k])
    for k in range(1, m.widest + 1):
        strong[k] = stretch * by_chance(k, STRONG / m.n_groups)
        weak[k] = stretch * by_chance(k, WEAK / m.n_groups)
    m.limits, m.medians, m.strong, m.weak = limits, medians, strong, weak
    m.margin, m.alike = stretch * MARGIN, ALIKE


cdef void list_culprits(
    Culprits* c, double scale, Py_ssize_t* named, uint8_t* is_twin, double* shifts
) noexcept nogil:
    """By size, each with its twin, and none twice."""
    cdef Py_ssize_t most = c.inquiry.most, n = 0, k, best, twin, j
    for k in range(most):
        c.sizes[k] = -1
        if c.groups[2 * k] >= 0:
            c.sizes[k] = fabs(c.z[c.members[c.starts[c.groups[2 * k]]]] - c.expected[2 * k])
            c.sizes[k] = 0 if isnan(c.sizes[k]) else c.sizes[k]
    for _ in range(most):
        best = 0
        for k in range(most):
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
    cdef Inquiry* m = &c.inquiry
    cdef Py_ssize_t row, at, j
    cdef bint is_beyond
    cdef double rest
    if n < 0 or (n and (x == NULL or named == NULL)) or center == NULL or cov == NULL:
        return QF_BAD_ARGUMENT
    if not (is_order(p) and is_order(most) and is_null(null) and cells_of(null) == p):
        return QF_BAD_ARGUMENT
    if not (0 < scale < INFINITY and 0 < level < 1):
        return QF_BAD_ARGUMENT
    if not all_finite(center, p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, qf_culprits_work_size(p), work, work_size)
    if status:
        return status
    lay_out_culprits(&c, &arena, p)
    m.n_groups = sort_by_code(p, group_of, c.starts, c.members)
    m.most = min(most, m.n_groups)
    status = precision_of(&c.spectrum, cov, c.precision) if m.n_groups else QF_BAD_ARGUMENT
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
        is_beyond = not (load_row(m, &c.removals, c.z) and c.removals.n == 0
                         and is_within(m, &c.removals))
        rest = explain(m, &c.removals, c.z, c.groups, c.expected) if is_beyond else NAN
        at = 2 * most * row
        for j in range(at, at + 2 * most):
            named[j] = -1
            if is_twin != NULL:
                is_twin[j] = False
            if shifts != NULL:
                shifts[j] = NAN
        if not isnan(rest):
            list_culprits(&c, scale, named + at, is_twin + at if is_twin != NULL else NULL,
                          shifts + at if shifts != NULL else NULL)
        if flagged != NULL:
            flagged[row] = is_beyond
        if remainder != NULL:
            remainder[row] = rest
    return close_arena(&arena, work, QF_OK)
