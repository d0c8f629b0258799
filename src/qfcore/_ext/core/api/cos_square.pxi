# The C API's cos-square transformation, which runs the iteration from start to end.


cdef Py_ssize_t qf_cos_square_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef CosSquare state
    if not 1 <= p <= MAX_SVD_VARIABLES:
        return -1
    lay_out_cos_square(&state, &arena, p)
    take(&arena, 2 * p * p + p)
    return arena_bytes(&arena)


cdef inline bint has_variance(const Table* gram, Py_ssize_t i) noexcept nogil:
    return value_at(gram, i, i) != 0


cdef Table drop_zero_variances(const Table* gram, double* out) noexcept nogil:
    """Copy the rows and columns whose diagonal entry is not zero to `out`, and return them."""
    cdef Py_ssize_t m = 0, k = 0, i, j
    for i in range(gram.p):
        if has_variance(gram, i):
            m += 1
            for j in range(gram.p):
                if has_variance(gram, j):
                    out[k] = value_at(gram, i, j)
                    k += 1
    return dense_table(out, m, m)


cdef void restore_zero_variances(
    const Table* gram, Py_ssize_t m, double* s, double* d
) noexcept nogil:
    """Expand S and d in place, from the end. A dropped variable has d = 0 and is uncorrelated."""
    cdef Py_ssize_t p = gram.p, k = m * m, i, j
    for i in reversed(range(p)):
        m -= has_variance(gram, i)
        d[i] = d[m] if has_variance(gram, i) else 0
        for j in reversed(range(p)):
            if has_variance(gram, i) and has_variance(gram, j):
                k -= 1
                s[i * p + j] = s[k]
            else:
                s[i * p + j] = i == j


cdef int qf_cos_square(
    Py_ssize_t p, const double* gram, Py_ssize_t row_stride, Py_ssize_t column_stride, double tol,
    Py_ssize_t max_iter, double* matrix, double* d, double* s, Py_ssize_t* n_iter, double* gap,
    void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(gram, p, p, row_stride, column_stride)
    cdef CosSquare state
    cdef Arena arena
    cdef Table reduced = table
    cdef double last_gap = NAN
    if gram == NULL or max_iter < 1 or not (tol >= 0 and isfinite(tol)):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_cos_square_work_size(p), work, work_size)
    if status:
        return status
    cdef double* results = take(&arena, 2 * p * p + p)
    cdef Arena state_arena = arena
    lay_out_cos_square(&state, &state_arena, p)
    fill_nan(results, 2 * p * p + p)
    state.n_iter = 0

    status = start_cos_square(&state, &table, True, tol)
    if status == QF_SINGULAR and matrix == NULL:  # valid, but with a zero on its diagonal
        reduced, state_arena = drop_zero_variances(&table, results), arena
        status, last_gap = QF_OK, 0
        if reduced.p:
            lay_out_cos_square(&state, &state_arena, reduced.p)
            status = start_cos_square(&state, &reduced, True, tol)
    elif status == QF_OK and state.problem.rank < p and matrix != NULL:
        status = QF_SINGULAR
    if status == QF_OK and reduced.p:
        while state.n_iter < max_iter and state.progress == RUNNING:
            advance_cos_square(&state)
        status = QF_OK if has_converged(&state) else QF_NOT_CONVERGED
        assemble_cos_square(&state, results, results + p * p)
        final_d(&state, results + 2 * p * p)
        last_gap = duality_gap(&state.problem, &state.current)
    if reduced.p < p:
        restore_zero_variances(&table, reduced.p, results + p * p, results + 2 * p * p)
    copy_if_wanted(results, p * p, matrix)
    copy_if_wanted(results + p * p, p * p, s)
    copy_if_wanted(results + 2 * p * p, p, d)
    copy_if_wanted(&last_gap, 1, gap)
    if n_iter != NULL:
        n_iter[0] = state.n_iter
    return close_arena(&arena, work, status)
