# Rows in time order through a saved monitor: smoothed, joined with their past, and measured.


cdef struct Stream:
    void* self         # which shows that it has been started, and has not moved
    Py_ssize_t p, lags
    double smoothing, false_alarm
    bint available
    qf_null null
    Cells cells
    double* limits     # [m + 1], by the number of cells; 0 until one is needed
    double* memory     # [1 + lags][p]: the moving average, then the last rows, newest first
    double* saved      # the same, as a call found it
    double* sd         # [p], of the reference
    double* precision  # [p][p], of its correlations
    double* steps      # [2][p]
    Py_ssize_t* gaps   # [p]
    double* vectors    # [BLOCK][m]
    double* w          # [BLOCK][m]


cdef Stream* lay_out_stream(
    Stream* spare, Arena* arena, Py_ssize_t p, Py_ssize_t lags
) noexcept nogil:
    """At the start of the arena; or if that only counts, in `spare`."""
    cdef Py_ssize_t m = p * (lags + 1)
    cdef Stream* s = <Stream*>take(arena, n_parts(sizeof(Stream), 8))
    s = spare if s == NULL else s
    s.self, s.p, s.lags = NULL, p, lags
    lay_out_cells(&s.cells, arena, m)
    s.limits, s.memory, s.saved = take(arena, m + 1), take(arena, m), take(arena, m)
    s.sd, s.precision, s.steps = take(arena, p), take(arena, p * p), take(arena, 2 * p)
    s.gaps = <Py_ssize_t*>take(arena, p)
    s.vectors, s.w = take(arena, BLOCK * m), take(arena, BLOCK * m)
    return s


cdef Py_ssize_t qf_stream_size(Py_ssize_t p, Py_ssize_t lags) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Stream spare
    if not (is_order(p) and 0 <= lags < MOST_VARIABLES // p):
        return -1
    lay_out_stream(&spare, &arena, p, lags)
    return bytes_counted(&arena)


cdef Status check_monitor(const qf_monitor* given) noexcept nogil:
    cdef Py_ssize_t m = given.p * (given.lags + 1)
    if given.center == NULL or given.cov == NULL or not is_rotation(m, given.rotation):
        return QF_BAD_ARGUMENT
    if not (0 <= given.smoothing <= 1 and 0 < given.limit < INFINITY and 0 < given.false_alarm < 1):
        return QF_BAD_ARGUMENT
    if not (is_null(&given.null) and cells_of(&given.null) == m):
        return QF_BAD_ARGUMENT
    if given.smoothing and (given.reference_mean == NULL or given.reference_cov == NULL):
        return QF_BAD_ARGUMENT
    if given.smoothing and not all_finite(given.reference_mean, given.p):
        return QF_NOT_FINITE
    if given.matrix != NULL and not all_finite(given.matrix, m * m):
        return QF_NOT_FINITE
    return QF_OK if all_finite(given.center, m) else QF_NOT_FINITE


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
    cdef Spectrum reference = s.cells.spectrum
    status, reference.p = check_monitor(monitor), p
    if status == QF_OK and monitor.smoothing:
        status = precision_of(&reference, monitor.reference_cov, s.precision)
        memcpy(s.sd, reference.sd, p * sizeof(double))
    status = status or start_cells(&s.cells, monitor.center, monitor.cov, monitor.rotation,
                                   monitor.set_of, monitor.matrix)
    if status == QF_OK:
        s.smoothing, s.false_alarm = monitor.smoothing, monitor.false_alarm
        s.self, s.available, s.null = s, monitor.available != 0, monitor.null
        for j in range(s.cells.p):
            s.limits[j] = 0
            s.memory[j] = monitor.reference_mean[j] if j < p and s.smoothing else NAN
        s.limits[s.cells.p] = monitor.limit
    return close_arena(&arena, stream, status)


cdef Status fill_gaps(Stream* s, Py_ssize_t n_gaps, double* row) noexcept nogil:
    """A missing cell steps from its average as the others' steps predict."""
    cdef Py_ssize_t p = s.p, i, j
    cdef Spectrum* room = &s.cells.spectrum
    cdef double* pull = s.steps + p
    for j in range(p):
        s.steps[j] = 0 if isnan(row[j]) else (row[j] - s.memory[j]) / s.sd[j]
    for i in range(n_gaps):
        pull[i] = dot(s.precision + s.gaps[i] * p, s.steps, p)
        for j in range(n_gaps):
            room.matrix[i * n_gaps + j] = s.precision[s.gaps[i] * p + s.gaps[j]]
    if not invert_factor(n_gaps, room.matrix, room.spare):
        return QF_SINGULAR
    inverse_from(n_gaps, room.spare, room.matrix)
    for i in range(n_gaps):
        j = s.gaps[i]
        row[j] = s.memory[j] - s.sd[j] * dot(room.matrix + i * n_gaps, pull, n_gaps)
    return QF_OK


cdef Status next_vector(Stream* s, const Table* x, Py_ssize_t row, double* vector) noexcept nogil:
    """It is all NaN for a row that has no score, which the average passes by."""
    cdef Py_ssize_t p = s.p, n_gaps = 0, j
    cdef size_t past_bytes = s.lags * p * sizeof(double)
    for j in range(p):
        vector[j] = value_at(x, row, j)
        if isinf(vector[j]):
            return QF_NOT_FINITE
        if isnan(vector[j]):
            s.gaps[n_gaps] = j
            n_gaps += 1
    cdef bint is_absent = n_gaps == p or (n_gaps and not s.available)
    if s.smoothing and not is_absent:
        if n_gaps and fill_gaps(s, n_gaps, vector):
            return QF_SINGULAR
        smooth_row(p, s.smoothing, s.memory, vector)
        if not all_finite(s.memory, p):
            return QF_NOT_FINITE
    if is_absent:
        fill_nan(vector, p)
    for j in range(n_gaps):
        vector[s.gaps[j]] = NAN
    memcpy(vector + p, s.memory + p, past_bytes)
    memcpy(s.memory + p, vector, past_bytes)
    if is_absent:
        fill_nan(vector, s.cells.p)
    return QF_OK


cdef double limit_for(Stream* s, Py_ssize_t n_cells) noexcept nogil:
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
    cdef Cells* c = &s.cells
    cdef Py_ssize_t m = c.p, part, first, i, k
    cdef Table rows = Table(x, n, s.p, row_stride, column_stride), block
    cdef double sums[BLOCK]
    cdef Py_ssize_t n_cells[BLOCK]
    cdef int status = QF_OK
    memcpy(s.saved, s.memory, m * sizeof(double))
    for part in range(n_parts(n, BLOCK)):
        first = part * BLOCK
        block = dense_table(s.vectors, min(n - first, BLOCK), m)
        for i in range(block.n):
            status = status or next_vector(s, &rows, first + i, s.vectors + i * m)
        status = status or transform_cells(c, &block, s.w, sums, n_cells)
        if status:
            memcpy(s.memory, s.saved, m * sizeof(double))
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
