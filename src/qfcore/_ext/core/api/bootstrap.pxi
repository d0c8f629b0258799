# The C API's bootstrap: a block of replicates, from a key or from the caller's row numbers.


cdef enum:
    STAGED = 256  # replicates that are turned from columns into rows at once


cdef struct BootstrapJob:
    Resampling problem
    Source source
    Table samples[2]
    double weights[2]
    double coefficients[2]
    double direction[2]
    Accumulator moments
    Spectrum spectrum
    double* point
    ReplicateOutput staged
    void* workspace


cdef void lay_out_job(BootstrapJob* job, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take all the arrays for one call from the arena."""
    job.problem.p, job.problem.n_vectors, job.problem.samples = p, 1, job.samples
    lay_out_resampling(&job.problem, arena)
    job.moments = new_accumulator(arena, p)
    job.spectrum = new_spectrum(arena, p)
    job.point = take(arena, p)
    job.staged = ReplicateOutput(take(arena, p * STAGED),
                                 <uint8_t*>take(arena, padded(p) * STAGED // 64), STAGED, 0)
    job.workspace = take(arena, n_parts(workspace_bytes(&job.problem, &job.source), 8))


cdef Py_ssize_t job_size(Py_ssize_t n, Py_ssize_t p, bint has_indices) noexcept nogil:
    """Return the bytes of workspace for samples of up to n rows, or -1 if a size is not valid."""
    cdef Arena arena = Arena(NULL, 0)
    cdef BootstrapJob job
    if not (valid_p(p) and 1 <= n and <uint64_t>n >> 32 == 0):
        return -1
    memset(&job, 0, sizeof(BootstrapJob))
    job.problem.n_samples, job.samples[0].n, job.source.has_indices = 2, n, has_indices
    lay_out_job(&job, &arena, p)
    return arena_bytes(&arena)


cdef Py_ssize_t qf_bootstrap_work_size(Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    return job_size(n, p, False)


cdef Py_ssize_t qf_bootstrap_indices_work_size(Py_ssize_t n, Py_ssize_t p) noexcept nogil:
    return job_size(n, p, True)


cdef void set_statistic(BootstrapJob* job, int kind, const double* point) noexcept nogil:
    """Express this kind of statistic by the weights and coefficients of ../bootstrap.pxi."""
    cdef Resampling* problem = &job.problem
    cdef double n1 = job.samples[0].n, n2 = job.samples[1].n, sign = 1
    cdef Py_ssize_t j
    problem.scale = 1
    pooling_weights(kind != QF_HOTELLING_UNEQUAL, n1, n2, job.weights)
    if kind == QF_MAHALANOBIS:
        job.coefficients[0] = -1
    elif kind == QF_DISCRIMINANT:
        job.coefficients[0] = job.coefficients[1] = -0.5
        job.direction[0], job.direction[1], problem.direction = 1, -1, job.direction
    else:
        job.coefficients[0], job.coefficients[1], sign = 1, -1, -1
        problem.scale = n1 * n2 / (n1 + n2) if n2 else n1
    for j in range(problem.p):
        job.point[j] = sign * point[j]
    problem.coefficients = job.coefficients
    problem.points = dense_table(job.point, 1, problem.p)


cdef int check_samples(BootstrapJob* job) noexcept nogil:
    """Decompose the correlations of the samples themselves, which must have full rank."""
    cdef Spectrum* s = &job.spectrum
    cdef Py_ssize_t g, i
    cdef int status
    if job.samples[0].n + job.samples[1].n < s.p + job.problem.n_samples:
        return QF_SINGULAR
    memset(s.matrix, 0, s.p * s.p * sizeof(double))
    for g in range(job.problem.n_samples):
        status = summarize(&job.moments, &job.samples[g], s.values, s.spare)
        if status:
            return status
        for i in range(s.p * s.p):
            s.matrix[i] += job.weights[g] * s.spare[i]
    status = decompose_correlation(s)
    if status:
        return status
    # Farther out, a replicate could overflow into NaN, and pass for a singular one.
    for i in range(s.p):
        if not fabs(job.point[i]) / s.sd[i] < 1e160:
            return QF_NOT_FINITE
    return QF_OK


cdef int run_job(
    BootstrapJob* job, Py_ssize_t first, Py_ssize_t count, double* contributions, uint8_t* negative
) noexcept nogil:
    """Compute `count` replicates a stage at a time, and transpose them into the caller's rows."""
    cdef Py_ssize_t p = job.problem.p, part, done, n, k, j
    cdef ReplicateOutput* staged = &job.staged
    cdef const double* values
    cdef const uint8_t* signs
    cdef double overflowed = 0  # with no early exit, the loop takes whole vectors
    for part in range(n_parts(count, STAGED)):
        done = part * STAGED
        n, staged.first = min(count - done, STAGED), first + done
        run_replicates(&job.problem, &job.source, job.workspace, staged.first, staged.first + n,
                       staged[0])
        for j in range(p):
            values, signs = staged.contributions + j * STAGED, staged.signs + j // 8 * STAGED
            for k in range(n):
                overflowed = 1 if fabs(values[k]) == INFINITY else overflowed
            for k in range(n):
                contributions[(done + k) * p + j] = values[k]
            if negative != NULL:
                for k in range(n):
                    negative[(done + k) * p + j] = signs[k] >> j % 8 & 1
    return QF_NOT_FINITE if overflowed else QF_OK


cdef int run_bootstrap(
    int kind, Table x, Table y, const double* point, const double* rotation, Source source,
    Py_ssize_t first, Py_ssize_t count, double* contributions, uint8_t* negative, void* work,
    Py_ssize_t work_size,
) noexcept nogil:
    """Check the arguments and compute the replicates, for both of the bootstrap's entries."""
    cdef Arena arena
    cdef BootstrapJob job
    cdef bint sizes_valid = x.n >= 1 and (
        (kind == QF_MAHALANOBIS and y.n == 0) or (kind == QF_HOTELLING and y.n >= 0)
        or (kind == QF_HOTELLING_UNEQUAL and min(x.n, y.n) >= 2)
        or (kind == QF_DISCRIMINANT and y.n >= 1)
    )
    cdef Py_ssize_t needed = job_size(max(x.n, y.n), x.p, source.has_indices)
    if not (sizes_valid and needed > 0 and is_rotation(x.p, rotation)):
        return QF_BAD_ARGUMENT
    if first < 0 or count < 0 or first > PTRDIFF_MAX - count:
        return QF_BAD_ARGUMENT
    if x.data == NULL or (y.data == NULL and y.n) or point == NULL:
        return QF_BAD_ARGUMENT
    if count and (contributions == NULL or not valid_indices(&source, x.n)):
        return QF_BAD_ARGUMENT
    if not all_finite(point, x.p):
        return QF_NOT_FINITE
    cdef int status = open_arena(&arena, needed, work, work_size)
    if status:
        return status

    memset(&job, 0, sizeof(BootstrapJob))
    job.samples[0], job.samples[1], job.source = x, y, source
    job.problem.n_samples, job.problem.rotation = 2 if y.n > 0 else 1, rotation
    lay_out_job(&job, &arena, x.p)
    set_statistic(&job, kind, point)
    status = check_samples(&job)
    if status == QF_OK:
        prepare_resampling(&job.problem, job.weights, NULL, job.spectrum.values[0])
        status = run_job(&job, first, count, contributions, negative)
    return close_arena(&arena, work, status)


cdef bint valid_indices(const Source* source, Py_ssize_t n_x) noexcept nogil:
    """Return whether every index, if the source has any, lies in its own sample."""
    cdef Py_ssize_t column, k
    cdef uint32_t low, size, out_of_range = 0
    cdef const uint32_t* drawn
    if not source.has_indices:
        return True
    if source.indices == NULL or <uint64_t>source.n_columns >> 32:
        return False
    for column in range(source.n_columns):
        drawn = source.indices + column * source.column_step
        low, size = 0 if column < n_x else n_x, n_x if column < n_x else source.n_columns - n_x
        for k in range(source.n_indexed):
            out_of_range |= <uint32_t>(drawn[k * source.replicate_step] - low) >= size
    return not out_of_range


cdef int qf_bootstrap(
    int kind, Py_ssize_t p, Py_ssize_t n_x, const double* x, Py_ssize_t x_row_stride,
    Py_ssize_t x_column_stride, Py_ssize_t n_y, const double* y, Py_ssize_t y_row_stride,
    Py_ssize_t y_column_stride, const double* point, const double* rotation, const uint64_t* key,
    Py_ssize_t first, Py_ssize_t count, double* contributions, uint8_t* negative, void* work,
    Py_ssize_t work_size,
) noexcept nogil:
    cdef Source source
    if key == NULL:
        return QF_BAD_ARGUMENT
    memset(&source, 0, sizeof(Source))
    memcpy(source.key, key, 3 * sizeof(uint64_t))
    return run_bootstrap(kind, Table(x, n_x, p, x_row_stride, x_column_stride),
                         Table(y, n_y, p, y_row_stride, y_column_stride), point, rotation, source,
                         first, count, contributions, negative, work, work_size)


cdef int qf_bootstrap_indices(
    int kind, Py_ssize_t p, Py_ssize_t n_x, const double* x, Py_ssize_t x_row_stride,
    Py_ssize_t x_column_stride, Py_ssize_t n_y, const double* y, Py_ssize_t y_row_stride,
    Py_ssize_t y_column_stride, const double* point, const double* rotation, Py_ssize_t count,
    const uint32_t* indices, Py_ssize_t row_stride, Py_ssize_t column_stride,
    double* contributions, uint8_t* negative, void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Source source
    memset(&source, 0, sizeof(Source))
    source.has_indices, source.indices, source.n_indexed = True, indices, count
    source.n_columns = <size_t>n_x + <size_t>n_y
    source.replicate_step, source.column_step = row_stride, column_stride
    return run_bootstrap(kind, Table(x, n_x, p, x_row_stride, x_column_stride),
                         Table(y, n_y, p, y_row_stride, y_column_stride), point, rotation, source,
                         0, count, contributions, negative, work, work_size)


cdef int qf_key(uint64_t seed, uint64_t* key) noexcept nogil:
    if key == NULL:
        return QF_BAD_ARGUMENT
    key_from_seed(seed, key)
    return QF_OK
