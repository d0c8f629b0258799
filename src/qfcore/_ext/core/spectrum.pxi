# Eigendecompositions of covariance matrices, and the one decision on their rank.


cdef Spectrum new_spectrum(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Spectrum s
    s.p = p
    s.matrix = take(arena, p * p)
    s.sd = take(arena, p)
    s.values = take(arena, p)
    s.vectors = take(arena, p * p)
    s.spare = take(arena, p * p)
    s.work = take(arena, lapack_work_size(p))
    return s


cdef double rank_tolerance(Py_ssize_t p) noexcept nogil:
    """Return the share of the largest eigenvalue below which one of a correlation matrix is 0."""
    return max(1e-13, p * DBL_EPSILON)


cdef Status load_symmetric(Spectrum* s, const Table* a) noexcept nogil:
    """Check that `a` is finite and symmetric, and copy its symmetric part to `s.matrix`."""
    cdef Py_ssize_t p = s.p, part, strip, i, j
    cdef double lower, upper
    cdef Status status = QF_OK
    for i in range(p):
        s.sd[i] = sqrt(fabs(value_at(a, i, i)))
    for part in range(n_parts(p, STRIP)):
        strip = part * STRIP
        for i in range(strip, p):
            for j in range(strip, min(strip + STRIP, i + 1)):
                lower = value_at(a, i, j)
                upper = value_at(a, j, i)
                if not (isfinite(lower) and isfinite(upper)):
                    return QF_NOT_FINITE
                # This much lets through the rounding of a computed inverse.
                if fabs(lower - upper) > 1e-8 * s.sd[i] * s.sd[j]:
                    status = QF_ASYMMETRIC
                s.matrix[i * p + j] = s.matrix[j * p + i] = lower + 0.5 * (upper - lower)
    return status


cdef Status decompose_correlation(Spectrum* s) noexcept nogil:
    """Decompose the correlation matrix, whose rank does not depend on units.

    A variable without variance gets a row of zeros, and makes the matrix singular.
    """
    cdef Py_ssize_t p = s.p, i, j
    cdef double entry, tolerance
    for i in range(p):
        if s.matrix[i * p + i] < 0:
            return QF_INDEFINITE
        s.sd[i] = sqrt(s.matrix[i * p + i])
        for j in range(i):
            entry = s.matrix[i * p + j]
            if entry != 0:
                entry = entry / s.sd[i] / s.sd[j]
            if not isfinite(entry):
                return QF_INDEFINITE
            s.vectors[i * p + j] = s.vectors[j * p + i] = entry
        s.vectors[i * p + i] = s.sd[i] > 0
    if not symmetric_eigen(p, s.vectors, s.values, s.work):
        return QF_NOT_CONVERGED
    tolerance = rank_tolerance(p) * s.values[p - 1]
    if s.values[0] < -tolerance:
        return QF_INDEFINITE
    return QF_OK if s.values[0] > tolerance else QF_SINGULAR


cdef Status decompose(Spectrum* s) noexcept nogil:
    """Decompose the matrix itself, as accurately as its correlations allow.

    The usual algorithm finds eigenvalues only to a share of the largest, which ruins the
    small ones when the variances differ widely. Jacobi's method keeps them (Demmel and
    Veselic, 1992). A singular matrix is decomposed too.
    """
    cdef Py_ssize_t p = s.p, i
    cdef double min_sd = s.sd[0], max_sd = s.sd[0]
    cdef Status status
    for i in range(p):
        min_sd, max_sd = min(min_sd, s.sd[i]), max(max_sd, s.sd[i])
    cdef bint graded = max_sd > 10 * min_sd

    if not decompose_directly(s):
        return QF_NOT_CONVERGED
    if s.values[0] > (1e-4 if graded else 1e-8) * s.values[p - 1] and isfinite(s.values[p - 1]):
        return QF_OK

    status = decompose_correlation(s)
    if status != QF_OK and status != QF_SINGULAR:
        return status
    if graded:
        if not decompose_by_jacobi(s):
            return QF_NOT_CONVERGED
    else:
        if not decompose_directly(s):
            return QF_NOT_CONVERGED
        if s.values[0] <= 0:
            status = QF_SINGULAR
        if status == QF_SINGULAR:
            drop_noise(s)
    return status if isfinite(s.values[p - 1]) else QF_NOT_FINITE


cdef bint decompose_directly(Spectrum* s) noexcept nogil:
    """Decompose the matrix by LAPACK's usual algorithm. Return True on success."""
    memcpy(s.vectors, s.matrix, s.p * s.p * sizeof(double))
    return symmetric_eigen(s.p, s.vectors, s.values, s.work)


cdef void drop_noise(Spectrum* s) noexcept nogil:
    """Zero the eigenvalues that are only rounding, whose square roots would not be."""
    cdef Py_ssize_t i
    cdef double noise = s.p * DBL_EPSILON * s.values[s.p - 1]
    for i in range(s.p):
        if s.values[i] <= noise:
            s.values[i] = 0


cdef bint decompose_by_jacobi(Spectrum* s) noexcept nogil:
    """Turn the correlations' Q L Q' into the matrix's eigenpairs, by the SVD of sd Q L^(1/2)."""
    cdef Py_ssize_t p = s.p, rank = 0, i, k
    drop_noise(s)
    for i in range(p):
        for k in range(p):
            s.spare[i * p + k] = s.sd[i] * s.vectors[k * p + i] * sqrt(s.values[k])
    for k in range(p):
        rank += s.values[k] > 0
    # Values that should be zero shrink with every sweep, and so never count as converged.
    if not jacobi_svd(p, s.spare, s.values, s.vectors, s.work) and rank == p:
        return False
    for k in range(rank, p):
        s.values[k] = 0
    for k in range(p // 2):
        s.values[k], s.values[p - 1 - k] = s.values[p - 1 - k], s.values[k]
        for i in range(p):
            s.vectors[k * p + i], s.vectors[(p - 1 - k) * p + i] = (
                s.vectors[(p - 1 - k) * p + i], s.vectors[k * p + i]
            )
    for k in range(p):
        s.values[k] *= s.values[k]
    return True


cdef void assemble_root(Spectrum* s, bint inverse, double* out) noexcept nogil:
    """Write the symmetric square root of the decomposed matrix, or its inverse, to `out`."""
    cdef Py_ssize_t p = s.p, i, k
    cdef double factor
    for k in range(p):
        factor = sqrt(sqrt(s.values[k]))
        if inverse:
            factor = 1 / factor
        for i in range(p):
            s.spare[k * p + i] = factor * s.vectors[k * p + i]
    gram(p, s.spare, out)


cdef Status invert_correlation(Spectrum* s, const double* cov, double* out) noexcept nogil:
    """Write the inverse of the correlation matrix of `cov` to `out`, leaving the sd in `s`."""
    cdef Table table = dense_table(cov, s.p, s.p)
    cdef Status status = load_symmetric(s, &table) or decompose_correlation(s)
    if status == QF_OK:
        assemble_root(s, True, s.matrix)
        gram(s.p, s.matrix, out)
    return status
