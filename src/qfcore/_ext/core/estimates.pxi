# Moments that are found by iteration, for many weightings of one table.
#
# These are maximum likelihood from rows with missing cells, by the EM algorithm (Dempster, Laird
# and Rubin, 1977), and the m-estimates of a resample. Rows should be centred and scaled roughly.


cdef void lay_out_fit(Fit* f, Arena* arena, Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    f.rows, f.weights = take(arena, n * p), take(arena, n)
    f.factor, f.inverse = take(arena, p * p), take(arena, p * p)
    f.extra, f.hidden = take(arena, p * p), take(arena, 2 * p * p)
    f.block, f.slope = take(arena, BLOCK * p), take(arena, p)
    f.gaps = <Py_ssize_t*>take(arena, p)
    f.signs = <uint8_t*>take(arena, BLOCK * padded(p) // 64)
    f.first, f.second = new_accumulator(arena, p), new_accumulator(arena, p)
    f.map = new_map(arena, p)


cdef bint expect(Fit* f) noexcept nogil:
    """Fill each gap with its expectation. Neighbours with the same gaps share a factorisation.

    With P the inverse covariance, the missing cells m have the covariance (P_mm)^(-1), and the
    mean that makes the entries m of P (x - mean) zero.
    """
    cdef Py_ssize_t p = f.x.p, m = 0, row, count, i, j
    cdef Table block = dense_table(f.block, 0, p)
    cdef double* spread = f.hidden + p * p
    cdef double* z
    cdef bint same
    inverse_from(p, f.factor, f.inverse)
    clear(&f.first)
    for row in range(f.x.n):
        z, count, same = f.block + block.n * p, 0, True
        for j in range(p):
            z[j] = f.rows[row * p + j] - f.mean[j]
            if isnan(z[j]):
                same &= count < m and f.gaps[count] == j
                z[j], f.gaps[count] = 0, j
                count += 1
        if not (same and count == m):
            m = count
            for i in range(m):
                for j in range(m):
                    spread[i * m + j] = f.inverse[f.gaps[i] * p + f.gaps[j]]
            if not invert_factor(m, spread, f.hidden):
                return False
            inverse_from(m, f.hidden, spread)
        for i in range(m):
            f.slope[i] = dot(f.inverse + f.gaps[i] * p, z, p)
        for i in range(m):
            for j in range(m):
                z[f.gaps[i]] -= spread[i * m + j] * f.slope[j]
                f.extra[f.gaps[i] * p + f.gaps[j]] += f.weights[row] * spread[i * m + j]
        block.n += 1
        if block.n == BLOCK or row == f.x.n - 1:
            add_weighted_rows(&f.first, &block, f.weights + row + 1 - block.n)
            block.n = 0
    return True


cdef bint reweigh(Fit* f) noexcept nogil:
    """The sums of one step of an m-estimate (Gnanadesikan, 1997, eq. 75a to 75c)."""
    cdef Py_ssize_t p = f.x.p, part, i, j
    cdef Table block, matrix = dense_table(f.factor, p, p)
    cdef double squares[BLOCK]
    cdef double for_mean[BLOCK]
    cdef double for_cov[BLOCK]
    cdef double c = f.constants[0], total = 0, weight, inside
    load_map(&f.map, f.mean, &matrix)
    restart(&f.first, f.mean)
    restart(&f.second, f.mean)
    for part in range(n_parts(f.x.n, BLOCK)):
        block = rows_of(&f.x, part * BLOCK, BLOCK)
        if not partition_table(&f.map, &block, 1, f.block, squares, f.signs):
            return False
        for i in range(block.n):
            weight = f.weights[part * BLOCK + i]
            total += weight
            if f.kind == STUDENT:
                for_mean[i] = weight * (p + c) / (c + squares[i])
            else:
                inside = c / max(squares[i], c)
                for_mean[i], for_cov[i] = weight * sqrt(inside), weight * inside / f.constants[1]
        add_weighted_rows(&f.first, &block, for_mean)
        if f.kind == HUBER:
            add_weighted_rows(&f.second, &block, for_cov)
    if f.kind == HUBER:  # its scatter is about the other weights' mean, and over the rows' number
        for i in range(p):
            f.slope[i] = f.second.mean[i] - f.first.mean[i]
            for j in range(i + 1):
                f.first.scatter[i * padded(p) + j] = f.first.n / total * (
                    f.second.scatter[i * padded(p) + j] + f.second.n * f.slope[i] * f.slope[j]
                )
    return True


cdef double take_moments(Fit* f) noexcept nogil:
    """Take the new moments, and return the largest change, in standard deviations."""
    cdef Py_ssize_t p = f.x.p, i, j
    cdef double change = 0, value
    for i in range(p):
        f.slope[i] = 1 / sqrt(f.cov[i * p + i])
        f.mean[i] += f.first.mean[i]
        change = max(change, fabs(f.first.mean[i]) * f.slope[i])
        for j in range(i + 1):
            value = (f.first.scatter[i * padded(p) + j] + f.extra[i * p + j]) / f.first.n
            change = max(change, fabs(value - f.cov[i * p + j]) * f.slope[i] * f.slope[j])
            f.cov[i * p + j] = f.cov[j * p + i] = value
    return change


cdef Status iterate_fit(Fit* f, double tol, Py_ssize_t max_iter, Py_ssize_t* n_iter) noexcept nogil:
    """Steps shrink at a steady rate, from which follows how far there is still to go.

    The determinant must settle too: on the way to a singular matrix, entries hardly change.
    """
    cdef Py_ssize_t p = f.x.p, j
    cdef double change = INFINITY, before = 0, volume = 0, last_volume, least, noise
    n_iter[0] = 0
    while True:
        least, last_volume, volume = invert_factor(p, f.cov, f.factor), volume, 0
        if not least or f.x.n == 0:
            return QF_SINGULAR
        for j in range(p):
            if not f.cov[j * p + j] > 1e-26:
                return QF_SINGULAR
            volume += log(f.factor[j * p + j])
        change, noise = max(change, fabs(volume - last_volume) / p), 2e-15 * p / least
        if change <= min(noise, 1e-5):
            return QF_OK
        if change < before and change <= tol * (1 - change / before):
            return QF_OK
        if n_iter[0] == max_iter:
            return QF_NOT_CONVERGED
        memset(f.extra, 0, p * p * sizeof(double))
        if not (expect(f) if f.kind == MISSING else reweigh(f)):
            return QF_SINGULAR
        before = change if n_iter[0] else 0
        change = take_moments(f)
        n_iter[0] += 1
