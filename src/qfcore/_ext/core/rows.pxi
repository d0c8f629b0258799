# The corr-max transformation and partition of many rows.


cdef Map new_map(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Map m
    m.center = take(arena, padded(p))
    m.transposed = take(arena, p * skewed(p))
    m.work = take(arena, 2 * BLOCK * padded(p))
    return m


cdef void load_map(Map* m, const double* center, const Table* matrix) noexcept nogil:
    cdef Py_ssize_t p = matrix.p, step = skewed(p), i, j
    memset(m.center, 0, padded(p) * sizeof(double))
    memset(m.transposed, 0, p * step * sizeof(double))
    for j in range(p):
        m.center[j] = center[j]
        for i in range(p):
            m.transposed[j * step + i] = value_at(matrix, i, j)


cdef bint transform_table(const Map* m, const Table* x, double* w) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, start
    cdef Table block
    cdef bint sound = True
    for part in range(n_parts(x.n, BLOCK)):
        start = part * BLOCK
        block = rows_of(x, start, BLOCK)
        kernels.transform_rows(&block, m.center, m.transposed, w + start * x.p, m.work)
        sound &= only_missing(&block, w + start * x.p, x.p)
    return sound


cdef bint partition_table(
    const Map* m, const Table* x, double scale, double* squares, double* sums, uint8_t* signs
) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, start, sign_bytes = padded(x.p) // 8
    cdef Table block
    cdef bint sound = True
    for part in range(n_parts(x.n, BLOCK)):
        start = part * BLOCK
        block = rows_of(x, start, BLOCK)
        kernels.partition_rows(&block, m.center, m.transposed, scale, squares + start * x.p,
                               sums + start, signs + start * sign_bytes, m.work)
        sound &= only_missing(&block, sums + start, 1)
    return sound


cdef bint only_missing(const Table* x, const double* out, Py_ssize_t width) noexcept nogil:
    """Whether each row whose output is not finite has a NaN, and no infinity."""
    cdef Py_ssize_t row, j
    cdef bint missing
    cdef double value
    if all_finite(out, x.n * width):
        return True
    for row in range(x.n):
        missing = False
        if all_finite(out + row * width, width):
            continue
        for j in range(x.p):
            value = value_at(x, row, j)
            missing |= isnan(value)
            if isinf(value):
                return False
        if not missing:
            return False
    return True


cdef void smooth_row(Py_ssize_t p, double weight, double* level, double* row) noexcept nogil:
    """Move the average towards the row, which it then replaces."""
    cdef Py_ssize_t j
    for j in range(p):
        level[j] += weight * (row[j] - level[j])
        row[j] = level[j]
