# The cos-square iteration (Garthwaite et al., 2012), and the checks that end it.


cdef void lay_out_cos_square(CosSquare* s, Arena* arena, Py_ssize_t p) noexcept nogil:
    s.spectrum = new_spectrum(arena, p)
    s.problem = new_factored(arena, p)
    s.now = new_iterate(arena, p)
    s.trial = new_iterate(arena, p)
    s.direction = take(arena, p)


cdef Status start_cos_square(CosSquare* s, const Table* v, bint newton, double tol) noexcept nogil:
    """Factor V, which may be singular but must have a positive diagonal, and take a first d."""
    cdef Spectrum* spectrum = &s.spectrum
    cdef Py_ssize_t p = spectrum.p, rank = 0, i, k
    cdef double total = 0
    cdef Status status = load_symmetric(spectrum, v)
    if status == QF_OK:
        status = decompose_correlation(spectrum)
    if status != QF_OK and status != QF_SINGULAR:
        return status
    for k in reversed(range(p)):
        if spectrum.sd[k] == 0:
            return QF_SINGULAR
        if spectrum.values[k] > rank_tolerance(p) * spectrum.values[p - 1]:
            for i in range(p):
                s.problem.factor[rank * p + i] = (
                    sqrt(spectrum.values[k]) * spectrum.vectors[k * p + i] * spectrum.sd[i]
                )
            rank += 1
    s.problem.rank, s.newton, s.tol = rank, newton, tol
    s.barrier = INFINITY if rank < p else 0
    # Newton's first steps are long, and need few digits.
    s.problem.precision = BY_EIGEN if newton and rank == p else BY_SVD
    s.n_iter = s.n_idle = 0
    s.least_residual, s.last_change = INFINITY, 1

    for i in range(p):
        s.now.d[i] = spectrum.matrix[i * p + i] if newton else 1
        total += s.now.d[i]
    if not evaluate(&s.problem, &s.now):
        return QF_NOT_FINITE
    if newton:
        rescale(s, (s.now.objective + total) / (2 * total))
    check_progress(s)
    return QF_OK


cdef void rescale(CosSquare* s, double factor) noexcept nogil:
    """Multiply C by the best common factor, which needs no new decomposition."""
    cdef Py_ssize_t i
    s.now.objective = 0
    for i in range(s.problem.p):
        s.now.d[i] *= factor * factor
        s.now.g[i] /= factor
        s.now.objective += s.now.d[i] * (2 * s.now.g[i] - 1)
    for i in range(s.problem.rank):
        s.now.roots[i] *= factor


cdef void check_progress(CosSquare* s) noexcept nogil:
    """Measure the residual of g = 1, and decide whether to go on."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef bint singular = s.problem.rank < p, settled
    cdef double largest = 0, shortfall
    for i in range(p):
        largest = max(largest, s.now.d[i])
    s.residual = 0
    for i in range(p):
        # If V is singular, g may stay below 1 where d goes to zero.
        shortfall = (1 - s.now.g[i]) * (s.now.d[i] / largest if singular else 1)
        s.residual = max(s.residual, s.now.g[i] - 1, shortfall)

    if s.residual < (0.9 if s.newton else 1) * s.least_residual or s.residual > 1e-9:
        s.n_idle = 0
    else:
        # While weights are still moving, the residual may pause before it falls again.
        s.n_idle += 4 if s.last_change < 1e-3 else 1
    s.least_residual = min(s.least_residual, s.residual)

    # The residual hardly sees how near duplicates split their weight, so Newton's method also
    # waits for a short step. The error that it leaves is about that step squared.
    settled = s.residual <= 1e-3 * s.tol if singular else s.last_change ** 2 <= s.tol
    if s.residual <= s.tol and (not s.newton or settled or s.n_idle >= 8):
        s.progress = CONVERGED
    elif s.n_idle >= (16 if s.newton else 400):
        s.progress = STALLED
    else:
        s.progress = RUNNING


cdef void advance_cos_square(CosSquare* s) noexcept nogil:
    cdef Py_ssize_t i
    if not (s.newton and try_newton(s)):
        # Step 3 of Algorithm 1 is c <- c g. Under a barrier, a shorter step keeps d positive.
        for i in range(s.problem.p):
            s.trial.d[i] = s.now.d[i] * s.now.g[i] * (1 if s.barrier else s.now.g[i]) + s.barrier
        if not evaluate(&s.problem, &s.trial):
            s.progress = FAILED
            return
    s.last_change = 0
    for i in range(s.problem.p):
        s.last_change = max(s.last_change, fabs(s.trial.d[i] / s.now.d[i] - 1))
    if s.last_change < 0.01:
        raise_precision(s)
    s.now, s.trial = s.trial, s.now
    s.n_iter += 1
    check_progress(s)


cdef inline void raise_precision(CosSquare* s) noexcept nogil:
    if s.problem.precision == BY_EIGEN:
        s.problem.precision = BY_SVD


cdef bint try_newton(CosSquare* s) noexcept nogil:
    """Put in `trial` a better point along Newton's direction, if there is one."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef double length = 1, steepest = 0, slack = 0, gain, noise = 1e-14 * fabs(s.now.objective)
    if s.barrier:
        for i in range(p):
            slack += s.now.d[i] * fabs(1 - s.now.g[i])
        s.barrier = max(min(s.barrier, 0.1 * slack / p), noise / p)
    if s.now.rough:
        noise *= 1e4
    newton_direction(&s.problem, &s.now, s.barrier, s.direction)
    for i in range(p):
        steepest = max(steepest, -s.direction[i])

    for _ in range(6):
        gain = 0
        for i in range(p):
            s.trial.d[i] = s.now.d[i] * min(max(1 + length * s.direction[i], 0.02), 50)
            gain += s.barrier * log(s.trial.d[i] / s.now.d[i])
        if evaluate(&s.problem, &s.trial):
            gain += s.trial.objective - s.now.objective
            # The objective is blind to small variances and to the last digits of large ones.
            if gain > noise or (gain > -noise and slope(s, &s.trial) < slope(s, &s.now)):
                return True
        length /= max(2, length * steepest)
    return False


cdef double slope(const CosSquare* s, const Iterate* x) noexcept nogil:
    cdef double steepest = 0
    cdef Py_ssize_t i
    for i in range(s.problem.p):
        steepest = max(steepest, fabs(x.g[i] - 1 + s.barrier / x.d[i]))
    return steepest


cdef void assemble_cos_square(CosSquare* s, double* matrix, double* correlations) noexcept nogil:
    """A, with U = X A; and S, scaled or raised to a unit diagonal."""
    cdef Py_ssize_t p = s.problem.p, rank = s.problem.rank, i, j, k
    cdef double* d = s.now.d
    cdef double* g = s.now.g
    cdef double entry
    if s.now.rough:
        raise_precision(s)
        evaluate(&s.problem, &s.now)
    for k in range(rank):
        for i in range(p):
            s.problem.wide[k * p + i] = (
                s.problem.factor[k * p + i] / s.spectrum.sd[i] / s.spectrum.sd[i]
                / s.spectrum.values[p - 1 - k]
            )
    matmul(p, p, rank, s.problem.wide, True, s.now.turn, False, matrix)

    # X'U = S C. Of its two copies of an entry of S, the one beside the larger c is accurate.
    matmul(p, p, rank, s.problem.factor, True, s.now.turn, False, correlations)
    for i in range(p):
        for j in range(i):
            if d[j] > d[i]:
                entry = correlations[i * p + j] / sqrt(d[j])
            else:
                entry = correlations[j * p + i] / sqrt(d[i])
            entry /= sqrt(g[i] * g[j] if rank == p else max(g[i], 1) * max(g[j], 1))
            correlations[i * p + j] = correlations[j * p + i] = entry
        correlations[i * p + i] = 1


cdef bint has_converged(const CosSquare* s) noexcept nogil:
    return s.progress != FAILED and s.residual <= s.tol


cdef void final_d(const CosSquare* s, double* d) noexcept nogil:
    """The barrier leaves a trace of weight where the gradient calls for none. Drop it."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef double largest = 0
    for i in range(p):
        d[i] = s.now.d[i]
        largest = max(largest, d[i])
    if s.problem.rank < p and has_converged(s):
        for i in range(p):
            if d[i] / largest < min(1 - s.now.g[i], sqrt(s.tol)):
                d[i] = 0
