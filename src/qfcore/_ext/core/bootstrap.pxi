# The loop of the bootstrap, and of the jackknife.
#
# Each replicate resamples some samples, and applies its own corr-max matrix to some vectors:
#
#     S = sum of weight_g cov_g
#     u_k = point_k + sum of coefficient_kg mean_g
#     w_k = rotation (D S D)^(-1/2) D u_k
#
# The contributions are scale w_k w_k, or in a bilinear form w_k times one further such vector.
# Batches of replicates go through the SIMD kernels. Those that the kernels cannot certify
# are redone one at a time, with two-pass moments and LAPACK.


cdef struct ReplicateLanes:
    double* sums
    double* cov
    double* raw  # uncentred variances, which show how many digits have cancelled
    double* means
    double* reduced
    double* u
    double* w
    double* direction
    double* work
    SumsWork sums_work


# The arrays for a replicate that is redone alone.
cdef struct FallbackWork:
    Accumulator moments
    Spectrum spectrum
    double* rows
    double* means
    double* matrix
    double* u
    double* w
    double* direction


cdef struct Workspace:
    Counter counter
    ReplicateLanes lanes
    FallbackWork fallback


cdef Workspace new_workspace(
    Arena* arena, const Resampling* problem, const Source* source
) noexcept nogil:
    """Take all the arrays that one thread needs to run replicates."""
    cdef Py_ssize_t p = problem.p, g, max_rows = 0, max_stored = 0
    cdef Py_ssize_t lanes = BATCH if problem.use_lanes else 0
    cdef Workspace w
    for g in range(problem.n_samples):
        max_rows = max(max_rows, problem.samples[g].n)
        max_stored = max(max_stored, n_stored_counts(source, g, problem.samples[g].n))
    w.counter = new_counter(arena, source, max_rows, max_stored)

    w.lanes.sums = take(arena, (triangle(p) + p) * lanes)
    w.lanes.cov = take(arena, triangle(p) * lanes)
    w.lanes.raw = take(arena, p * lanes)
    w.lanes.means = take(arena, problem.n_samples * p * lanes)
    w.lanes.reduced = take(arena, reduced_size(p) * lanes)
    w.lanes.u = take(arena, p * lanes)
    w.lanes.w = take(arena, p * lanes)
    w.lanes.direction = take(arena, p * lanes)
    w.lanes.work = take(arena, solve_size(p) if lanes else 0)
    w.lanes.sums_work = new_sums_work(arena, p if lanes else 0, max_rows)

    w.fallback.moments = new_accumulator(arena, p)
    w.fallback.spectrum = new_spectrum(arena, p)
    w.fallback.rows = take(arena, BLOCK * p)
    w.fallback.means = take(arena, problem.n_samples * p)
    w.fallback.matrix = take(arena, p * p)
    w.fallback.u = take(arena, p)
    w.fallback.w = take(arena, p)
    w.fallback.direction = take(arena, p)
    return w


cdef SumsWork new_sums_work(Arena* arena, Py_ssize_t p, Py_ssize_t max_rows) noexcept nogil:
    """Take the scratch arrays of the `accumulate` kernel."""
    cdef Py_ssize_t step = cache_padded(p + 1)
    cdef Py_ssize_t rows = min(max_rows, CHUNK) if p >= MIN_P_PER_LANE else 0
    cdef SumsWork work
    work.weights = take(arena, ACCUMULATE_ROWS * BATCH)
    work.terms = take(arena, ACCUMULATE_ROWS * step)
    work.centred = take(arena, max(rows, ACCUMULATE_ROWS) * step)
    work.scatter = take(arena, (p + 1) * step)
    return work


cdef Py_ssize_t workspace_bytes(const Resampling* problem, const Source* source) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    new_workspace(&arena, problem, source)
    return arena_bytes(&arena)


cdef Status run_replicates(
    const Resampling* problem, const Source* source, void* memory, Py_ssize_t start,
    Py_ssize_t stop, ReplicateOutput out,
) noexcept nogil:
    """Compute replicates `start` to `stop`. Singular ones are NaN, with no negative sign."""
    cdef Arena arena = Arena(memory, 0)
    cdef Workspace workspace = new_workspace(&arena, problem, source)
    cdef Workspace* w = &workspace
    cdef int certified[BATCH]
    cdef Py_ssize_t part, first, lane, n_lanes, i
    cdef Status status
    memset(certified, 0, sizeof(certified))
    for part in range(n_parts(stop - start, BATCH)):
        first = start + part * BATCH
        n_lanes = min(stop - first, BATCH)
        if problem.use_lanes:
            if reduce_batch(problem, w, first, certified) == CANCELLED:
                return CANCELLED
            if solve_batch(problem, &w.lanes, first, n_lanes, out) == CANCELLED:
                return CANCELLED
        for lane in range(n_lanes):
            if certified[lane]:
                continue
            status = run_fallback(problem, w, first + lane, out)
            if status == CANCELLED:
                return status
            if status != QF_OK:
                for i in range(problem.n_vectors * problem.p):
                    out.contributions[i * out.step + first + lane - out.first] = NAN
                for i in range(problem.n_vectors * n_parts(problem.p, 8)):
                    out.signs[i * out.step + first + lane - out.first] = 0
    return QF_OK


cdef Status reduce_batch(
    const Resampling* problem, Workspace* w, Py_ssize_t first, int* certified
) noexcept nogil:
    """Form the moments of a batch of replicates, and make their correlations tridiagonal."""
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t p = problem.p, g, n, lane, first_row = 0
    cdef double totals[2 * BATCH]
    cdef double* squares = totals + BATCH
    cdef double* factors = squares  # each replaces the sum of squared weights that gave it
    cdef bint totals_vary, is_jackknife = w.counter.source.units != NULL
    cdef size_t lane_bytes = BATCH * sizeof(double)
    cdef ReplicateLanes* lanes = &w.lanes
    cdef const double* products = problem.products
    memset(lanes.cov, 0, triangle(p) * lane_bytes)
    memset(lanes.raw, 0, p * lane_bytes)
    for g in range(problem.n_samples):
        n = problem.samples[g].n
        memset(lanes.sums, 0, (triangle(p) + p) * lane_bytes)
        memset(totals, 0, sizeof(totals))
        start_sample(&w.counter, first, BATCH // BUNDLE, g, first_row, n)
        totals_vary = is_jackknife or problem.row_weights != NULL or w.counter.scheme.block == 0
        if is_jackknife:
            downdate(&w.counter, &problem.samples[g], weights_from(problem, first_row), totals,
                     lanes.sums, &lanes.sums_work)
        else:
            sum_resamples(problem, w, g, products, &totals[0] if totals_vary else <double*>NULL)
        if problem.cancelled:
            return CANCELLED
        if totals_vary:
            for lane in range(BATCH):
                factors[lane] = problem.weights[g] / scatter_divisor(totals[lane], squares[lane])
        else:
            for lane in range(BATCH):
                totals[lane], factors[lane] = n, problem.weights[g] / max(n - 1, 1)
        kernels.fold(p, totals, factors, lanes.sums, lanes.means + g * p * BATCH, lanes.cov,
                     lanes.raw)
        if is_jackknife:
            finish_downdate(&w.counter, p, problem.centers + g * p, factors,
                            lanes.means + g * p * BATCH, lanes.raw)
        first_row += n
        if products != NULL:
            products += products_size(n, p)
    kernels.reduce(p, lanes.cov, lanes.raw, problem.noise, problem.rules, lanes.reduced,
                   certified, lanes.work)
    return QF_OK


cdef inline void sum_resamples(
    const Resampling* problem, Workspace* w, Py_ssize_t g, const double* products, double* totals
) noexcept nogil:
    """Accumulate sample g's values and products for a batch, a chunk of rows at a time."""
    cdef Py_ssize_t part, start
    cdef Table chunk
    cdef Counts counts
    for part in range(n_parts(problem.samples[g].n, CHUNK)):
        if problem.cancelled:
            return
        start = part * CHUNK
        chunk = row_slice(&problem.samples[g], start, CHUNK)
        counts = Counts(count_chunk(&w.counter, start), w.counter.bundle_step,
                        weights_from(problem, w.counter.first_row + start))
        active_kernels().accumulate(&chunk, problem.centers + g * problem.p, products, &counts,
                                    totals, w.lanes.sums, &w.lanes.sums_work)
        if products != NULL:
            products += products_size(CHUNK, problem.p)


cdef inline const double* weights_from(const Resampling* problem, Py_ssize_t row) noexcept nogil:
    """Return the weights of the stacked rows from `row` on, or NULL if rows have none."""
    return problem.row_weights + row if problem.row_weights != NULL else NULL


cdef inline double scatter_divisor(double total, double squares) noexcept nogil:
    """Return the divisor from sums of weights and of their squares: n - 1 for unweighted rows."""
    cdef double unbiased = total - squares / total
    return unbiased if unbiased > 1e-14 * total else total


cdef Status solve_batch(
    const Resampling* problem, ReplicateLanes* lanes, Py_ssize_t first, Py_ssize_t n_lanes,
    ReplicateOutput out,
) noexcept nogil:
    """Transform every vector in each lane of a reduced batch, and store the contributions."""
    cdef Py_ssize_t k
    if problem.direction != NULL:
        transform_lanes(problem, lanes, problem.n_vectors, lanes.direction)
    for k in range(problem.n_vectors):
        if problem.cancelled:
            return CANCELLED
        transform_lanes(problem, lanes, k, lanes.w)
        store_contributions(problem, lanes.w, lanes.direction, BATCH, n_lanes, k, first, out)
    return QF_OK


cdef void transform_lanes(
    const Resampling* problem, ReplicateLanes* lanes, Py_ssize_t k, double* w
) noexcept nogil:
    """Write the components of vector k to `w`, for every lane."""
    form_vector(problem, k, lanes.means, BATCH, lanes.u)
    active_kernels().solve(problem.p, lanes.reduced, problem.rules, problem.rotation, lanes.u, w,
                           lanes.work)


cdef inline void store_contributions(
    const Resampling* problem, const double* w, const double* direction, Py_ssize_t w_step,
    Py_ssize_t n_lanes, Py_ssize_t k, Py_ssize_t first, ReplicateOutput out,
) noexcept nogil:
    """Store the contributions and sign bits of vector k, for `n_lanes` replicates from `first`."""
    cdef Py_ssize_t p = problem.p, j, lane
    cdef const double* other = direction if problem.direction != NULL else w
    cdef double scale = problem.scale
    cdef double* contributions
    cdef uint8_t* signs
    cdef uint8_t bit
    for j in range(p):
        contributions = out.contributions + (k * p + j) * out.step + (first - out.first)
        signs = out.signs + (k * n_parts(p, 8) + j // 8) * out.step + (first - out.first)
        bit = 1 << (j % 8)
        for lane in range(n_lanes):
            contributions[lane] = scale * (w[j * w_step + lane] * other[j * w_step + lane])
        for lane in range(n_lanes):
            signs[lane] = (signs[lane] if j % 8 else 0) | (bit if w[j * w_step + lane] < 0 else 0)


cdef inline void form_vector(
    const Resampling* problem, Py_ssize_t k, const double* means, Py_ssize_t n_lanes, double* u
) noexcept nogil:
    """Form u_k in each lane, or the direction if k is past the last. `means` are centred."""
    cdef Py_ssize_t p = problem.p, g, j, lane
    cdef const Table* points = &problem.points
    cdef const double* coefficients = problem.direction
    cdef double value
    if k < problem.n_vectors:
        coefficients = problem.coefficients + k * problem.coefficient_step
    for j in range(p):
        value = 0
        for g in range(problem.n_samples):
            value += coefficients[g] * problem.centers[g * p + j]
        if k < problem.n_vectors:
            value += value_at(points, k, j)
        for lane in range(n_lanes):
            u[j * n_lanes + lane] = value
    for g in range(problem.n_samples):
        value = coefficients[g]
        for j in range(p * n_lanes):
            u[j] += value * means[g * p * n_lanes + j]


cdef Status run_fallback(
    const Resampling* problem, Workspace* w, Py_ssize_t replicate, ReplicateOutput out
) noexcept nogil:
    """Compute one replicate by two-pass moments and LAPACK, where the kernels cannot be trusted."""
    cdef Py_ssize_t p = problem.p, g, k, i, j, first_row = 0
    cdef FallbackWork* fallback = &w.fallback
    cdef Accumulator* moments = &fallback.moments
    cdef double* cov = fallback.spectrum.matrix
    cdef double squares, factor
    cdef Status status

    memset(cov, 0, p * p * sizeof(double))
    for g in range(problem.n_samples):
        start_sample(&w.counter, replicate, 1, g, first_row, problem.samples[g].n)
        status = summarize_resample(problem, w, &problem.samples[g], first_row, &squares)
        if status != QF_OK:
            return status
        factor = problem.weights[g] / scatter_divisor(moments.n, squares)
        for i in range(p):
            fallback.means[g * p + i] = (
                moments.origin[i] - problem.centers[g * p + i] + moments.mean[i]
            )
            for j in range(i + 1):
                cov[i * p + j] += factor * moments.scatter[i * padded(p) + j]
        first_row += problem.samples[g].n
    for i in range(p):
        if not problem.noise[i] < cov[i * p + i] < 1e308:
            return QF_SINGULAR
    status = corr_max_matrix(&fallback.spectrum, problem.rotation, fallback.matrix)
    if status != QF_OK:
        return status

    if problem.direction != NULL:
        transform_fallback(problem, fallback, problem.n_vectors, fallback.direction)
    for k in range(problem.n_vectors):
        if problem.cancelled:
            return CANCELLED
        transform_fallback(problem, fallback, k, fallback.w)
        store_contributions(problem, fallback.w, fallback.direction, 1, 1, k, replicate, out)
    return QF_OK


cdef void transform_fallback(
    const Resampling* problem, FallbackWork* fallback, Py_ssize_t k, double* w
) noexcept nogil:
    """Write the components of vector k to `w`, by the replicate's explicit corr-max matrix."""
    cdef Py_ssize_t p = problem.p, i
    form_vector(problem, k, fallback.means, 1, fallback.u)
    for i in range(p):
        w[i] = dot(fallback.matrix + i * p, fallback.u, p)


cdef Status summarize_resample(
    const Resampling* problem, Workspace* w, const Table* sample, Py_ssize_t first_row,
    double* squares,
) noexcept nogil:
    """Add up the rows drawn in the counter's first lane, and the squares of their weights."""
    cdef const double* row_weights = weights_from(problem, first_row)
    cdef double weights[BLOCK]
    cdef Py_ssize_t p = sample.p, part, start, row, j
    cdef Table block = dense_table(w.fallback.rows, 0, p)
    cdef const uint32_t* counts
    clear_moments(&w.fallback.moments)
    squares[0] = 0
    for part in range(n_parts(sample.n, CHUNK)):
        start = part * CHUNK
        counts = count_chunk(&w.counter, start)
        for row in range(min(sample.n - start, CHUNK)):
            if problem.cancelled:
                return CANCELLED
            for _ in range(counts[row * BUNDLE]):
                for j in range(p):
                    w.fallback.rows[block.n * p + j] = value_at(sample, start + row, j)
                weights[block.n] = row_weights[start + row] if row_weights != NULL else 1
                squares[0] += weights[block.n] * weights[block.n]
                block.n += 1
                if block.n == BLOCK:
                    flush_block(&w.fallback.moments, &block, weights, row_weights != NULL)
    flush_block(&w.fallback.moments, &block, weights, row_weights != NULL)
    return QF_OK if w.fallback.moments.n else QF_SINGULAR


cdef inline void flush_block(
    Accumulator* moments, Table* block, const double* weights, bint weighted
) noexcept nogil:
    """Add the buffered rows to the moments, and empty the buffer."""
    if weighted:
        if moments.n == 0 and block.n:
            memcpy(moments.origin, block.data, block.p * sizeof(double))
        add_weighted_rows(moments, block, weights)
    else:
        add_rows(moments, block)
    block.n = 0
