# The C API's square roots and corr-max matrix.


cdef Py_ssize_t qf_root_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    if not valid_p(p):
        return -1
    new_spectrum(&arena, p)
    return arena_bytes(&arena)


cdef int checked_root(
    Table a, bint inverse, double* root, void* work, Py_ssize_t work_size
) noexcept nogil:
    """Check the arguments and compute the root, for `qf_sqrtm` and `qf_inv_sqrtm`."""
    cdef Arena arena
    if a.data == NULL or root == NULL:
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_root_work_size(a.p), work, work_size)
    if status:
        return status
    cdef Spectrum s = new_spectrum(&arena, a.p)
    return close_arena(&arena, work, symmetric_root(&s, &a, inverse, root))


cdef int qf_sqrtm(
    Py_ssize_t p, const double* a, Py_ssize_t row_stride, Py_ssize_t column_stride, double* root,
    void* work, Py_ssize_t work_size,
) noexcept nogil:
    return checked_root(Table(a, p, p, row_stride, column_stride), False, root, work, work_size)


cdef int qf_inv_sqrtm(
    Py_ssize_t p, const double* a, Py_ssize_t row_stride, Py_ssize_t column_stride, double* root,
    void* work, Py_ssize_t work_size,
) noexcept nogil:
    return checked_root(Table(a, p, p, row_stride, column_stride), True, root, work, work_size)


cdef int qf_corr_max(
    Py_ssize_t p, const double* cov, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* rotation, double* matrix, double* condition, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(cov, p, p, row_stride, column_stride)
    cdef Arena arena
    if cov == NULL or matrix == NULL or not (valid_p(p) and is_rotation(p, rotation)):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_root_work_size(p), work, work_size)
    if status:
        return status
    cdef Spectrum s = new_spectrum(&arena, p)
    status = load_symmetric(&s, &table) or corr_max_matrix(&s, rotation, matrix)
    if status == QF_OK and condition != NULL:
        condition[0] = s.values[p - 1] / s.values[0]
    return close_arena(&arena, work, status)
