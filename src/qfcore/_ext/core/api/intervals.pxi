# Percentile and mirrored intervals. _bootstrap/mirrored.py explains the second.


# A quantile lies `weight` of the way from order statistic k, counted from 0, to the next.
cdef struct Place:
    Py_ssize_t k
    double weight


cdef struct Ends:
    double low, high


cdef struct Replicates:
    Py_ssize_t p, n
    Place places[2]
    double* parts    # [p][n]
    uint8_t* signs   # [(p + 7) // 8][n]
    double* sums     # [n]
    double* errors   # [3][n]
    double* values   # [n]
    double* undone   # [n]
    double* scratch  # [n]
    double* w        # [p], the roots of the contributions, with their signs
    double* unit     # [p]


cdef void lay_out_replicates(
    Replicates* r, Arena* arena, Py_ssize_t n, Py_ssize_t p
) noexcept nogil:
    r.p, r.n, r.parts, r.errors = p, n, take(arena, p * n), take(arena, 3 * n)
    r.signs = <uint8_t*>take(arena, n_parts(n_parts(p, 8) * n, 8))
    r.sums, r.values, r.undone = take(arena, n), take(arena, n), take(arena, n)
    r.scratch, r.w, r.unit = take(arena, n), take(arena, p), take(arena, p)


cdef Py_ssize_t qf_interval_work_size(Py_ssize_t count, Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef Replicates r
    if not (is_order(p) and 0 <= count <= PTRDIFF_MAX // 256 // p):
        return -1
    lay_out_replicates(&r, &arena, count, p)
    return bytes_counted(&arena)


cdef Place place_of(double probability, Py_ssize_t n) noexcept nogil:
    """On the scale of normal quantiles, as in Davison and Hinkley (1997)."""
    cdef Py_ssize_t k = <Py_ssize_t>((n + 1) * probability)
    if not 1 <= k < n:
        return Place(min(max(k, 1), n) - 1, 0)
    cdef double start = normal_quantile(k / (n + 1.0)), end = normal_quantile((k + 1) / (n + 1.0))
    return Place(k - 1, (normal_quantile(probability) - start) / (end - start))


cdef Ends central(const Replicates* r, const double* values) noexcept nogil:
    cdef double found[4]
    neighbours(values, r.n, r.places[0].k, r.scratch, found)
    neighbours(values, r.n, r.places[1].k, r.scratch, found + 2)
    return Ends(found[0] + r.places[0].weight * (found[1] - found[0]),
                found[2] + r.places[1].weight * (found[3] - found[2]))


cdef inline Ends spanned(Ends a, Ends b) noexcept nogil:
    return Ends(min(a.low, b.low), max(a.high, b.high))


cdef inline Ends with_mirror(Ends a, double estimate) noexcept nogil:
    return spanned(a, Ends(2 * estimate - a.high, 2 * estimate - a.low))


cdef inline Ends squared_ends(Ends a) noexcept nogil:
    cdef double first = a.low * a.low, second = a.high * a.high
    return Ends(0 if a.low < 0 < a.high else min(first, second), max(first, second))


cdef inline double row_sum(const Table* x, Py_ssize_t row) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(x.p):
        total += value_at(x, row, j)
    return total


cdef inline bint is_usable(double total, int of) noexcept nogil:
    return not isnan(total) and (total != 0 or of != QF_SHARES)


cdef Status load_replicates(
    Replicates* r, const Table* x, const uint8_t* negative, int of, bint are_squares
) noexcept nogil:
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
            r.parts[j * r.n + k] = x.data[at]
            if are_squares and x.data[at] < 0:
                return QF_BAD_ARGUMENT
            if negative != NULL:
                r.signs[j // 8 * r.n + k] |= (negative[at] != 0) << j % 8
        r.sums[k] = total
        k += 1
    return QF_OK


cdef Ends percentile(Replicates* r, int of, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k
    if of != QF_SHARES:
        return central(r, r.sums if of == QF_STATISTIC else r.parts + j * r.n)
    for k in range(r.n):
        r.values[k] = r.parts[j * r.n + k] / r.sums[k]
    return central(r, r.values)


cdef Ends mirrored_score(
    Replicates* r, int of, Py_ssize_t j, double own, double total
) noexcept nogil:
    cdef Ends whole
    if of != QF_SHARES:
        return with_mirror(percentile(r, of, j), total if of == QF_STATISTIC else own)
    whole = central(r, r.sums)
    if whole.low <= 0 <= whole.high or total == 0:
        return Ends(-INFINITY, INFINITY)  # a ratio whose denominator may be zero (Fieller, 1954)
    return with_mirror(percentile(r, of, j), own / total)


cdef Ends mirrored_square(
    Replicates* r, int of, Py_ssize_t j, double total, double crossover
) noexcept nogil:
    """The statistic and the shares need the errors."""
    cdef const Kernels* kernels = active_kernels()
    if of == QF_STATISTIC:
        undo_length(r.n, total, 2 * crossover, r.errors + r.n, r.errors + 2 * r.n, r.undone)
        return spanned(central(r, r.sums), central(r, r.undone))
    kernels.signed_roots(r.n, r.parts + j * r.n, r.signs + j // 8 * r.n, j % 8, r.values)
    if of == QF_CONTRIBUTIONS:
        return squared_ends(with_mirror(central(r, r.values), r.w[j]))
    if total == 0:
        return Ends(0, 1)
    kernels.undo_share(r.n, r.unit[j], r.errors, r.values, r.undone)
    return squared_ends(spanned(central(r, r.values), central(r, r.undone)))


cdef void mirrored(
    Replicates* r, int of, int kind, Py_ssize_t n, const double* contributions,
    const double* components, double* low, double* high,
) noexcept nogil:
    cdef Table estimate = dense_table(contributions, 1, r.p)
    cdef double total = row_sum(&estimate, 0)
    # The length at which, in normal data, the covariance and the means cause equal errors.
    cdef double crossover = sqrt(2.0 if kind == QF_MAHALANOBIS else 2.0 * n)
    cdef Py_ssize_t j
    cdef Ends ends
    if kind != QF_DISCRIMINANT:
        for j in range(r.p):
            r.w[j] = sqrt(contributions[j]) * (-1 if components[j] < 0 else 1)
            r.unit[j] = r.w[j] / sqrt(total) if total else 0
        if of != QF_CONTRIBUTIONS:
            split_errors(r.p, r.n, r.n, r.parts, r.signs, r.w, r.unit, r.errors)
        if of == QF_SHARES:
            project_errors(r.n, r.n, sqrt(total), r.errors)
    for j in range(1 if of == QF_STATISTIC else r.p):
        if of == QF_SHARES and r.p == 1:
            ends = Ends(1, 1)
        elif kind == QF_DISCRIMINANT:
            ends = mirrored_score(r, of, j, contributions[j], total)
        else:
            ends = mirrored_square(r, of, j, total, crossover)
        low[j], high[j] = ends.low, ends.high


cdef Status check_estimate(
    Py_ssize_t p, bint are_squares, const double* contributions, const double* components
) noexcept nogil:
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
    cdef Ends ends
    cdef int status = QF_OK
    if not (QF_MIRRORED <= method <= QF_PERCENTILE and QF_CONTRIBUTIONS <= of <= QF_STATISTIC
            and QF_MAHALANOBIS <= kind <= QF_DISCRIMINANT and 0 < level < 1):
        return QF_BAD_ARGUMENT
    if not (is_order(p) and count >= 1) or replicates == NULL or low == NULL or high == NULL:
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
        r.places[0], r.places[1] = place_of((1 - level) / 2, r.n), place_of((1 + level) / 2, r.n)
        if method == QF_MIRRORED:
            mirrored(&r, of, kind, n, contributions, components, low, high)
        else:
            for j in range(1 if of == QF_STATISTIC else p):
                ends = percentile(&r, of, j)
                low[j], high[j] = ends.low, ends.high
    return close_arena(&arena, work, status)
