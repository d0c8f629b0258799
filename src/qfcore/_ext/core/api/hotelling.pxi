# The C API's stack of T² tests. They take the lanes of ../stacks.pxi, with LAPACK as a fallback.


cdef struct HotellingWork:
    TestStack tests
    TestBatch batch
    Spectrum spectrum
    Accumulator moments
    double* constants  # [4][p]: the rounding of both samples, zeros, and mu
    double* means      # [2][p]
    double* cov_parts  # [2][p][p], each sample's part of the covariance
    double* matrix
    double* w          # [BATCH][p]
    double statistic[BATCH]
    double scale[BATCH]
    double df[BATCH]


cdef void lay_out_hotelling(HotellingWork* s, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take arrays that are large enough for any kind of test in p variables."""
    s.tests.p, s.tests.pooled, s.tests.is_distance = p, False, False
    if p <= MAX_P_IN_LANES:
        lay_out_batch(&s.batch, arena, &s.tests)
    s.spectrum, s.moments = new_spectrum(arena, p), new_accumulator(arena, p)
    s.constants, s.means, s.w = take(arena, 4 * p), take(arena, 2 * p), take(arena, BATCH * p)
    s.cov_parts, s.matrix = take(arena, 2 * p * p), take(arena, p * p)


cdef Py_ssize_t qf_hotelling_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef HotellingWork s
    if not valid_p(p):
        return -1
    lay_out_hotelling(&s, &arena, p)
    return arena_bytes(&arena)


cdef Status pooled_corr_max(HotellingWork* s, const double* weights) noexcept nogil:
    """Compute the corr-max matrix of the samples' combined covariance.

    A direction that varies by no more than the rounding of the means counts as constant.
    """
    cdef Py_ssize_t p = s.tests.p, i
    cdef double* cov = s.spectrum.matrix
    cdef bint noise_matters = False
    cdef double noise
    for i in range(p * p):
        cov[i] = s.cov_parts[i] + s.cov_parts[p * p + i]
    for i in range(p):
        noise = (weights[0] * (relative_rounding() * s.means[i]) ** 2
                 + weights[1] * (relative_rounding() * s.means[p + i]) ** 2)
        noise_matters |= noise > 1e-14 * cov[i * p + i]
        cov[i * p + i] -= noise
    if noise_matters and decompose_correlation(&s.spectrum) != QF_OK:
        return QF_SINGULAR
    for i in range(p):
        cov[i * p + i] = s.cov_parts[i * p + i] + s.cov_parts[(p + i) * p + i]
    return corr_max_matrix(&s.spectrum, s.tests.rotation, s.matrix)


cdef double welch_df(HotellingWork* s, const double* sizes) noexcept nogil:
    """Return an unpooled covariance's degrees of freedom (Krishnamoorthy and Yu, 2004)."""
    cdef Py_ssize_t p = s.tests.p, g, i
    cdef double* whitened = s.spectrum.vectors
    cdef double total = 0, trace
    for g in range(2):
        matmul(p, p, p, s.matrix, False, s.cov_parts + g * p * p, False, s.spectrum.spare)
        matmul(p, p, p, s.spectrum.spare, False, s.matrix, True, whitened)
        trace = 0
        for i in range(p):
            trace += whitened[i * p + i]
        total += (dot(whitened, whitened, p * p) + trace * trace) / (sizes[g] - 1)
    return p * (p + 1) / total


cdef Status test_by_lapack(HotellingWork* s, Py_ssize_t k, Py_ssize_t lane) noexcept nogil:
    """Run test k without the SIMD kernels, and store its results in a lane of `s`."""
    cdef const TestStack* t = &s.tests
    cdef Py_ssize_t p = t.p, g, i
    cdef double sizes[2]
    cdef double weights[2]
    cdef double* w = s.w + lane * p
    cdef Table rows
    cdef Status status
    sizes[0], sizes[1] = rows_of_test(t, 0, k).n, rows_of_test(t, 1, k).n if t.n_samples == 2 else 0
    memset(s.means, 0, 2 * p * sizeof(double))
    memset(s.cov_parts, 0, 2 * p * p * sizeof(double))
    pooling_weights(t.pooled, sizes[0], sizes[1], weights)
    for g in range(t.n_samples):
        rows = rows_of_test(t, g, k)
        status = summarize(&s.moments, &rows, s.means + g * p, s.cov_parts + g * p * p)
        if status:
            return status
        for i in range(p * p):
            s.cov_parts[g * p * p + i] *= weights[g]
    if has_too_few_rows(t, sizes[0], sizes[1]):
        return QF_SINGULAR
    status = pooled_corr_max(s, weights)
    if status:
        return status

    for i in range(p):
        s.means[i] = s.means[i] - s.means[p + i] - t.mu[i]
    for i in range(p):
        w[i] = dot(s.matrix + i * p, s.means, p)
    s.scale[lane] = sizes[0] * sizes[1] / (sizes[0] + sizes[1]) if sizes[1] else sizes[0]
    s.statistic[lane] = s.scale[lane] * dot(w, w, p)
    s.df[lane] = sizes[0] + sizes[1] - t.n_samples if t.pooled else welch_df(s, sizes)
    if not s.df[lane] > p - 1:
        return QF_SINGULAR
    return QF_OK if isfinite(s.statistic[lane]) else QF_NOT_FINITE


cdef void test_batch(
    HotellingWork* s, Py_ssize_t first, Py_ssize_t count, int* statuses
) noexcept nogil:
    """Run `count` tests from `first` on. One that fails gets NaN and its own status."""
    cdef Py_ssize_t p = s.tests.p, lane
    if p <= MAX_P_IN_LANES:
        reduce_tests(&s.tests, &s.batch, first, count, s.df)
        test_means(&s.tests, &s.batch, count, s.w, s.statistic, s.scale)
    for lane in range(count):
        if p > MAX_P_IN_LANES or s.batch.outcome[lane] == FALLBACK:
            statuses[lane] = test_by_lapack(s, first + lane, lane)
        else:
            statuses[lane] = QF_OK if s.batch.outcome[lane] == DONE else QF_SINGULAR
        if statuses[lane]:
            s.statistic[lane] = s.df[lane] = NAN
            fill_nan(s.w + lane * p, p)


cdef bint valid_bounds(Py_ssize_t n_tests, const Py_ssize_t* bounds) noexcept nogil:
    """Return whether the tests' row bounds are given, not negative, and in order."""
    cdef Py_ssize_t k
    if bounds == NULL:
        return False
    for k in range(n_tests):
        if not 0 <= bounds[k] <= bounds[k + 1]:
            return False
    return True


cdef int qf_hotelling(
    int kind, Py_ssize_t n_tests, Py_ssize_t p, const double* x, Py_ssize_t x_row_stride,
    Py_ssize_t x_column_stride, const Py_ssize_t* x_bounds, const double* y,
    Py_ssize_t y_row_stride, Py_ssize_t y_column_stride, const Py_ssize_t* y_bounds,
    const double* mu, const double* rotation, double* components, double* contributions,
    double* statistic, double* pvalue, qf_null* nulls, int* statuses, void* work,
    Py_ssize_t work_size,
) noexcept nogil:
    cdef bint has_two = y_bounds != NULL
    cdef Py_ssize_t part, k, lane, j
    cdef int codes[BATCH]
    cdef const double* w
    cdef Arena arena
    cdef HotellingWork s
    cdef TestStack* t = &s.tests
    cdef qf_null null
    if not (kind == QF_HOTELLING or (kind == QF_HOTELLING_UNEQUAL and has_two)):
        return QF_BAD_ARGUMENT
    if not (n_tests >= 0 and valid_p(p) and is_rotation(p, rotation)):
        return QF_BAD_ARGUMENT
    if x == NULL or not valid_bounds(n_tests, x_bounds) or (y != NULL) != has_two:
        return QF_BAD_ARGUMENT
    if has_two and not valid_bounds(n_tests, y_bounds):
        return QF_BAD_ARGUMENT
    if mu != NULL and not all_finite(mu, p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, qf_hotelling_work_size(p), work, work_size)
    if status:
        return status

    lay_out_hotelling(&s, &arena, p)
    for j in range(p):
        s.constants[j] = s.constants[p + j] = relative_rounding()
        s.constants[2 * p + j], s.constants[3 * p + j] = 0, 0 if mu == NULL else mu[j]
    t.rounding, t.abs_rounding, t.mu = s.constants, s.constants + 2 * p, s.constants + 3 * p
    t.n_samples = 2 if has_two else 1
    t.min_rows, t.pooled = p + t.n_samples, kind == QF_HOTELLING
    t.tables[0] = Table(x, x_bounds[n_tests], p, x_row_stride, x_column_stride)
    t.tables[1] = Table(y, y_bounds[n_tests] if has_two else 0, p, y_row_stride, y_column_stride)
    t.bounds[0], t.bounds[1], t.rotation = x_bounds, y_bounds, rotation
    t.omit[0] = t.omit[1] = False
    if p <= MAX_P_IN_LANES:
        start_tests(t, &s.batch)

    for part in range(n_parts(n_tests, BATCH)):
        test_batch(&s, part * BATCH, min(n_tests - part * BATCH, BATCH), codes)
        for k in range(part * BATCH, min(part * BATCH + BATCH, n_tests)):
            lane = k % BATCH
            null, status = hotelling_null(p, s.df[lane], 1), status or codes[lane]
            w = s.w + lane * p
            if components != NULL:
                for j in range(p):
                    components[k * p + j] = w[j]
            if contributions != NULL:
                for j in range(p):
                    contributions[k * p + j] = NAN if codes[lane] else s.scale[lane] * (w[j] * w[j])
            if statistic != NULL:
                statistic[k] = s.statistic[lane]
            if pvalue != NULL:
                pvalue[k] = qf_pvalue(&null, s.statistic[lane], 0)
            if nulls != NULL:
                nulls[k] = null
            if statuses != NULL:
                statuses[k] = codes[lane]
    return close_arena(&arena, work, status)
