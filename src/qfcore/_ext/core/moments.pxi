# Means and centred sums of products.


# Squares outside this range have lost digits to underflow, or will overflow when pooled.
cdef extern from *:
    const double LEAST_VARIANCE "1e-290"
    const double MOST_VARIANCE "1e290"


cdef double rounding() noexcept nogil:
    """A standard deviation within this share of the mean is only the rounding of a constant."""
    return 2 * DBL_EPSILON


cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Accumulator a
    a.p = p
    a.n = 0
    a.origin = take(arena, padded(p))
    a.mean = take(arena, padded(p))
    a.spread = take(arena, p)
    a.scatter = take(arena, p * padded(p))
    a.work = take(arena, (BLOCK + 1) * skewed(p))
    return a


cdef void clear(Accumulator* a) noexcept nogil:
    a.n = 0
    memset(a.origin, 0, padded(a.p) * sizeof(double))
    memset(a.mean, 0, padded(a.p) * sizeof(double))
    memset(a.spread, 0, a.p * sizeof(double))
    memset(a.scatter, 0, a.p * padded(a.p) * sizeof(double))


cdef void restart(Accumulator* a, const double* origin) noexcept nogil:
    clear(a)
    memcpy(a.origin, origin, a.p * sizeof(double))


cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, j
    cdef Table block
    if a.n == 0 and x.n > 0:
        for j in range(a.p):
            a.origin[j] = x.data[j * x.column_step]
    for part in range(n_parts(x.n, BLOCK)):
        block = rows_of(x, part * BLOCK, BLOCK)
        kernels.add_rows(&block, a.origin, a.n, a.mean, a.scatter, a.work)
        a.n += block.n
        for j in range(a.p):
            if not 1e20 * LEAST_VARIANCE < a.scatter[j * (padded(a.p) + 1)] < MOST_VARIANCE / 1e20:
                measure_spread(a, &block, j)


cdef void add_weighted_rows(Accumulator* a, const Table* x, const double* weights) noexcept nogil:
    """The caller sets the origin. `n` is then the total weight."""
    cdef Py_ssize_t part, i
    cdef Table block
    cdef double total
    for part in range(n_parts(x.n, BLOCK)):
        block, total = rows_of(x, part * BLOCK, BLOCK), 0
        for i in range(block.n):
            total += weights[part * BLOCK + i]
        if total > 0:
            active_kernels().add_weighted_rows(&block, weights + part * BLOCK, total, a.origin,
                                               a.n, a.mean, a.scatter, a.work)
            a.n += total


cdef void measure_spread(Accumulator* a, const Table* x, Py_ssize_t j) noexcept nogil:
    """Tells a constant column from one whose squares underflow, overflow or are not numbers."""
    cdef Py_ssize_t row
    cdef double distance, spread = a.spread[j]
    for row in range(x.n):
        distance = fabs(value_at(x, row, j) - a.origin[j])
        if not distance <= spread:
            spread = INFINITY if isnan(distance) else distance
    a.spread[j] = spread


cdef Py_ssize_t add_complete_rows(Accumulator* a, const Table* x, double* kept) noexcept nogil:
    """Return how many rows had a NaN. One with an infinity is added, so that it is noticed."""
    cdef Table block = dense_table(kept, 0, x.p)
    cdef Py_ssize_t row, j, n_omitted = 0
    cdef bint missing, infinite
    cdef double value
    for row in range(x.n):
        missing = infinite = False
        for j in range(x.p):
            value = kept[block.n * x.p + j] = value_at(x, row, j)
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
    """The update of Chan, Golub and LeVeque (1979). It leaves the gap of the means in `work`."""
    cdef Py_ssize_t p = a.p, step = padded(p), i, j
    cdef double* gap = a.work
    if b.n == 0:
        return
    cdef double share = b.n / (a.n + b.n), between = a.n * share
    for i in range(p):
        if a.n == 0:
            a.origin[i] = b.origin[i]
        gap[i] = (b.origin[i] - a.origin[i]) + (b.mean[i] - a.mean[i])
        a.mean[i] += share * gap[i]
        a.spread[i] = max(a.spread[i], b.spread[i], fabs(b.origin[i] - a.origin[i]))
        for j in range(i + 1):
            a.scatter[i * step + j] += b.scatter[i * step + j] + between * gap[i] * gap[j]
    a.n += b.n


cdef Status finish_moments(
    const Accumulator* a, double divisor, const double* magnitude, double* mean, double* cov,
    Py_ssize_t* column,
) noexcept nogil:
    """The mean, and the scatter over the divisor. A failure sets `column` to its cause.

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
        if not isfinite(a.spread[j]):
            return QF_NOT_FINITE
    for j in range(p):
        column[0] = j
        variance = cov[j * p + j]
        noise = rounding() * fabs(mean[j] if magnitude == NULL else magnitude[j])
        in_range = LEAST_VARIANCE < variance < MOST_VARIANCE
        if in_range and variance > noise * noise:
            continue
        if not in_range and not a.spread[j] <= noise < INFINITY:
            return QF_OUT_OF_RANGE
        for i in range(p):
            cov[i * p + j] = cov[j * p + i] = 0
    return QF_OK
