# The cos-square iteration (Garthwaite et al., 2012), and the checks that end it.


cdef void lay_out_cos_square(CosSquare* s, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take the iteration's arrays from the arena."""
    s.spectrum = new_spectrum(arena, p)
    s.problem = new_factored(arena, p)
    s.current = new_iterate(arena, p)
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
    s.problem.method = BY_EIGEN if newton and rank == p else BY_SVD
    s.n_iter = s.n_stalled = 0
    s.min_residual, s.last_change = INFINITY, 1

    for i in range(p):
        s.current.d[i] = spectrum.matrix[i * p + i] if newton else 1
        total += s.current.d[i]
    if not evaluate_objective(&s.problem, &s.current):
        return QF_NOT_FINITE
    if newton:
        rescale(s, (s.current.objective + total) / (2 * total))
    check_progress(s)
    return QF_OK


cdef void rescale(CosSquare* s, double factor) noexcept nogil:
    """Multiply C by the best common factor, which needs no new decomposition."""
    cdef Py_ssize_t i
    s.current.objective = 0
    for i in range(s.problem.p):
        s.current.d[i] *= factor * factor
        s.current.g[i] /= factor
        s.current.objective += s.current.d[i] * (2 * s.current.g[i] - 1)
    for i in range(s.problem.rank):
        s.current.singular[i] *= factor


cdef void check_progress(CosSquare* s) noexcept nogil:
    """Measure the residual of g = 1, and decide whether to go on."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef bint singular = s.problem.rank < p, settled
    cdef double largest = 0, shortfall
    for i in range(p):
        largest = max(largest, s.current.d[i])
    s.residual = 0
    for i in range(p):
        # If V is singular, g may stay below 1 where d goes to zero.
        shortfall = (1 - s.current.g[i]) * (s.current.d[i] / largest if singular else 1)
        s.residual = max(s.residual, s.current.g[i] - 1, shortfall)

    if s.residual < (0.9 if s.newton else 1) * s.min_residual or s.residual > 1e-9:
        s.n_stalled = 0
    else:
        # While weights are still moving, the residual may pause before it falls again.
        s.n_stalled += 4 if s.last_change < 1e-3 else 1
    s.min_residual = min(s.min_residual, s.residual)

    # The residual hardly sees how near duplicates split their weight, so Newton's method also
    # waits for a short step. The error that it leaves is about that step squared.
    settled = s.residual <= 1e-3 * s.tol if singular else s.last_change ** 2 <= s.tol
    if s.residual <= s.tol and (not s.newton or settled or s.n_stalled >= 8):
        s.progress = CONVERGED
    elif s.n_stalled >= (16 if s.newton else 400):
        s.progress = STALLED
    else:
        s.progress = RUNNING


cdef void advance_cos_square(CosSquare* s) noexcept nogil:
    """Take one step: Newton's if it is enabled and succeeds, and otherwise that of Algorithm 1."""
    cdef const double* g = s.current.g
    cdef Py_ssize_t i
    if not (s.newton and try_newton(s)):
        # Step 3 of Algorithm 1 is c <- c g. Under a barrier, a shorter step keeps d positive.
        for i in range(s.problem.p):
            s.trial.d[i] = s.current.d[i] * g[i] * (1 if s.barrier else g[i]) + s.barrier
        if not evaluate_objective(&s.problem, &s.trial):
            s.progress = FAILED
            return
    s.last_change = 0
    for i in range(s.problem.p):
        s.last_change = max(s.last_change, fabs(s.trial.d[i] / s.current.d[i] - 1))
    if s.last_change < 0.01:
        switch_to_svd(s)
    s.current, s.trial = s.trial, s.current
    s.n_iter += 1
    check_progress(s)


cdef inline void switch_to_svd(CosSquare* s) noexcept nogil:
    """Stop using the fast but less accurate eigendecomposition."""
    if s.problem.method == BY_EIGEN:
        s.problem.method = BY_SVD


cdef bint try_newton(CosSquare* s) noexcept nogil:
    """Search along Newton's direction for a better point, `trial`. Return whether one is found."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef double length = 1, steepest = 0, slack = 0, gain, noise = 1e-14 * fabs(s.current.objective)
    if s.barrier:
        for i in range(p):
            slack += s.current.d[i] * fabs(1 - s.current.g[i])
        s.barrier = max(min(s.barrier, 0.1 * slack / p), noise / p)
    if s.current.is_approximate:
        noise *= 1e4
    newton_direction(&s.problem, &s.current, s.barrier, s.direction)
    for i in range(p):
        steepest = max(steepest, -s.direction[i])

    for _ in range(6):
        gain = 0
        for i in range(p):
            s.trial.d[i] = s.current.d[i] * min(max(1 + length * s.direction[i], 0.02), 50)
            gain += s.barrier * log(s.trial.d[i] / s.current.d[i])
        if evaluate_objective(&s.problem, &s.trial):
            gain += s.trial.objective - s.current.objective
            if gain > noise:
                return True
            # The objective is blind to small variances and to the last digits of large ones.
            if gain > -noise and gradient_norm(s, &s.trial) < gradient_norm(s, &s.current):
                return True
        length /= max(2, length * steepest)
    return False


cdef double gradient_norm(const CosSquare* s, const Iterate* x) noexcept nogil:
    """Return the largest absolute entry of the gradient at `x`, with the barrier's term."""
    cdef double steepest = 0
    cdef Py_ssize_t i
    for i in range(s.problem.p):
        steepest = max(steepest, fabs(x.g[i] - 1 + s.barrier / x.d[i]))
    return steepest


cdef void assemble_cos_square(CosSquare* s, double* matrix, double* correlations) noexcept nogil:
    """Write A, with U = X A, to `matrix`; and S, scaled or raised to a unit diagonal."""
    cdef Py_ssize_t p = s.problem.p, rank = s.problem.rank, i, j, k
    cdef double* d = s.current.d
    cdef double* g = s.current.g
    cdef double entry
    if s.current.is_approximate:
        switch_to_svd(s)
        evaluate_objective(&s.problem, &s.current)
    for k in range(rank):
        for i in range(p):
            s.problem.wide[k * p + i] = (
                s.problem.factor[k * p + i] / s.spectrum.sd[i] / s.spectrum.sd[i]
                / s.spectrum.values[p - 1 - k]
            )
    matmul(p, p, rank, s.problem.wide, True, s.current.polar, False, matrix)

    # X'U = S C. Of its two copies of an entry of S, the one beside the larger c is accurate.
    matmul(p, p, rank, s.problem.factor, True, s.current.polar, False, correlations)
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
    """Copy out d, with zero for the traces that the barrier leaves where the optimum has none."""
    cdef Py_ssize_t p = s.problem.p, i
    cdef double largest = 0
    for i in range(p):
        d[i] = s.current.d[i]
        largest = max(largest, d[i])
    if s.problem.rank < p and has_converged(s):
        for i in range(p):
            if d[i] / largest < min(1 - s.current.g[i], sqrt(s.tol)):
                d[i] = 0
