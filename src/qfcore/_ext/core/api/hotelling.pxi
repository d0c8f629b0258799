# A stack of T² tests. They take the lanes of ../stacks.pxi, and those in doubt go to LAPACK.


cdef struct Stack:
    Tests tests
    Batch batch
    Spectrum spectrum
    Accumulator moments
    double* constants  # [4][p]: the rounding of both samples, zeros, and mu
    double* means      # [2][p]
    double* shares     # [2][p][p], each sample's part of the covariance
    double* matrix
    double* w          # [BATCH][p]
    double statistic[BATCH]
    double scale[BATCH]
    double df[BATCH]


cdef void lay_out_stack(Stack* s, Arena* arena, Py_ssize_t p) noexcept nogil:
    s.tests.p, s.tests.pooled, s.tests.is_distance = p, False, False
    if p <= MOST_IN_LANES:
        lay_out_batch(&s.batch, arena, &s.tests)
    s.spectrum, s.moments = new_spectrum(arena, p), new_accumulator(arena, p)
    s.constants, s.means, s.w = take(arena, 4 * p), take(arena, 2 * p), take(arena, BATCH * p)
    s.shares, s.matrix = take(arena, 2 * p * p), take(arena, p * p)


cdef Py_ssize_t qf_hotelling_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Stack s
    if not is_order(p):
        return -1
    lay_out_stack(&s, &arena, p)
    return bytes_counted(&arena)


cdef Status pooled_spectrum(Stack* s, const double* weights) noexcept nogil:
    """A direction that varies by no more than the rounding of the means is constant."""
    cdef Py_ssize_t p = s.tests.p, i
    cdef double* cov = s.spectrum.matrix
    cdef bint matters = False
    cdef double noise
    for i in range(p * p):
        cov[i] = s.shares[i] + s.shares[p * p + i]
    for i in range(p):
        noise = (weights[0] * (rounding() * s.means[i]) ** 2
                 + weights[1] * (rounding() * s.means[p + i]) ** 2)
        matters |= noise > 1e-14 * cov[i * p + i]
        cov[i * p + i] -= noise
    if matters and decompose_correlation(&s.spectrum) != QF_OK:
        return QF_SINGULAR
    for i in range(p):
        cov[i * p + i] = s.shares[i * p + i] + s.shares[(p + i) * p + i]
    return corr_max_matrix(&s.spectrum, s.tests.rotation, s.matrix)


cdef double welch_df(Stack* s, const double* sizes) noexcept nogil:
    """That of Krishnamoorthy and Yu (2004)."""
    cdef Py_ssize_t p = s.tests.p, g, i
    cdef double* whitened = s.spectrum.vectors
    cdef double total = 0, trace
    for g in range(2):
        matmul(p, p, p, s.matrix, False, s.shares + g * p * p, False, s.spectrum.spare)
        matmul(p, p, p, s.spectrum.spare, False, s.matrix, True, whitened)
        trace = 0
        for i in range(p):
            trace += whitened[i * p + i]
        total += (dot(whitened, whitened, p * p) + trace * trace) / (sizes[g] - 1)
    return p * (p + 1) / total


cdef Status test_alone(Stack* s, Py_ssize_t k, Py_ssize_t lane) noexcept nogil:
    cdef const Tests* t = &s.tests
    cdef Py_ssize_t p = t.p, g, i
    cdef double sizes[2]
    cdef double weights[2]
    cdef double* w = s.w + lane * p
    cdef Table rows
    cdef Status status
    sizes[0], sizes[1] = rows_in(t, 0, k).n, rows_in(t, 1, k).n if t.n_samples == 2 else 0
    memset(s.means, 0, 2 * p * sizeof(double))
    memset(s.shares, 0, 2 * p * p * sizeof(double))
    pooling_weights(t.pooled, sizes[0], sizes[1], weights)
    for g in range(t.n_samples):
        rows = rows_in(t, g, k)
        status = summarize(&s.moments, &rows, s.means + g * p, s.shares + g * p * p)
        if status:
            return status
        for i in range(p * p):
            s.shares[g * p * p + i] *= weights[g]
    if has_too_few_rows(t, sizes[0], sizes[1]):
        return QF_SINGULAR
    status = pooled_spectrum(s, weights)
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


cdef void test_batch(Stack* s, Py_ssize_t first, Py_ssize_t count, int* statuses) noexcept nogil:
    cdef Py_ssize_t p = s.tests.p, lane
    if p <= MOST_IN_LANES:
        reduce_tests(&s.tests, &s.batch, first, count, s.df)
        test_means(&s.tests, &s.batch, count, s.w, s.statistic, s.scale)
    for lane in range(count):
        if p > MOST_IN_LANES or s.batch.outcome[lane] == DOUBTFUL:
            statuses[lane] = test_alone(s, first + lane, lane)
        else:
            statuses[lane] = QF_OK if s.batch.outcome[lane] == DONE else QF_SINGULAR
        if statuses[lane]:
            s.statistic[lane] = s.df[lane] = NAN
            fill_nan(s.w + lane * p, p)


cdef bint are_bounds(Py_ssize_t n_tests, const Py_ssize_t* bounds) noexcept nogil:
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
    cdef int own[BATCH]
    cdef const double* w
    cdef Arena arena
    cdef Stack s
    cdef Tests* t = &s.tests
    cdef qf_null null
    if not (kind == QF_HOTELLING or (kind == QF_HOTELLING_UNEQUAL and has_two)):
        return QF_BAD_ARGUMENT
    if not (n_tests >= 0 and is_order(p) and is_rotation(p, rotation)):
        return QF_BAD_ARGUMENT
    if x == NULL or not are_bounds(n_tests, x_bounds) or (y != NULL) != has_two:
        return QF_BAD_ARGUMENT
    if has_two and not are_bounds(n_tests, y_bounds):
        return QF_BAD_ARGUMENT
    if mu != NULL and not all_finite(mu, p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, qf_hotelling_work_size(p), work, work_size)
    if status:
        return status

    lay_out_stack(&s, &arena, p)
    for j in range(p):
        s.constants[j] = s.constants[p + j] = rounding()
        s.constants[2 * p + j], s.constants[3 * p + j] = 0, 0 if mu == NULL else mu[j]
    t.rounding, t.carried, t.mu = s.constants, s.constants + 2 * p, s.constants + 3 * p
    t.n_samples = 2 if has_two else 1
    t.least_rows, t.pooled = p + t.n_samples, kind == QF_HOTELLING
    t.tables[0] = Table(x, x_bounds[n_tests], p, x_row_stride, x_column_stride)
    t.tables[1] = Table(y, y_bounds[n_tests] if has_two else 0, p, y_row_stride, y_column_stride)
    t.bounds[0], t.bounds[1], t.rotation = x_bounds, y_bounds, rotation
    t.omit[0] = t.omit[1] = False
    if p <= MOST_IN_LANES:
        start_tests(t, &s.batch)

    for part in range(n_parts(n_tests, BATCH)):
        test_batch(&s, part * BATCH, min(n_tests - part * BATCH, BATCH), own)
        for k in range(part * BATCH, min(part * BATCH + BATCH, n_tests)):
            lane = k % BATCH
            null, status = t_squared(p, s.df[lane], 1), status or own[lane]
            w = s.w + lane * p
            if components != NULL:
                for j in range(p):
                    components[k * p + j] = w[j]
            if contributions != NULL:
                for j in range(p):
                    contributions[k * p + j] = NAN if own[lane] else s.scale[lane] * (w[j] * w[j])
            if statistic != NULL:
                statistic[k] = s.statistic[lane]
            if pvalue != NULL:
                pvalue[k] = qf_pvalue(&null, s.statistic[lane], 0)
            if nulls != NULL:
                nulls[k] = null
            if statuses != NULL:
                statuses[k] = own[lane]
    return close_arena(&arena, work, status)
