# Small helpers that several files of the core use. The bindings share those of common.pxd.


cdef inline double value_at(const Table* x, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return x.data[i * x.row_step + j * x.column_step]


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(n):
        total += a[k] * b[k]
    return total


cdef inline void fill_nan(double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        values[i] = NAN


cdef bint all_finite(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double finite = 1  # with no early exit, the loop takes whole vectors
    for i in range(n):
        finite = finite if fabs(values[i]) < INFINITY else 0
    return finite != 0


cdef inline double sum_of_squares(
    Py_ssize_t n, const double* w, const Py_ssize_t* members
) noexcept nogil:
    """Sum the squares of n values, at `members` if given. Skip NaNs, but return NaN if all are."""
    cdef Py_ssize_t k, n_present = 0
    cdef double total = 0, value
    for k in range(n):
        value = w[k if members == NULL else members[k]]
        if not isnan(value):
            total, n_present = total + value * value, n_present + 1
    return total if n_present else NAN


cdef double inverse_cholesky(Py_ssize_t p, const double* a, double* out) noexcept nogil:
    """Write L^(-1) to `out`, where a = L L'.

    Return the smallest ratio of a pivot to its diagonal entry, or 0 if `a` is singular.
    """
    cdef Py_ssize_t i, j, k
    cdef double total, min_ratio = 1
    memset(out, 0, p * p * sizeof(double))
    for i in range(p):
        for j in range(i + 1):
            total = a[i * p + j]
            for k in range(j):
                total -= out[i * p + k] * out[j * p + k]
            if j < i:
                out[i * p + j] = total / out[j * p + j]
            elif 1e-13 * a[i * p + i] < total < INFINITY:
                out[i * p + i], min_ratio = sqrt(total), min(min_ratio, total / a[i * p + i])
            else:
                return 0
    for i in range(p):
        out[i * p + i] = 1 / out[i * p + i]
        for j in range(i):
            total = 0
            for k in range(j, i):
                total += out[i * p + k] * out[k * p + j]
            out[i * p + j] = -total * out[i * p + i]
    return min_ratio


cdef void inverse_from_cholesky(Py_ssize_t p, const double* factor, double* out) noexcept nogil:
    """Write a^(-1) to `out`, given the `factor` L^(-1) from `inverse_cholesky`."""
    cdef Py_ssize_t i, j, k
    memset(out, 0, p * p * sizeof(double))
    for k in range(p):
        for i in range(k + 1):
            for j in range(k + 1):
                out[i * p + j] += factor[k * p + i] * factor[k * p + j]


cdef Py_ssize_t group_by_code(
    Py_ssize_t p, const Py_ssize_t* codes, Py_ssize_t* starts, Py_ssize_t* members
) noexcept nogil:
    """Sort p columns into groups, so that group k is members[starts[k]:starts[k + 1]].

    Return the number of groups, or 0 unless `codes` are 1, 2, ... with none unused. NULL codes give
    each column its own group.
    """
    cdef Py_ssize_t n_groups = 0, used = 0, j
    starts[0] = 0
    while used < p:
        n_groups += 1
        for j in range(p):
            if (j + 1 if codes == NULL else codes[j]) == n_groups:
                members[used] = j
                used += 1
        if used == starts[n_groups - 1]:
            return 0
        starts[n_groups] = used
    return n_groups


cdef Lanes new_lanes(Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take the arrays that the `reduce` and `solve` kernels need for one batch."""
    cdef Lanes lanes
    lanes.zeros = take(arena, p * BATCH)
    lanes.cov = take(arena, triangle(p) * BATCH)
    lanes.reduced = take(arena, reduced_size(p) * BATCH)
    lanes.u, lanes.w = take(arena, p * BATCH), take(arena, p * BATCH)
    lanes.work = take(arena, solve_size(p))
    if lanes.zeros != NULL:
        memset(lanes.zeros, 0, p * BATCH * sizeof(double))
    return lanes
