# Moments that are found by iteration, for many weightings of one table.
#
# These are maximum likelihood from rows with missing cells, by the EM algorithm (Dempster, Laird
# and Rubin, 1977), and the m-estimates of a resample. Rows should be centred and scaled roughly.


cdef void lay_out_fit(Fit* f, Arena* arena, Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    """Take the work arrays for fitting up to n rows from the arena."""
    f.rows, f.weights = take(arena, n * p), take(arena, n)
    f.factor, f.inverse = take(arena, p * p), take(arena, p * p)
    f.extra, f.conditional = take(arena, p * p), take(arena, 2 * p * p)
    f.block, f.scratch = take(arena, BLOCK * p), take(arena, p)
    f.missing = <Py_ssize_t*>take(arena, p)
    f.signs = <uint8_t*>take(arena, BLOCK * padded(p) // 64)
    f.moments, f.cov_moments = new_accumulator(arena, p), new_accumulator(arena, p)
    f.map = new_map(arena, p)


cdef bint em_expectation(Fit* f) noexcept nogil:
    """Accumulate the rows with each missing cell set to its expectation: the E step of EM.

    With P the inverse covariance, the missing cells m have the covariance (P_mm)^(-1), and the mean
    that makes the entries m of P (x - mean) zero. Neighbouring rows with the same pattern share a
    factorisation. Return False if it fails.
    """
    cdef Py_ssize_t p = f.x.p, m = 0, row, count, i, j
    cdef Table block = dense_table(f.block, 0, p)
    cdef double* cov_mm = f.conditional + p * p
    cdef double* z
    cdef bint same_pattern
    inverse_from_cholesky(p, f.factor, f.inverse)
    clear_moments(&f.moments)
    for row in range(f.x.n):
        z, count, same_pattern = f.block + block.n * p, 0, True
        for j in range(p):
            z[j] = f.rows[row * p + j] - f.mean[j]
            if isnan(z[j]):
                same_pattern &= count < m and f.missing[count] == j
                z[j], f.missing[count] = 0, j
                count += 1
        if not (same_pattern and count == m):
            m = count
            for i in range(m):
                for j in range(m):
                    cov_mm[i * m + j] = f.inverse[f.missing[i] * p + f.missing[j]]
            if not inverse_cholesky(m, cov_mm, f.conditional):
                return False
            inverse_from_cholesky(m, f.conditional, cov_mm)
        for i in range(m):
            f.scratch[i] = dot(f.inverse + f.missing[i] * p, z, p)
        for i in range(m):
            for j in range(m):
                z[f.missing[i]] -= cov_mm[i * m + j] * f.scratch[j]
                f.extra[f.missing[i] * p + f.missing[j]] += f.weights[row] * cov_mm[i * m + j]
        block.n += 1
        if block.n == BLOCK or row == f.x.n - 1:
            add_weighted_rows(&f.moments, &block, f.weights + row + 1 - block.n)
            block.n = 0
    return True


cdef bint m_estimate_step(Fit* f) noexcept nogil:
    """Accumulate the rows with an m-estimate's weights (Gnanadesikan, 1997, eq. 75a to 75c)."""
    cdef Py_ssize_t p = f.x.p, part, i, j
    cdef Table block, matrix = dense_table(f.factor, p, p)
    cdef double squares[BLOCK]
    cdef double mean_weights[BLOCK]
    cdef double cov_weights[BLOCK]
    cdef double c = f.constants[0], total = 0, weight, shrinkage
    load_map(&f.map, f.mean, &matrix)
    restart_moments(&f.moments, f.mean)
    restart_moments(&f.cov_moments, f.mean)
    for part in range(n_parts(f.x.n, BLOCK)):
        block = row_slice(&f.x, part * BLOCK, BLOCK)
        if not partition_table(&f.map, &block, 1, f.block, squares, f.signs):
            return False
        for i in range(block.n):
            weight = f.weights[part * BLOCK + i]
            total += weight
            if f.kind == STUDENT:
                mean_weights[i] = weight * (p + c) / (c + squares[i])
            else:
                shrinkage = c / max(squares[i], c)
                mean_weights[i] = weight * sqrt(shrinkage)
                cov_weights[i] = weight * shrinkage / f.constants[1]
        add_weighted_rows(&f.moments, &block, mean_weights)
        if f.kind == HUBER:
            add_weighted_rows(&f.cov_moments, &block, cov_weights)
    if f.kind == HUBER:  # take the scatter about the new mean, and divide it by the number of rows
        for i in range(p):
            f.scratch[i] = f.cov_moments.mean[i] - f.moments.mean[i]
            for j in range(i + 1):
                f.moments.scatter[i * padded(p) + j] = f.moments.n / total * (
                    f.cov_moments.scatter[i * padded(p) + j]
                    + f.cov_moments.n * f.scratch[i] * f.scratch[j]
                )
    return True


cdef double update_estimate(Fit* f) noexcept nogil:
    """Replace the estimate by the accumulated moments. Return the largest change, in sd."""
    cdef Py_ssize_t p = f.x.p, i, j
    cdef double change = 0, value
    for i in range(p):
        f.scratch[i] = 1 / sqrt(f.cov[i * p + i])
        f.mean[i] += f.moments.mean[i]
        change = max(change, fabs(f.moments.mean[i]) * f.scratch[i])
        for j in range(i + 1):
            value = (f.moments.scatter[i * padded(p) + j] + f.extra[i * p + j]) / f.moments.n
            change = max(change, fabs(value - f.cov[i * p + j]) * f.scratch[i] * f.scratch[j])
            f.cov[i * p + j] = f.cov[j * p + i] = value
    return change


cdef Status iterate_fit(Fit* f, double tol, Py_ssize_t max_iter, Py_ssize_t* n_iter) noexcept nogil:
    """Iterate from the mean and covariance in `f` until they converge.

    Steps shrink at a steady rate, from which follows how far there is still to go. The determinant
    must settle too: on the way to a singular matrix, entries hardly change.
    """
    cdef Py_ssize_t p = f.x.p, j
    cdef double change = INFINITY, last_change = 0, log_det = 0, last_log_det, min_pivot, noise
    n_iter[0] = 0
    while True:
        min_pivot, last_log_det, log_det = inverse_cholesky(p, f.cov, f.factor), log_det, 0
        if not min_pivot or f.x.n == 0:
            return QF_SINGULAR
        for j in range(p):
            if not f.cov[j * p + j] > 1e-26:
                return QF_SINGULAR
            log_det += log(f.factor[j * p + j])
        change, noise = max(change, fabs(log_det - last_log_det) / p), 2e-15 * p / min_pivot
        if change <= min(noise, 1e-5):
            return QF_OK
        if change < last_change and change <= tol * (1 - change / last_change):
            return QF_OK
        if n_iter[0] == max_iter:
            return QF_NOT_CONVERGED
        memset(f.extra, 0, p * p * sizeof(double))
        if not (em_expectation(f) if f.kind == MISSING else m_estimate_step(f)):
            return QF_SINGULAR
        last_change = change if n_iter[0] else 0
        change = update_estimate(f)
        n_iter[0] += 1
