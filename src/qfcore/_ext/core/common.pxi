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
    cdef double sound = 1  # with no early exit, the loop takes whole vectors
    for i in range(n):
        sound = sound if fabs(values[i]) < INFINITY else 0
    return sound != 0


cdef inline double sum_of_squares(
    Py_ssize_t n, const double* w, const Py_ssize_t* members
) noexcept nogil:
    """Of those that are there; NaN if none is."""
    cdef Py_ssize_t k, n_there = 0
    cdef double total = 0, value
    for k in range(n):
        value = w[k if members == NULL else members[k]]
        if not isnan(value):
            total, n_there = total + value * value, n_there + 1
    return total if n_there else NAN


cdef double invert_factor(Py_ssize_t p, const double* a, double* out) noexcept nogil:
    """L^(-1) for a = L L'. Returns the least share of a variance that is left, or 0."""
    cdef Py_ssize_t i, j, k
    cdef double total, least = 1
    memset(out, 0, p * p * sizeof(double))
    for i in range(p):
        for j in range(i + 1):
            total = a[i * p + j]
            for k in range(j):
                total -= out[i * p + k] * out[j * p + k]
            if j < i:
                out[i * p + j] = total / out[j * p + j]
            elif 1e-13 * a[i * p + i] < total < INFINITY:
                out[i * p + i], least = sqrt(total), min(least, total / a[i * p + i])
            else:
                return 0
    for i in range(p):
        out[i * p + i] = 1 / out[i * p + i]
        for j in range(i):
            total = 0
            for k in range(j, i):
                total += out[i * p + k] * out[k * p + j]
            out[i * p + j] = -total * out[i * p + i]
    return least


cdef void inverse_from(Py_ssize_t p, const double* factor, double* out) noexcept nogil:
    cdef Py_ssize_t i, j, k
    memset(out, 0, p * p * sizeof(double))
    for k in range(p):
        for i in range(k + 1):
            for j in range(k + 1):
                out[i * p + j] += factor[k * p + i] * factor[k * p + j]


cdef Py_ssize_t sort_by_code(
    Py_ssize_t p, const Py_ssize_t* codes, Py_ssize_t* starts, Py_ssize_t* members
) noexcept nogil:
    """The number of groups; or 0 unless `codes` are 1, 2, ... with none unused. NULL is 1 to p."""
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
    cdef Lanes lanes
    lanes.zeros = take(arena, p * BATCH)
    lanes.cov = take(arena, triangle(p) * BATCH)
    lanes.reduced = take(arena, reduced_size(p) * BATCH)
    lanes.u, lanes.w = take(arena, p * BATCH), take(arena, p * BATCH)
    lanes.work = take(arena, solve_size(p))
    if lanes.zeros != NULL:
        memset(lanes.zeros, 0, p * BATCH * sizeof(double))
    return lanes
