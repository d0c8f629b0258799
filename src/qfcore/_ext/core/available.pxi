# Available-case scoring: the components of rows from their observed cells, with sets and rotation.
#
# Complete rows share one matrix. The others go through the lanes of incomplete.pxi; or with sets,
# or if a lane is not certified, through a matrix for their pattern of missing cells.


cdef struct AvailableCase:
    Py_ssize_t p, n_sets
    double* center
    double* sd
    double* corr
    double* rotation    # or NULL
    Py_ssize_t* starts  # of each set in `members`
    Py_ssize_t* members
    AffineMap complete  # the transformation of complete rows
    bint use_lanes
    IncompleteBatch incomplete
    double* pending     # [BATCH][p]
    double* pattern     # [p], 1 for the cells that `matrix` is for; NaN before there is one
    double* matrix      # [p][p], from standardised rows to components before rotation
    double* within      # [p][p], which whitens each set
    double* z           # [2][p]
    Spectrum spectrum


cdef void lay_out_available(AvailableCase* c, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take the arrays for the model and for one pattern of missing cells from the arena."""
    c.p, c.complete, c.spectrum = p, new_map(arena, p), new_spectrum(arena, p)
    c.center, c.sd, c.pattern = take(arena, p), take(arena, p), take(arena, p)
    c.corr, c.rotation = take(arena, p * p), take(arena, p * p)
    c.matrix, c.within = take(arena, p * p), take(arena, p * p)
    c.starts, c.members = <Py_ssize_t*>take(arena, p + 1), <Py_ssize_t*>take(arena, p)
    c.pending, c.z = take(arena, BATCH * p), take(arena, 2 * p)
    lay_out_incomplete(&c.incomplete, arena, p if p <= MAX_P_IN_LANES else 0)


cdef Status start_available(
    AvailableCase* c, const double* center, const double* cov, const double* rotation,
    const Py_ssize_t* set_of, const double* matrix,
) noexcept nogil:
    """Copy and factor the model. `matrix` is that of complete rows, or NULL to compute it."""
    cdef Py_ssize_t p = c.p, i, j
    cdef Spectrum* s = &c.spectrum
    cdef Table table = dense_table(cov, p, p)
    cdef Status status = load_symmetric(s, &table) or corr_max_matrix(s, rotation, c.matrix)
    if status:
        return status
    for i in range(p):
        c.center[i], c.sd[i], c.pattern[i] = center[i], s.sd[i], 1
        for j in range(p):
            c.corr[i * p + j] = 1 if i == j else s.matrix[i * p + j] / s.sd[i] / s.sd[j]
    if rotation == NULL:
        c.rotation = NULL
    else:
        memcpy(c.rotation, rotation, p * p * sizeof(double))
    c.n_sets = group_by_code(p, set_of, c.starts, c.members)
    if c.n_sets == 0:
        return QF_BAD_ARGUMENT
    c.use_lanes = c.n_sets == p <= MAX_P_IN_LANES and s.values[0] >= 1e-9 * p
    if c.use_lanes:
        start_incomplete(&c.incomplete, c.corr, s.values[0])

    if matrix == NULL and c.n_sets < p:
        status = matrix_for_pattern(c)
        for i in range(p * p):
            s.spare[i] = c.matrix[i] = c.matrix[i] / c.sd[i % p]
        if rotation != NULL:
            matmul(p, p, p, rotation, False, s.spare, False, c.matrix)
    table.data = matrix if matrix != NULL else <const double*>c.matrix
    load_map(&c.complete, center, &table)
    c.pattern[0] = NAN
    return status


cdef inline double masked_correlation(
    const AvailableCase* c, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    """Return a correlation, or the identity's entry if the current pattern lacks i or j."""
    return 1 if i == j else c.corr[i * c.p + j] * c.pattern[i] * c.pattern[j]


cdef Status whiten_sets(AvailableCase* c) noexcept nogil:
    """Fill `c.within` with each set's own corr-max matrix, for the current pattern."""
    cdef Py_ssize_t p = c.p, k, size, i, j
    cdef Spectrum s = c.spectrum
    cdef const Py_ssize_t* members
    cdef Status status
    memset(c.within, 0, p * p * sizeof(double))
    for k in range(c.n_sets):
        members = c.members + c.starts[k]
        s.p = size = c.starts[k + 1] - c.starts[k]
        for i in range(size):
            for j in range(size):
                s.matrix[i * size + j] = masked_correlation(c, members[i], members[j])
        status = corr_max_matrix(&s, NULL, c.matrix)
        if status:
            return status
        for i in range(size):
            for j in range(size):
                c.within[members[i] * p + members[j]] = c.matrix[i * size + j]
    return QF_OK


cdef Status matrix_for_pattern(AvailableCase* c) noexcept nogil:
    """Fill `c.matrix` with the unrotated corr-max matrix of the current missing pattern."""
    cdef Py_ssize_t p = c.p, i, j
    cdef Spectrum* s = &c.spectrum
    cdef Status status = whiten_sets(c) if c.n_sets < p else QF_OK
    if status:
        return status
    for i in range(p):
        for j in range(p):
            s.matrix[i * p + j] = masked_correlation(c, i, j)
    if c.n_sets == p:
        return corr_max_matrix(s, NULL, c.matrix)
    matmul(p, p, p, c.within, False, s.matrix, False, s.spare)
    matmul(p, p, p, s.spare, False, c.within, True, s.matrix)
    status = corr_max_matrix(s, NULL, s.matrix)
    matmul(p, p, p, s.matrix, False, c.within, False, c.matrix)
    return status


cdef void standardize_row(
    const AvailableCase* c, const Table* x, Py_ssize_t row, double* z
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(c.p):
        z[j] = (value_at(x, row, j) - c.center[j]) / c.sd[j]


cdef Status transform_by_pattern(
    AvailableCase* c, const Table* x, Py_ssize_t row, double* w
) noexcept nogil:
    """Transform one row by its pattern's matrix, which is reused while the pattern repeats."""
    cdef Py_ssize_t p = c.p, j
    cdef bint same = True
    cdef double* z = c.z + p
    cdef Status status = QF_OK
    standardize_row(c, x, row, z)
    for j in range(p):
        same &= c.pattern[j] == (not isnan(z[j]))
        c.pattern[j] = not isnan(z[j])
        z[j] = 0 if isnan(z[j]) else z[j]
    if not same:
        status = matrix_for_pattern(c)
    if status:
        c.pattern[0] = NAN
    for j in range(p):
        c.z[j] = dot(c.matrix + j * p, z, p) * c.pattern[j]
    return rotate_row(c, x, row, c.z, w) if status == QF_OK else status


cdef Status rotate_row(
    const AvailableCase* c, const Table* x, Py_ssize_t row, const double* unrotated, double* w
) noexcept nogil:
    """Rotate a row's components, and set to NaN each whose variables are all missing."""
    cdef Py_ssize_t p = c.p, i, j
    cdef bint is_observed
    cdef double total = 0
    for i in range(p):
        if c.rotation == NULL:
            w[i], is_observed = unrotated[i], not isnan(value_at(x, row, i))
        else:
            w[i], is_observed = dot(c.rotation + i * p, unrotated, p), False
            for j in range(p):
                if fabs(c.rotation[i * p + j]) > 1e-12 and not isnan(value_at(x, row, j)):
                    is_observed = True
        total += w[i] * w[i]
        if not is_observed:
            w[i] = NAN
    return QF_OK if isfinite(total) else QF_NOT_FINITE


cdef Status transform_pending(
    AvailableCase* c, const Table* x, Py_ssize_t count, const Py_ssize_t* rows, double* w
) noexcept nogil:
    """Transform up to a batch of incomplete rows: in lanes if certified, and else by pattern."""
    cdef Py_ssize_t p = c.p, lane
    cdef Status status = QF_OK, row_status
    if c.use_lanes:
        for lane in range(count):
            standardize_row(c, x, rows[lane], c.pending + lane * p)
        transform_incomplete(&c.incomplete, count, c.pending)
    for lane in range(count):
        if c.use_lanes and c.incomplete.certified[lane]:
            row_status = rotate_row(c, x, rows[lane], c.pending + lane * p, w + rows[lane] * p)
        else:
            row_status = transform_by_pattern(c, x, rows[lane], w + rows[lane] * p)
        status = status or row_status
    return status


cdef Status transform_available(
    AvailableCase* c, const Table* x, double* w, double* statistic, Py_ssize_t* n_cells
) noexcept nogil:
    """Write a block's components, statistics and counts of cells. An empty row gets NaN."""
    cdef Py_ssize_t p = c.p, count = 0, row, j
    cdef Py_ssize_t rows[BATCH]
    cdef Status status = QF_OK if transform_table(&c.complete, x, w) else QF_NOT_FINITE
    cdef Status batch_status
    for row in range(x.n):
        n_cells[row] = p
        if isnan(w[row * p]):  # one missing cell makes every component NaN
            for j in range(p):
                n_cells[row] -= isnan(value_at(x, row, j)) != 0
        if 0 < n_cells[row] < p:
            rows[count] = row
            count += 1
        if count == BATCH or (count and row == x.n - 1):
            batch_status, count = transform_pending(c, x, count, rows, w), 0
            status = status or batch_status
    for row in range(x.n):
        statistic[row] = sum_of_squares(p, w + row * p, NULL)
        if isinf(statistic[row]):
            status = status or QF_NOT_FINITE
    return status
