# The C API's tally: moments of rows that come in parts, or have weights.
#
# A tally is three numbers, and then the arrays of an Accumulator. Each call sums its own rows
# first, so that a failure leaves the tally as it was.


cdef enum:
    TOTAL = 0     # the sum of the weights
    EVENNESS = 1  # 1 - sum(w²) / total², which would cancel if one weight were nearly all
    ORDER = 2     # p, or 0 while it is empty
    HEAD = 3


cdef Py_ssize_t qf_tally_length(Py_ssize_t p) noexcept nogil:
    return HEAD + (3 + p) * padded(p) if valid_p(p) else -1


cdef Py_ssize_t qf_tally_work_size(Py_ssize_t p) noexcept nogil:
    return qf_moments_work_size(p)


cdef inline bint is_tally(Py_ssize_t p, const double* tally) noexcept nogil:
    """Return whether this is a tally of p variables, or an empty one."""
    return valid_p(p) and tally != NULL and (
        tally[<int>ORDER] == p or tally[<int>ORDER] == tally[<int>TOTAL] == 0
    )


cdef Accumulator as_accumulator(Py_ssize_t p, const double* tally, double* work) noexcept nogil:
    """Return an Accumulator whose arrays are those inside the tally."""
    cdef double* arrays = <double*>tally + <int>HEAD
    cdef Py_ssize_t step = padded(p)
    return Accumulator(p, tally[<int>TOTAL], arrays, arrays + step, arrays + 2 * step,
                       arrays + 3 * step, work)


cdef inline double joint_evenness(
    double a, double evenness_a, double b, double evenness_b
) noexcept nogil:
    """Return the EVENNESS of two parts together, from the total weight and evenness of each."""
    cdef double first = a / (a + b), second = b / (a + b)
    return evenness_a * first * first + evenness_b * second * second + 2 * first * second


cdef Status add_to_tally(
    double* tally, const Accumulator* part, double evenness, double* work
) noexcept nogil:
    """Merge the moments of further rows into the tally."""
    cdef Accumulator a = as_accumulator(part.p, tally, work)
    cdef Py_ssize_t j
    cdef double before = a.n
    if not isfinite(a.n + part.n):
        return QF_NOT_FINITE
    if part.n == 0:
        return QF_OK
    merge_moments(&a, part)
    # The origin must lie among the rows that carry the weight.
    if part.n > before > 0:
        for j in range(a.p):
            a.extent[j] += fabs(a.origin[j] - part.origin[j])
            a.origin[j], a.mean[j] = part.origin[j], part.mean[j] - before / a.n * work[j]
    tally[<int>EVENNESS] = joint_evenness(before, tally[<int>EVENNESS], part.n, evenness)
    tally[<int>TOTAL], tally[<int>ORDER] = a.n, a.p
    return QF_OK


cdef Status summarize_weighted(
    Accumulator* a, const Table* x, const double* weights, double* evenness
) noexcept nogil:
    """Check the rows and weights, accumulate them about the heaviest row, and set `evenness`."""
    cdef Py_ssize_t heaviest = 0, row, j
    cdef double total = 0, value
    evenness[0] = 0
    for row in range(x.n):
        if not 0 <= weights[row] < INFINITY:
            return QF_BAD_ARGUMENT if weights[row] < 0 else QF_NOT_FINITE
        if weights[row] > 0:
            evenness[0] = joint_evenness(total, evenness[0], weights[row], 0)
            total += weights[row]
        if weights[row] > weights[heaviest]:
            heaviest = row
    for j in range(x.p):
        a.origin[j] = value_at(x, heaviest, j)
    for row in range(x.n):
        for j in range(x.p):
            value = fabs(value_at(x, row, j) - a.origin[j])
            if not isfinite(value):
                return QF_NOT_FINITE
            if weights[row] > 0:
                a.extent[j] = max(a.extent[j], value)
    # From the heaviest row on, so that the mean starts near where it ends.
    cdef Table later = row_slice(x, heaviest, x.n), earlier = row_slice(x, 0, heaviest)
    add_weighted_rows(a, &later, weights + heaviest)
    add_weighted_rows(a, &earlier, weights)
    return QF_OK


cdef int qf_tally_add(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* weights, double* tally, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(x, n, p, row_stride, column_stride)
    cdef Arena arena
    cdef double evenness = 1 - 1.0 / max(n, 1)
    if n < 0 or (x == NULL and n) or not is_tally(p, tally):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_tally_work_size(p), work, work_size)
    if status:
        return status
    cdef Accumulator part = new_accumulator(&arena, p)
    clear_moments(&part)
    if weights == NULL or n == 0:
        add_rows(&part, &table)
        status = QF_OK if all_finite(part.extent, p) else QF_NOT_FINITE
    else:
        status = summarize_weighted(&part, &table, weights, &evenness)
    return close_arena(&arena, work, status or add_to_tally(tally, &part, evenness, part.work))


cdef int qf_tally_merge(
    Py_ssize_t p, const double* other, double* tally, void* work, Py_ssize_t work_size
) noexcept nogil:
    cdef Arena arena
    if other == tally or not (is_tally(p, other) and is_tally(p, tally)):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_tally_work_size(p), work, work_size)
    if status:
        return status
    cdef Accumulator part = as_accumulator(p, other, NULL)
    status = add_to_tally(tally, &part, other[<int>EVENNESS], take(&arena, p))
    return close_arena(&arena, work, status)


cdef int qf_tally_moments(
    Py_ssize_t p, const double* tally, int are_counts, double* mean, double* cov, double* total
) noexcept nogil:
    cdef Py_ssize_t column, j
    if mean == NULL or cov == NULL or not is_tally(p, tally):
        return QF_BAD_ARGUMENT
    cdef Accumulator a = as_accumulator(p, tally, NULL)
    cdef double divisor = a.n - 1 if are_counts else a.n * tally[<int>EVENNESS]
    if not divisor > 0:
        return QF_SINGULAR
    cdef int status = finish_moments(&a, divisor, NULL, mean, cov, &column)
    if status == QF_OK:
        for j in range(p):
            if cov[j * p + j] and a.scatter[j * padded(p) + j] < MIN_VARIANCE:  # by tiny weights
                status = QF_OUT_OF_RANGE
    copy_if_wanted(&a.n, 1, total)
    return status
