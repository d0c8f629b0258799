# Concentration: keep the rows nearest to some moments, estimate from those, and repeat.
#
# This is ellipsoidal trimming, and the step of the minimum covariance determinant.


cdef void lay_out_concentration(Concentration* s, Arena* arena) noexcept nogil:
    cdef Py_ssize_t n = s.x.n, p = s.x.p
    s.squares, s.shuffled = take(arena, n), take(arena, n)
    s.factor, s.block = take(arena, p * p), take(arena, BLOCK * p)
    s.signs = <uint8_t*>take(arena, BLOCK * padded(p) // 64)
    s.kept, s.map = new_accumulator(arena, p), new_map(arena, p)


cdef void measure_rows(Concentration* s) noexcept nogil:
    """A distance that overflows is infinite."""
    cdef Py_ssize_t p = s.x.p, part, i
    cdef Table block, matrix = dense_table(s.factor, p, p)
    load_map(&s.map, s.mean, &matrix)
    for part in range(n_parts(s.x.n, BLOCK)):
        block = rows_of(&s.x, part * BLOCK, BLOCK)
        partition_table(&s.map, &block, 1, s.block, s.squares + part * BLOCK, s.signs)
    for i in range(s.x.n):
        s.shuffled[i] = s.squares[i] = INFINITY if isnan(s.squares[i]) else s.squares[i]


cdef bint choose_rows(Concentration* s, Py_ssize_t count, bint store) noexcept nogil:
    """Whether any weight changes. Ties share what is left, so the order of the rows is moot."""
    cdef double edge = select_value(s.shuffled, s.x.n, count - 1), weight
    cdef Py_ssize_t n_below = 0, n_tied = 0, i
    cdef bint changed = False
    for i in range(s.x.n):
        n_below += s.squares[i] < edge
        n_tied += s.squares[i] == edge
    cdef double share = (count - n_below) / <double>n_tied
    for i in range(s.x.n):
        weight = share if s.squares[i] == edge else s.squares[i] < edge
        changed |= weight != s.weights[i]
        if store:
            s.weights[i] = weight
    return changed


cdef void add_kept(Concentration* s) noexcept nogil:
    cdef Py_ssize_t p = s.x.p, i, j
    cdef Table block = dense_table(s.block, 0, p)
    cdef double weights[BLOCK]
    for i in range(s.x.n):
        if s.weights[i] > 0:
            for j in range(p):
                s.block[block.n * p + j] = value_at(&s.x, i, j)
            weights[block.n] = s.weights[i]
            block.n += 1
        if block.n == BLOCK or i == s.x.n - 1:
            add_weighted_rows(&s.kept, &block, weights)
            block.n = 0


cdef void estimate_kept(Concentration* s, bint move) noexcept nogil:
    """The moments of the rows that are kept; unless they may `move`, about the mean as it is."""
    cdef Py_ssize_t p = s.x.p, i, j
    cdef Accumulator* a = &s.kept
    cdef double shift
    restart(a, s.mean)
    if s.n_fixed:
        a.n = s.n_fixed
        for i in range(p):
            a.mean[i] = s.fixed[i] - s.mean[i]
            for j in range(i + 1):
                a.scatter[i * padded(p) + j] = a.n * s.fixed[p + i * p + j]
    add_kept(s)
    for i in range(p):
        if move:
            s.mean[i] += a.mean[i]
        for j in range(i + 1):
            shift = 0 if move else a.mean[i] * a.mean[j]
            s.cov[i * p + j] = s.cov[j * p + i] = a.scatter[i * padded(p) + j] / a.n + shift
    for i in range(p):  # a sum leaves rounding in proportion to the distance from the origin
        if sqrt(s.cov[i * p + i]) <= rounding() * (fabs(s.mean[i]) + 64 * fabs(a.mean[i])):
            for j in range(p):
                s.cov[i * p + j] = s.cov[j * p + i] = 0


cdef Status iterate_concentration(
    Concentration* s, Py_ssize_t count, bint move, Py_ssize_t max_iter, Py_ssize_t* n_iter
) noexcept nogil:
    cdef Py_ssize_t p = s.x.p, j
    cdef double volume = INFINITY, before
    n_iter[0] = 0
    while True:
        if not invert_factor(p, s.cov, s.factor):
            return QF_SINGULAR
        if n_iter[0]:
            before, volume = volume, 0
            for j in range(p):
                volume -= log(s.factor[j * p + j])
            # Each step shrinks the ellipsoid, unless it only trades rows tied up to rounding.
            if volume >= before:
                return QF_OK
        measure_rows(s)
        if not choose_rows(s, count, n_iter[0] < max_iter) and n_iter[0]:
            return QF_OK
        if n_iter[0] == max_iter:
            return QF_NOT_CONVERGED
        estimate_kept(s, move)
        n_iter[0] += 1
