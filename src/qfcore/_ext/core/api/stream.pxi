# The C API's stream: rows in time order are smoothed, joined with their lags, and scored.


cdef struct Stream:
    void* self           # which shows that it has been started, and has not moved
    Py_ssize_t p, lags
    double smoothing, false_alarm
    bint available
    qf_null null
    AvailableCase scorer
    double* limits       # [m + 1], by the number of cells; 0 until one is needed
    double* history      # [1 + lags][p]: the moving average, then the last rows, newest first
    double* saved        # the same, as a call found it
    double* sd           # [p], of the reference
    double* precision    # [p][p], of its correlations
    double* steps        # [2][p]
    Py_ssize_t* missing  # [p]
    double* vectors      # [BLOCK][m]
    double* w            # [BLOCK][m]


cdef Stream* lay_out_stream(
    Stream* spare, Arena* arena, Py_ssize_t p, Py_ssize_t lags
) noexcept nogil:
    """Lay a stream out at the start of the arena, or in `spare` if the arena only counts."""
    cdef Py_ssize_t m = p * (lags + 1)
    cdef Stream* s = <Stream*>take(arena, n_parts(sizeof(Stream), 8))
    s = spare if s == NULL else s
    s.self, s.p, s.lags = NULL, p, lags
    lay_out_available(&s.scorer, arena, m)
    s.limits, s.history, s.saved = take(arena, m + 1), take(arena, m), take(arena, m)
    s.sd, s.precision, s.steps = take(arena, p), take(arena, p * p), take(arena, 2 * p)
    s.missing = <Py_ssize_t*>take(arena, p)
    s.vectors, s.w = take(arena, BLOCK * m), take(arena, BLOCK * m)
    return s


cdef Py_ssize_t qf_stream_size(Py_ssize_t p, Py_ssize_t lags) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Stream spare
    if not (valid_p(p) and 0 <= lags < MAX_VARIABLES // p):
        return -1
    lay_out_stream(&spare, &arena, p, lags)
    return arena_bytes(&arena)


cdef Status check_monitor(const qf_monitor* model) noexcept nogil:
    """Check that a monitor's numbers are present, in range and finite."""
    cdef Py_ssize_t m = model.p * (model.lags + 1)
    if model.center == NULL or model.cov == NULL or not is_rotation(m, model.rotation):
        return QF_BAD_ARGUMENT
    if not (0 <= model.smoothing <= 1 and 0 < model.limit < INFINITY and 0 < model.false_alarm < 1):
        return QF_BAD_ARGUMENT
    if not (valid_null(&model.null) and null_dimension(&model.null) == m):
        return QF_BAD_ARGUMENT
    if model.smoothing and (model.reference_mean == NULL or model.reference_cov == NULL):
        return QF_BAD_ARGUMENT
    if model.smoothing and not all_finite(model.reference_mean, model.p):
        return QF_NOT_FINITE
    if model.matrix != NULL and not all_finite(model.matrix, m * m):
        return QF_NOT_FINITE
    return QF_OK if all_finite(model.center, m) else QF_NOT_FINITE


cdef int qf_stream_start(
    const qf_monitor* monitor, void* stream, Py_ssize_t stream_size
) noexcept nogil:
    cdef Arena arena
    cdef Py_ssize_t j
    if monitor == NULL or stream == NULL:
        return QF_BAD_ARGUMENT
    cdef Py_ssize_t p = monitor.p
    cdef int status = open_arena(&arena, qf_stream_size(p, monitor.lags), stream, stream_size)
    if status:
        return status
    cdef Stream* s = lay_out_stream(NULL, &arena, p, monitor.lags)
    cdef Spectrum reference = s.scorer.spectrum
    status, reference.p = check_monitor(monitor), p
    if status == QF_OK and monitor.smoothing:
        status = invert_correlation(&reference, monitor.reference_cov, s.precision)
        memcpy(s.sd, reference.sd, p * sizeof(double))
    status = status or start_available(&s.scorer, monitor.center, monitor.cov, monitor.rotation,
                                       monitor.set_of, monitor.matrix)
    if status == QF_OK:
        s.smoothing, s.false_alarm = monitor.smoothing, monitor.false_alarm
        s.self, s.available, s.null = s, monitor.available != 0, monitor.null
        for j in range(s.scorer.p):
            s.limits[j] = 0
            s.history[j] = monitor.reference_mean[j] if j < p and s.smoothing else NAN
        s.limits[s.scorer.p] = monitor.limit
    return close_arena(&arena, stream, status)


cdef Status impute_missing(Stream* s, Py_ssize_t n_missing, double* row) noexcept nogil:
    """Fill missing cells by regression on the others' deviations from the moving average."""
    cdef Py_ssize_t p = s.p, i, j
    cdef Spectrum* scratch = &s.scorer.spectrum
    cdef double* score = s.steps + p
    for j in range(p):
        s.steps[j] = 0 if isnan(row[j]) else (row[j] - s.history[j]) / s.sd[j]
    for i in range(n_missing):
        score[i] = dot(s.precision + s.missing[i] * p, s.steps, p)
        for j in range(n_missing):
            scratch.matrix[i * n_missing + j] = s.precision[s.missing[i] * p + s.missing[j]]
    if not inverse_cholesky(n_missing, scratch.matrix, scratch.spare):
        return QF_SINGULAR
    inverse_from_cholesky(n_missing, scratch.spare, scratch.matrix)
    for i in range(n_missing):
        j = s.missing[i]
        row[j] = s.history[j] - s.sd[j] * dot(scratch.matrix + i * n_missing, score, n_missing)
    return QF_OK


cdef Status next_vector(Stream* s, const Table* x, Py_ssize_t row, double* vector) noexcept nogil:
    """Write the next row to `vector`, smoothed and followed by its lags, and update the history.

    A row that cannot be scored gives all NaN, and leaves the moving average as it was.
    """
    cdef Py_ssize_t p = s.p, n_missing = 0, j
    cdef size_t past_bytes = s.lags * p * sizeof(double)
    for j in range(p):
        vector[j] = value_at(x, row, j)
        if isinf(vector[j]):
            return QF_NOT_FINITE
        if isnan(vector[j]):
            s.missing[n_missing] = j
            n_missing += 1
    cdef bint is_skipped = n_missing == p or (n_missing and not s.available)
    if s.smoothing and not is_skipped:
        if n_missing and impute_missing(s, n_missing, vector):
            return QF_SINGULAR
        smooth_row(p, s.smoothing, s.history, vector)
        if not all_finite(s.history, p):
            return QF_NOT_FINITE
    if is_skipped:
        fill_nan(vector, p)
    for j in range(n_missing):
        vector[s.missing[j]] = NAN
    memcpy(vector + p, s.history + p, past_bytes)
    memcpy(s.history + p, vector, past_bytes)
    if is_skipped:
        fill_nan(vector, s.scorer.p)
    return QF_OK


cdef double limit_for(Stream* s, Py_ssize_t n_cells) noexcept nogil:
    """Return the control limit for a row with `n_cells` observed cells, computed at first use."""
    if s.limits[n_cells] == 0:
        s.limits[n_cells] = qf_limit(&s.null, s.false_alarm, n_cells)
    return s.limits[n_cells]


cdef int qf_stream_score(
    void* stream, Py_ssize_t n, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    double* contributions, double* statistic, double* pvalue, uint8_t* flagged, double* vectors,
) noexcept nogil:
    cdef Stream* s = <Stream*>aligned(stream)
    if stream == NULL or s.self != s or n < 0 or (x == NULL and n):
        return QF_BAD_ARGUMENT
    cdef AvailableCase* c = &s.scorer
    cdef Py_ssize_t m = c.p, part, first, i, k
    cdef Table rows = Table(x, n, s.p, row_stride, column_stride), block
    cdef double sums[BLOCK]
    cdef Py_ssize_t n_cells[BLOCK]
    cdef int status = QF_OK
    memcpy(s.saved, s.history, m * sizeof(double))
    for part in range(n_parts(n, BLOCK)):
        first = part * BLOCK
        block = dense_table(s.vectors, min(n - first, BLOCK), m)
        for i in range(block.n):
            status = status or next_vector(s, &rows, first + i, s.vectors + i * m)
        status = status or transform_available(c, &block, s.w, sums, n_cells)
        if status:
            memcpy(s.history, s.saved, m * sizeof(double))
            return status
        for i in range(block.n):
            if contributions != NULL:
                for k in range(c.n_sets):
                    contributions[(first + i) * c.n_sets + k] = sum_of_squares(
                        c.starts[k + 1] - c.starts[k], s.w + i * m, c.members + c.starts[k]
                    )
            if statistic != NULL:
                statistic[first + i] = sums[i]
            if pvalue != NULL:
                pvalue[first + i] = qf_pvalue(&s.null, sums[i], n_cells[i])
            if flagged != NULL:
                flagged[first + i] = sums[i] > limit_for(s, n_cells[i])
        if vectors != NULL:
            memcpy(vectors + first * m, s.vectors, block.n * m * sizeof(double))
    return QF_OK
