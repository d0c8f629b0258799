# The setup of a bootstrap: what all its replicates share, worked out once.


cdef enum:
    MEDIAN_ROWS = 255
    MAX_PRODUCTS = 32768  # a table of more would leave the second cache


cdef void lay_out_resampling(Resampling* problem, Arena* arena) noexcept nogil:
    """Take the arrays that `prepare_resampling` fills from the arena."""
    problem.weights = take(arena, problem.n_samples)
    problem.centers = take(arena, problem.n_samples * problem.p)
    problem.noise = take(arena, problem.p)
    problem.products = take(arena, MAX_PRODUCTS if problem.p < MIN_P_PER_LANE else 0)
    problem.use_lanes = problem.p <= MAX_P_IN_LANES


cdef void prepare_resampling(
    Resampling* problem, const double* weights, const double* magnitude, double smallest_eigenvalue
) noexcept nogil:
    """Find the centers, the noise levels, the rational rules and the table of products.

    `weights` pool the covariances. Rounding is judged from `magnitude`, or if NULL the centers.
    """
    cdef Py_ssize_t p = problem.p, g, j
    cdef double size, error
    for g in range(problem.n_samples):
        problem.weights[g] = weights[g]
    for j in range(p):
        problem.noise[j] = 0
        for g in range(problem.n_samples):
            problem.centers[g * p + j] = rough_median(&problem.samples[g], j)
            size = problem.centers[g * p + j] if magnitude == NULL else magnitude[j]
            error = relative_rounding() * size
            problem.noise[j] += weights[g] * error * error
        problem.noise[j] = max(problem.noise[j], 1e-300)
    choose_rules(problem, smallest_eigenvalue)
    tabulate_products(problem)


cdef void tabulate_products(Resampling* problem) noexcept nogil:
    """Tabulate the rows' pairwise products if they fit in cache, or else set `products` to NULL."""
    cdef double work[MIN_P_PER_LANE * ACCUMULATE_ROWS]
    cdef Py_ssize_t p = problem.p, g, used = 0, size
    for g in range(problem.n_samples):
        size = products_size(problem.samples[g].n, p)
        if p >= MIN_P_PER_LANE or used + size > MAX_PRODUCTS:
            problem.products = NULL
            return
        active_kernels().tabulate(&problem.samples[g], problem.centers + g * p,
                                  problem.products + used, work)
        used += size


cdef double rough_median(const Table* x, Py_ssize_t j) noexcept nogil:
    """Return column j's median over evenly spaced rows, a center that outliers cannot drag."""
    cdef double values[MEDIAN_ROWS]
    cdef Py_ssize_t step = n_parts(x.n, MEDIAN_ROWS), n = n_parts(x.n, step), i
    for i in range(n):
        values[i] = x.data[i * step * x.row_step + j * x.column_step]
    return quickselect(values, n, (n - 1) // 2) / 2 + quickselect(values, n, n // 2) / 2


cdef void choose_rules(Resampling* problem, double smallest_eigenvalue) noexcept nogil:
    """Build a short rule for most resamples, and a long one for those much nearer to singular."""
    cdef int exponent = 0
    frexp(smallest_eigenvalue, &exponent)
    # A power of two, so that the last bits of this eigenvalue cannot reach the replicates.
    cdef double smallest = ldexp(0.5, exponent), p = problem.p, limit = 1e-11 * p
    problem.use_lanes &= smallest > 2 * limit
    inverse_root_rule(max(smallest / 8, limit), p, &problem.rules[0])
    inverse_root_rule(max(smallest / 1e6, limit), p, &problem.rules[1])
