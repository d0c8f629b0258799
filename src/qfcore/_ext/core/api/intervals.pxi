# The C API's percentile and mirrored intervals. _bootstrap/mirrored.py explains the second.


# A quantile lies `weight` of the way from order statistic k, counted from 0, to the next.
cdef struct QuantileRank:
    Py_ssize_t k
    double weight


cdef struct Interval:
    double low, high


cdef struct Replicates:
    Py_ssize_t p, n
    QuantileRank ranks[2]
    double* contributions  # [p][n]
    uint8_t* signs         # [(p + 7) // 8][n]
    double* sums           # [n]
    double* errors         # [3][n]
    double* values         # [n]
    double* mirrored       # [n]
    double* scratch        # [n]
    double* w              # [p], the roots of the contributions, with their signs
    double* unit           # [p]


cdef void lay_out_replicates(
    Replicates* r, Arena* arena, Py_ssize_t n, Py_ssize_t p
) noexcept nogil:
    """Take the arrays for n replicates of p variables from the arena."""
    r.p, r.n, r.contributions, r.errors = p, n, take(arena, p * n), take(arena, 3 * n)
    r.signs = <uint8_t*>take(arena, n_parts(n_parts(p, 8) * n, 8))
    r.sums, r.values, r.mirrored = take(arena, n), take(arena, n), take(arena, n)
    r.scratch, r.w, r.unit = take(arena, n), take(arena, p), take(arena, p)


cdef Py_ssize_t qf_interval_work_size(Py_ssize_t count, Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Replicates r
    if not (valid_p(p) and 0 <= count <= PTRDIFF_MAX // 256 // p):
        return -1
    lay_out_replicates(&r, &arena, count, p)
    return arena_bytes(&arena)


cdef QuantileRank quantile_rank(double probability, Py_ssize_t n) noexcept nogil:
    """Locate a quantile, interpolating on the normal scale (Davison and Hinkley, 1997)."""
    cdef Py_ssize_t k = <Py_ssize_t>((n + 1) * probability)
    if not 1 <= k < n:
        return QuantileRank(min(max(k, 1), n) - 1, 0)
    cdef double start = normal_quantile(k / (n + 1.0)), end = normal_quantile((k + 1) / (n + 1.0))
    return QuantileRank(k - 1, (normal_quantile(probability) - start) / (end - start))


cdef Interval central_interval(const Replicates* r, const double* values) noexcept nogil:
    """Return the interval between the lower and upper quantiles of `values`."""
    cdef double pairs[4]
    adjacent_order_statistics(values, r.n, r.ranks[0].k, r.scratch, pairs)
    adjacent_order_statistics(values, r.n, r.ranks[1].k, r.scratch, pairs + 2)
    return Interval(pairs[0] + r.ranks[0].weight * (pairs[1] - pairs[0]),
                    pairs[2] + r.ranks[1].weight * (pairs[3] - pairs[2]))


cdef inline Interval hull(Interval a, Interval b) noexcept nogil:
    """Return the smallest interval that contains both."""
    return Interval(min(a.low, b.low), max(a.high, b.high))


cdef inline Interval with_mirror(Interval a, double estimate) noexcept nogil:
    """Return the hull of an interval and its reflection about the estimate."""
    return hull(a, Interval(2 * estimate - a.high, 2 * estimate - a.low))


cdef inline Interval squared_interval(Interval a) noexcept nogil:
    """Return the range of x² for x in the interval."""
    cdef double first = a.low * a.low, second = a.high * a.high
    return Interval(0 if a.low < 0 < a.high else min(first, second), max(first, second))


cdef inline double row_sum(const Table* x, Py_ssize_t row) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(x.p):
        total += value_at(x, row, j)
    return total


cdef inline bint is_usable(double total, int of) noexcept nogil:
    """Return whether a replicate with this sum counts: it is not NaN, nor zero for shares."""
    return not isnan(total) and (total != 0 or of != QF_SHARES)


cdef Status load_replicates(
    Replicates* r, const Table* x, const uint8_t* negative, int of, bint are_squares
) noexcept nogil:
    """Copy the usable replicates into `r` by variable, with their sums and packed signs."""
    cdef Py_ssize_t k = 0, row, j, at
    cdef double total
    memset(r.signs, 0, n_parts(r.p, 8) * r.n)
    for row in range(x.n):
        total = row_sum(x, row)
        if isinf(total):
            return QF_NOT_FINITE
        if not is_usable(total, of):
            continue
        for j in range(r.p):
            at = row * x.row_step + j * x.column_step
            r.contributions[j * r.n + k] = x.data[at]
            if are_squares and x.data[at] < 0:
                return QF_BAD_ARGUMENT
            if negative != NULL:
                r.signs[j // 8 * r.n + k] |= (negative[at] != 0) << j % 8
        r.sums[k] = total
        k += 1
    return QF_OK


cdef Interval percentile(Replicates* r, int of, Py_ssize_t j) noexcept nogil:
    """Return the percentile interval of the statistic, or of variable j's contribution or share."""
    cdef Py_ssize_t k
    if of != QF_SHARES:
        return central_interval(r, r.sums if of == QF_STATISTIC else r.contributions + j * r.n)
    for k in range(r.n):
        r.values[k] = r.contributions[j * r.n + k] / r.sums[k]
    return central_interval(r, r.values)


cdef Interval mirrored_score(
    Replicates* r, int of, Py_ssize_t j, double estimate, double total
) noexcept nogil:
    """Return the mirrored interval for a discriminant score, whose contributions have signs."""
    cdef Interval of_total
    if of != QF_SHARES:
        return with_mirror(percentile(r, of, j), total if of == QF_STATISTIC else estimate)
    of_total = central_interval(r, r.sums)
    if of_total.low <= 0 <= of_total.high or total == 0:
        return Interval(-INFINITY, INFINITY)  # the denominator may be zero (Fieller, 1954)
    return with_mirror(percentile(r, of, j), estimate / total)


cdef Interval mirrored_square(
    Replicates* r, int of, Py_ssize_t j, double total, double crossover
) noexcept nogil:
    """Return the mirrored interval for a sum of squares. All but contributions need `r.errors`."""
    cdef const Kernels* kernels = active_kernels()
    if of == QF_STATISTIC:
        mirror_statistic(r.n, total, 2 * crossover, r.errors + r.n, r.errors + 2 * r.n, r.mirrored)
        return hull(central_interval(r, r.sums), central_interval(r, r.mirrored))
    kernels.signed_roots(r.n, r.contributions + j * r.n, r.signs + j // 8 * r.n, j % 8, r.values)
    if of == QF_CONTRIBUTIONS:
        return squared_interval(with_mirror(central_interval(r, r.values), r.w[j]))
    if total == 0:
        return Interval(0, 1)
    kernels.mirror_share(r.n, r.unit[j], r.errors, r.values, r.mirrored)
    return squared_interval(hull(central_interval(r, r.values), central_interval(r, r.mirrored)))


cdef void mirrored_intervals(
    Replicates* r, int of, int kind, Py_ssize_t n, const double* contributions,
    const double* components, double* low, double* high,
) noexcept nogil:
    """Write the mirrored intervals for every variable, or the one for the statistic."""
    cdef Table estimate = dense_table(contributions, 1, r.p)
    cdef double total = row_sum(&estimate, 0)
    # The length at which, in normal data, the covariance and the means cause equal errors.
    cdef double crossover = sqrt(2.0 if kind == QF_MAHALANOBIS else 2.0 * n)
    cdef Py_ssize_t j
    cdef Interval ends
    if kind != QF_DISCRIMINANT:
        for j in range(r.p):
            r.w[j] = sqrt(contributions[j]) * (-1 if components[j] < 0 else 1)
            r.unit[j] = r.w[j] / sqrt(total) if total else 0
        if of != QF_CONTRIBUTIONS:
            split_errors(r.p, r.n, r.n, r.contributions, r.signs, r.w, r.unit, r.errors)
        if of == QF_SHARES:
            project_errors(r.n, r.n, sqrt(total), r.errors)
    for j in range(1 if of == QF_STATISTIC else r.p):
        if of == QF_SHARES and r.p == 1:
            ends = Interval(1, 1)
        elif kind == QF_DISCRIMINANT:
            ends = mirrored_score(r, of, j, contributions[j], total)
        else:
            ends = mirrored_square(r, of, j, total, crossover)
        low[j], high[j] = ends.low, ends.high


cdef Status check_estimate(
    Py_ssize_t p, bint are_squares, const double* contributions, const double* components
) noexcept nogil:
    """Check the estimate about which intervals are to be mirrored."""
    cdef Py_ssize_t j
    if contributions == NULL or (are_squares and components == NULL):
        return QF_BAD_ARGUMENT
    if not all_finite(contributions, p) or (are_squares and not all_finite(components, p)):
        return QF_NOT_FINITE
    for j in range(p):
        if are_squares and contributions[j] < 0:
            return QF_BAD_ARGUMENT
    return QF_OK


cdef int qf_interval(
    int method, int of, double level, int kind, Py_ssize_t n, Py_ssize_t p,
    const double* contributions, const double* components, Py_ssize_t count,
    const double* replicates, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const uint8_t* negative, double* low, double* high, Py_ssize_t* n_used, void* work,
    Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(replicates, count, p, row_stride, column_stride)
    cdef bint are_squares = method == QF_MIRRORED and kind != QF_DISCRIMINANT
    cdef Py_ssize_t n_usable = 0, j
    cdef Arena arena
    cdef Replicates r
    cdef Interval ends
    cdef int status = QF_OK
    if not (QF_MIRRORED <= method <= QF_PERCENTILE and QF_CONTRIBUTIONS <= of <= QF_STATISTIC
            and QF_MAHALANOBIS <= kind <= QF_DISCRIMINANT and 0 < level < 1):
        return QF_BAD_ARGUMENT
    if not (valid_p(p) and count >= 1) or replicates == NULL or low == NULL or high == NULL:
        return QF_BAD_ARGUMENT
    if are_squares and (negative == NULL or n < 2):
        return QF_BAD_ARGUMENT
    if method == QF_MIRRORED:
        status = check_estimate(p, are_squares, contributions, components)
    status = status or open_arena(&arena, qf_interval_work_size(count, p), work, work_size)
    if status:
        return status

    for j in range(count):
        n_usable += is_usable(row_sum(&table, j), of)
    if n_used != NULL:
        n_used[0] = n_usable
    lay_out_replicates(&r, &arena, n_usable, p)
    status = load_replicates(&r, &table, negative, of, are_squares) if n_usable else QF_SINGULAR
    if status == QF_OK:
        r.ranks[0] = quantile_rank((1 - level) / 2, r.n)
        r.ranks[1] = quantile_rank((1 + level) / 2, r.n)
        if method == QF_MIRRORED:
            mirrored_intervals(&r, of, kind, n, contributions, components, low, high)
        else:
            for j in range(1 if of == QF_STATISTIC else p):
                ends = percentile(&r, of, j)
                low[j], high[j] = ends.low, ends.high
    return close_arena(&arena, work, status)
