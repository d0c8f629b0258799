# Concentration: keep the rows nearest to some moments, estimate from those, and repeat.
#
# This is ellipsoidal trimming, and the step of the minimum covariance determinant.


cdef void lay_out_concentration(Concentration* s, Arena* arena) noexcept nogil:
    """Take the work arrays for the table `s.x` from the arena."""
    cdef Py_ssize_t n = s.x.n, p = s.x.p
    s.distances, s.scratch = take(arena, n), take(arena, n)
    s.factor, s.block = take(arena, p * p), take(arena, BLOCK * p)
    s.signs = <uint8_t*>take(arena, BLOCK * padded(p) // 64)
    s.kept, s.map = new_accumulator(arena, p), new_map(arena, p)


cdef void compute_distances(Concentration* s) noexcept nogil:
    """Compute each row's squared Mahalanobis distance. One that overflows is infinite."""
    cdef Py_ssize_t p = s.x.p, part, i
    cdef Table block, matrix = dense_table(s.factor, p, p)
    load_map(&s.map, s.mean, &matrix)
    for part in range(n_parts(s.x.n, BLOCK)):
        block = row_slice(&s.x, part * BLOCK, BLOCK)
        partition_table(&s.map, &block, 1, s.block, s.distances + part * BLOCK, s.signs)
    for i in range(s.x.n):
        s.scratch[i] = s.distances[i] = INFINITY if isnan(s.distances[i]) else s.distances[i]


cdef bint keep_nearest(Concentration* s, Py_ssize_t count, bint store) noexcept nogil:
    """Weight the `count` nearest rows 1 and the rest 0, and return whether any weight changes.

    Ties share the weight that is left, so the order of the rows does not matter. Without `store`,
    the new weights are only compared.
    """
    cdef double cutoff = quickselect(s.scratch, s.x.n, count - 1), weight
    cdef Py_ssize_t n_below = 0, n_tied = 0, i
    cdef bint changed = False
    for i in range(s.x.n):
        n_below += s.distances[i] < cutoff
        n_tied += s.distances[i] == cutoff
    cdef double share = (count - n_below) / <double>n_tied
    for i in range(s.x.n):
        weight = share if s.distances[i] == cutoff else s.distances[i] < cutoff
        changed |= weight != s.weights[i]
        if store:
            s.weights[i] = weight
    return changed


cdef void add_kept(Concentration* s) noexcept nogil:
    """Add the rows with a positive weight to the accumulator."""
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


cdef void estimate_kept(Concentration* s, bint recenter) noexcept nogil:
    """Estimate the moments of the kept rows. Without `recenter`, the mean stays as it is."""
    cdef Py_ssize_t p = s.x.p, i, j
    cdef Accumulator* a = &s.kept
    cdef double shift
    restart_moments(a, s.mean)
    if s.n_fixed:
        a.n = s.n_fixed
        for i in range(p):
            a.mean[i] = s.fixed[i] - s.mean[i]
            for j in range(i + 1):
                a.scatter[i * padded(p) + j] = a.n * s.fixed[p + i * p + j]
    add_kept(s)
    for i in range(p):
        if recenter:
            s.mean[i] += a.mean[i]
        for j in range(i + 1):
            shift = 0 if recenter else a.mean[i] * a.mean[j]
            s.cov[i * p + j] = s.cov[j * p + i] = a.scatter[i * padded(p) + j] / a.n + shift
    for i in range(p):  # a sum leaves rounding in proportion to the distance from the origin
        if sqrt(s.cov[i * p + i]) <= relative_rounding() * (fabs(s.mean[i]) + 64 * fabs(a.mean[i])):
            for j in range(p):
                s.cov[i * p + j] = s.cov[j * p + i] = 0


cdef Status iterate_concentration(
    Concentration* s, Py_ssize_t count, bint recenter, Py_ssize_t max_iter, Py_ssize_t* n_iter
) noexcept nogil:
    """Repeat concentration steps until the `count` rows that are kept stop changing."""
    cdef Py_ssize_t p = s.x.p, j
    cdef double log_volume = INFINITY, previous
    n_iter[0] = 0
    while True:
        if not inverse_cholesky(p, s.cov, s.factor):
            return QF_SINGULAR
        if n_iter[0]:
            previous, log_volume = log_volume, 0
            for j in range(p):
                log_volume -= log(s.factor[j * p + j])
            # Each step shrinks the ellipsoid, unless it only trades rows tied up to rounding.
            if log_volume >= previous:
                return QF_OK
        compute_distances(s)
        if not keep_nearest(s, count, n_iter[0] < max_iter) and n_iter[0]:
            return QF_OK
        if n_iter[0] == max_iter:
            return QF_NOT_CONVERGED
        estimate_kept(s, recenter)
        n_iter[0] += 1
