# The C API's mean and covariance, and their helpers that its tests and bootstrap also use.


cdef Py_ssize_t qf_moments_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    if not valid_p(p):
        return -1
    new_accumulator(&arena, p)
    return arena_bytes(&arena)


cdef int summarize(Accumulator* a, const Table* x, double* mean, double* cov) noexcept nogil:
    """Write the mean of the rows, and their covariance with divisor n - 1."""
    cdef Py_ssize_t column
    clear_moments(a)
    add_rows(a, x)
    return finish_moments(a, max(a.n - 1, 1), NULL, mean, cov, &column)


cdef void pooling_weights(bint pooled, double n1, double n2, double* weights) noexcept nogil:
    """Write the weights of two covariances: pooled, or in proportion to S1 / n1 + S2 / n2."""
    weights[0], weights[1] = 1, 0
    if not pooled:
        weights[0], weights[1] = n2 / (n1 + n2), n1 / (n1 + n2)
    elif n2:
        weights[0], weights[1] = (n1 - 1) / (n1 + n2 - 2), (n2 - 1) / (n1 + n2 - 2)


cdef int qf_moments(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    double* mean, double* cov, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(x, n, p, row_stride, column_stride)
    cdef Arena arena
    if n < 2 or x == NULL or mean == NULL or cov == NULL:
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_moments_work_size(p), work, work_size)
    if status:
        return status
    cdef Accumulator a = new_accumulator(&arena, p)
    return close_arena(&arena, work, summarize(&a, &table, mean, cov))
