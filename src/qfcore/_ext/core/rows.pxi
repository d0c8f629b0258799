# The corr-max transformation and partition of many rows.


cdef AffineMap new_map(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef AffineMap m
    m.center = take(arena, padded(p))
    m.transposed = take(arena, p * cache_padded(p))
    m.work = take(arena, 2 * BLOCK * padded(p))
    return m


cdef void load_map(AffineMap* m, const double* center, const Table* matrix) noexcept nogil:
    """Copy the center and the transposed matrix into `m`, padded with zeros."""
    cdef Py_ssize_t p = matrix.p, step = cache_padded(p), i, j
    memset(m.center, 0, padded(p) * sizeof(double))
    memset(m.transposed, 0, p * step * sizeof(double))
    for j in range(p):
        m.center[j] = center[j]
        for i in range(p):
            m.transposed[j * step + i] = value_at(matrix, i, j)


cdef bint transform_table(const AffineMap* m, const Table* x, double* w) noexcept nogil:
    """Write w = A (x - center) for each row. Return False if one is infinite or overflows."""
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, start
    cdef Table block
    cdef bint valid = True
    for part in range(n_parts(x.n, BLOCK)):
        start = part * BLOCK
        block = row_slice(x, start, BLOCK)
        kernels.transform_rows(&block, m.center, m.transposed, w + start * x.p, m.work)
        valid &= finite_or_missing(&block, w + start * x.p, x.p)
    return valid


cdef bint partition_table(
    const AffineMap* m, const Table* x, double scale, double* squares, double* sums, uint8_t* signs
) noexcept nogil:
    """Write each row's scale w², their sum and the signs of w. Return as `transform_table` does."""
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, start, sign_bytes = padded(x.p) // 8
    cdef Table block
    cdef bint valid = True
    for part in range(n_parts(x.n, BLOCK)):
        start = part * BLOCK
        block = row_slice(x, start, BLOCK)
        kernels.partition_rows(&block, m.center, m.transposed, scale, squares + start * x.p,
                               sums + start, signs + start * sign_bytes, m.work)
        valid &= finite_or_missing(&block, sums + start, 1)
    return valid


cdef bint finite_or_missing(const Table* x, const double* out, Py_ssize_t width) noexcept nogil:
    """Return whether each row whose output is not finite has a NaN, and no infinity."""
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


cdef void smooth_row(Py_ssize_t p, double weight, double* average, double* row) noexcept nogil:
    """Update an exponentially weighted moving average with a row, and replace the row by it."""
    cdef Py_ssize_t j
    for j in range(p):
        average[j] += weight * (row[j] - average[j])
        row[j] = average[j]
