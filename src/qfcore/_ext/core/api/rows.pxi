# The C API's components and contributions of rows.


# A block's outputs go here if the caller wants none of them.
cdef struct Scorer:
    AffineMap map
    double* squares
    double* sums
    uint8_t* signs


cdef Scorer new_scorer(Arena* arena, Py_ssize_t p) noexcept nogil:
    return Scorer(new_map(arena, p), take(arena, BLOCK * p), take(arena, BLOCK),
                  <uint8_t*>take(arena, BLOCK * padded(p) // 64))


cdef Py_ssize_t qf_partition_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    if not valid_p(p):
        return -1
    new_scorer(&arena, p)
    return arena_bytes(&arena)


cdef int open_scorer(
    Scorer* s, Arena* arena, const Table* x, const double* center, const double* matrix,
    void* work, Py_ssize_t work_size,
) noexcept nogil:
    """Check the arguments, open the arena and load the map. On success the caller closes it."""
    cdef Table table = dense_table(matrix, x.p, x.p)
    if x.n < 0 or (x.data == NULL and x.n) or center == NULL or matrix == NULL or not valid_p(x.p):
        return QF_BAD_ARGUMENT
    if not (all_finite(center, x.p) and all_finite(matrix, x.p * x.p)):
        return QF_NOT_FINITE
    cdef int status = open_arena(arena, qf_partition_work_size(x.p), work, work_size)
    if status == QF_OK:
        s[0] = new_scorer(arena, x.p)
        load_map(&s.map, center, &table)
    return status


cdef int qf_partition(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* matrix, double scale, double* contributions,
    double* statistic, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table block, table = Table(x, n, p, row_stride, column_stride)
    cdef Arena arena
    cdef Scorer s
    cdef Py_ssize_t part, start
    if not (scale > 0 and isfinite(scale)):
        return QF_BAD_ARGUMENT
    cdef int status = open_scorer(&s, &arena, &table, center, matrix, work, work_size)
    if status:
        return status
    for part in range(n_parts(n, BLOCK)):
        start = part * BLOCK
        block = row_slice(&table, start, BLOCK)
        if contributions != NULL:
            s.squares = contributions + start * p
        if statistic != NULL:
            s.sums = statistic + start
        if not partition_table(&s.map, &block, scale, s.squares, s.sums, s.signs):
            status = QF_NOT_FINITE
    return close_arena(&arena, work, status)


cdef int qf_components(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* matrix, double* components, void* work,
    Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(x, n, p, row_stride, column_stride)
    cdef Arena arena
    cdef Scorer s
    if components == NULL and n:
        return QF_BAD_ARGUMENT
    cdef int status = open_scorer(&s, &arena, &table, center, matrix, work, work_size)
    if status:
        return status
    if not transform_table(&s.map, &table, components):
        status = QF_NOT_FINITE
    return close_arena(&arena, work, status)


cdef Py_ssize_t qf_available_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef AvailableCase c
    if not valid_p(p):
        return -1
    lay_out_available(&c, &arena, p)
    return arena_bytes(&arena)


cdef int qf_available(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* cov, const double* rotation, double* components,
    double* statistic, Py_ssize_t* cells, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table block, table = Table(x, n, p, row_stride, column_stride)
    cdef double sums[BLOCK]
    cdef Py_ssize_t n_cells[BLOCK]
    cdef Py_ssize_t part, start
    cdef Arena arena
    cdef AvailableCase c
    cdef int block_status
    if n < 0 or (n and (x == NULL or components == NULL)) or center == NULL or cov == NULL:
        return QF_BAD_ARGUMENT
    if not (valid_p(p) and is_rotation(p, rotation)):
        return QF_BAD_ARGUMENT
    if not all_finite(center, p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, qf_available_work_size(p), work, work_size)
    if status:
        return status
    lay_out_available(&c, &arena, p)
    status = start_available(&c, center, cov, rotation, NULL, NULL)
    if status:
        return close_arena(&arena, work, status)
    for part in range(n_parts(n, BLOCK)):
        start = part * BLOCK
        block = row_slice(&table, start, BLOCK)
        block_status = transform_available(&c, &block, components + start * p,
                                           &sums[0] if statistic == NULL else statistic + start,
                                           &n_cells[0] if cells == NULL else cells + start)
        status = status or block_status
    return close_arena(&arena, work, status)
