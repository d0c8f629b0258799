# The cos-square iteration, from start to end.


cdef Py_ssize_t qf_cos_square_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef CosSquare state
    if not 1 <= p <= MOST_FOR_SVD:
        return -1
    lay_out_cos_square(&state, &arena, p)
    take(&arena, 2 * p * p + p)
    return bytes_counted(&arena)


cdef inline bint varies(const Table* gram, Py_ssize_t i) noexcept nogil:
    return value_at(gram, i, i) != 0


cdef Table without_zeros(const Table* gram, double* out) noexcept nogil:
    """The rows and columns whose diagonal entry is not zero."""
    cdef Py_ssize_t m = 0, k = 0, i, j
    for i in range(gram.p):
        if varies(gram, i):
            m += 1
            for j in range(gram.p):
                if varies(gram, j):
                    out[k] = value_at(gram, i, j)
                    k += 1
    return dense_table(out, m, m)


cdef void put_zeros_back(const Table* gram, Py_ssize_t m, double* s, double* d) noexcept nogil:
    """In place, and so from the end. Such a variable has d = 0, and is uncorrelated in S."""
    cdef Py_ssize_t p = gram.p, k = m * m, i, j
    for i in reversed(range(p)):
        m -= varies(gram, i)
        d[i] = d[m] if varies(gram, i) else 0
        for j in reversed(range(p)):
            if varies(gram, i) and varies(gram, j):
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
    cdef Table rest = table
    cdef double last_gap = NAN
    if gram == NULL or max_iter < 1 or not (tol >= 0 and isfinite(tol)):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_cos_square_work_size(p), work, work_size)
    if status:
        return status
    cdef double* found = take(&arena, 2 * p * p + p)
    cdef Arena for_state = arena
    lay_out_cos_square(&state, &for_state, p)
    fill_nan(found, 2 * p * p + p)
    state.n_iter = 0

    status = start_cos_square(&state, &table, True, tol)
    if status == QF_SINGULAR and matrix == NULL:  # sound, but with a zero on its diagonal
        rest, for_state = without_zeros(&table, found), arena
        status, last_gap = QF_OK, 0
        if rest.p:
            lay_out_cos_square(&state, &for_state, rest.p)
            status = start_cos_square(&state, &rest, True, tol)
    elif status == QF_OK and state.problem.rank < p and matrix != NULL:
        status = QF_SINGULAR
    if status == QF_OK and rest.p:
        while state.n_iter < max_iter and state.progress == RUNNING:
            advance_cos_square(&state)
        status = QF_OK if has_converged(&state) else QF_NOT_CONVERGED
        assemble_cos_square(&state, found, found + p * p)
        final_d(&state, found + 2 * p * p)
        last_gap = duality_gap(&state.problem, &state.now)
    if rest.p < p:
        put_zeros_back(&table, rest.p, found + p * p, found + 2 * p * p)
    hand_over(found, p * p, matrix)
    hand_over(found + p * p, p * p, s)
    hand_over(found + 2 * p * p, p, d)
    hand_over(&last_gap, 1, gap)
    if n_iter != NULL:
        n_iter[0] = state.n_iter
    return close_arena(&arena, work, status)
