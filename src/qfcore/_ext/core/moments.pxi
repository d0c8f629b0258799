# Means and centred sums of products.


# Squares outside this range have lost digits to underflow, or will overflow when pooled.
cdef extern from *:
    const double MIN_VARIANCE "1e-290"
    const double MAX_VARIANCE "1e290"


cdef double relative_rounding() noexcept nogil:
    """Return the ratio of sd to mean up to which a variable is a constant with rounding error."""
    return 2 * DBL_EPSILON


cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Accumulator a
    a.p = p
    a.n = 0
    a.origin = take(arena, padded(p))
    a.mean = take(arena, padded(p))
    a.extent = take(arena, p)
    a.scatter = take(arena, p * padded(p))
    a.work = take(arena, (BLOCK + 1) * cache_padded(p))
    return a


cdef void clear_moments(Accumulator* a) noexcept nogil:
    a.n = 0
    memset(a.origin, 0, padded(a.p) * sizeof(double))
    memset(a.mean, 0, padded(a.p) * sizeof(double))
    memset(a.extent, 0, a.p * sizeof(double))
    memset(a.scatter, 0, a.p * padded(a.p) * sizeof(double))


cdef void restart_moments(Accumulator* a, const double* origin) noexcept nogil:
    """Empty the accumulator, and measure later rows from `origin`."""
    clear_moments(a)
    memcpy(a.origin, origin, a.p * sizeof(double))


cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil:
    """Add rows to the moments. The first row ever added becomes the origin."""
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, j
    cdef Table block
    if a.n == 0 and x.n > 0:
        for j in range(a.p):
            a.origin[j] = x.data[j * x.column_step]
    for part in range(n_parts(x.n, BLOCK)):
        block = row_slice(x, part * BLOCK, BLOCK)
        kernels.add_rows(&block, a.origin, a.n, a.mean, a.scatter, a.work)
        a.n += block.n
        for j in range(a.p):
            if not 1e20 * MIN_VARIANCE < a.scatter[j * (padded(a.p) + 1)] < MAX_VARIANCE / 1e20:
                update_extent(a, &block, j)


cdef void add_weighted_rows(Accumulator* a, const Table* x, const double* weights) noexcept nogil:
    """Add weighted rows, so that `n` is the total weight. The caller sets the origin."""
    cdef Py_ssize_t part, i
    cdef Table block
    cdef double total
    for part in range(n_parts(x.n, BLOCK)):
        block, total = row_slice(x, part * BLOCK, BLOCK), 0
        for i in range(block.n):
            total += weights[part * BLOCK + i]
        if total > 0:
            active_kernels().add_weighted_rows(&block, weights + part * BLOCK, total, a.origin,
                                               a.n, a.mean, a.scatter, a.work)
            a.n += total


cdef void update_extent(Accumulator* a, const Table* x, Py_ssize_t j) noexcept nogil:
    """Update column j's largest distance from the origin, which is infinite after a NaN.

    This tells a constant column from one whose squares underflow, overflow or are not numbers.
    """
    cdef Py_ssize_t row
    cdef double distance, extent = a.extent[j]
    for row in range(x.n):
        distance = fabs(value_at(x, row, j) - a.origin[j])
        if not distance <= extent:
            extent = INFINITY if isnan(distance) else distance
    a.extent[j] = extent


cdef Py_ssize_t add_complete_rows(Accumulator* a, const Table* x, double* buffer) noexcept nogil:
    """Add the rows that have no NaN, and return how many were omitted.

    A row with an infinity is added all the same, so that it is noticed.
    """
    cdef Table block = dense_table(buffer, 0, x.p)
    cdef Py_ssize_t row, j, n_omitted = 0
    cdef bint missing, infinite
    cdef double value
    for row in range(x.n):
        missing = infinite = False
        for j in range(x.p):
            value = buffer[block.n * x.p + j] = value_at(x, row, j)
            missing |= isnan(value)
            infinite |= isinf(value) != 0
        if missing and not infinite:
            n_omitted += 1
            continue
        block.n += 1
        if block.n == BLOCK:
            add_rows(a, &block)
            block.n = 0
    add_rows(a, &block)
    return n_omitted


cdef void merge_moments(Accumulator* a, const Accumulator* b) noexcept nogil:
    """Add the moments `b` to `a` (Chan, Golub and LeVeque, 1979).

    The difference of the two means is left in `a.work`.
    """
    cdef Py_ssize_t p = a.p, step = padded(p), i, j
    cdef double* delta = a.work
    if b.n == 0:
        return
    cdef double share = b.n / (a.n + b.n), between = a.n * share
    for i in range(p):
        if a.n == 0:
            a.origin[i] = b.origin[i]
        delta[i] = (b.origin[i] - a.origin[i]) + (b.mean[i] - a.mean[i])
        a.mean[i] += share * delta[i]
        a.extent[i] = max(a.extent[i], b.extent[i], fabs(b.origin[i] - a.origin[i]))
        for j in range(i + 1):
            a.scatter[i * step + j] += b.scatter[i * step + j] + between * delta[i] * delta[j]
    a.n += b.n


cdef Status finish_moments(
    const Accumulator* a, double divisor, const double* magnitude, double* mean, double* cov,
    Py_ssize_t* column,
) noexcept nogil:
    """Write the mean, and the scatter over the divisor. A failure sets `column` to its cause.

    A column that is constant up to rounding gets a variance of exactly zero. Its rounding is
    judged from `magnitude`, or if that is NULL, from its mean.
    """
    cdef Py_ssize_t p = a.p, i, j
    cdef double variance, noise
    cdef bint in_range
    for i in range(p):
        mean[i] = a.origin[i] + a.mean[i]
        for j in range(i + 1):
            cov[i * p + j] = cov[j * p + i] = a.scatter[i * padded(p) + j] / divisor
    for j in range(p):
        column[0] = j
        if not isfinite(a.extent[j]):
            return QF_NOT_FINITE
    for j in range(p):
        column[0] = j
        variance = cov[j * p + j]
        noise = relative_rounding() * fabs(mean[j] if magnitude == NULL else magnitude[j])
        in_range = MIN_VARIANCE < variance < MAX_VARIANCE
        if in_range and variance > noise * noise:
            continue
        if not in_range and not a.extent[j] <= noise < INFINITY:
            return QF_OUT_OF_RANGE
        for i in range(p):
            cov[i * p + j] = cov[j * p + i] = 0
    return QF_OK
