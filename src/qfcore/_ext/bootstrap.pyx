"""The bootstrap loop.

Each replicate resamples some samples, and applies its own corr-max matrix to some vectors:

    S = sum of weight_g scatter_g
    u_k = offset_k + sum of coefficient_kg (mean_g - center_g)
    w_k = rotation (D S D)^(-1/2) D u_k

The contributions are scale w_k w_k, or in a bilinear form w_k times one further such vector.
Batches of replicates go through the SIMD kernels. Those that the kernels cannot certify
are redone one at a time, with two-pass moments and LAPACK.
"""

from libc.math cimport NAN
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memset

from qfcore._ext.common cimport (
    ACCUMULATE_ROWS,
    BATCH,
    BLOCK,
    BUNDLE,
    RULES,
    Arena,
    Kernels,
    Rule,
    Table,
    allocate,
    bytes_counted,
    n_parts,
    padded,
    reduced_size,
    release,
    rows_of,
    table_of,
    take,
    triangle,
)
from qfcore._ext.moments cimport Accumulator, add_rows, clear, new_accumulator
from qfcore._ext.rational cimport inverse_root_rule
from qfcore._ext.resamples cimport (
    CHUNK,
    Counter,
    Source,
    count_chunk,
    new_counter,
    start_sample,
)
from qfcore._ext.roots cimport corr_max_matrix
from qfcore._ext.simd cimport active_kernels
from qfcore._ext.spectrum cimport Spectrum, new_spectrum
from qfcore._ext.status cimport Status


cdef extern from *:
    ctypedef int flag "volatile int"


cdef enum:
    # Wider batches outgrow the cache, and LAPACK's blocked routines catch up.
    MOST_VARIABLES_IN_LANES = 256


cdef struct Problem:
    Py_ssize_t p, n_samples, n_vectors
    const Table* samples
    const double* weights       # [n_samples]
    const double* centers       # [n_samples][p], robust, so that one-pass sums keep their digits
    const double* coefficients  # [n_vectors + bilinear][n_samples]
    const double* offsets       # [n_vectors + bilinear][p]
    const double* rotation      # [p][p] or NULL
    const double* noise         # [p], variances at or below which a variable is constant
    double scale
    bint bilinear, use_lanes
    Rule rules[RULES]
    Source source
    flag cancelled


# The sign of a component takes a bit, where keeping the component would double the memory.
cdef struct Output:
    double* contributions  # [n_vectors][p][step]
    uint8_t* signs         # [n_vectors][(p + 7) // 8][step], lowest bit first
    Py_ssize_t step


cdef struct Lanes:
    double* sums
    double* cov
    double* raw
    double* means
    double* reduced
    double* u
    double* w
    double* direction
    double* work


cdef struct Single:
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
    Lanes lanes
    Single single


cdef Workspace new_workspace(Arena* arena, const Problem* problem) noexcept nogil:
    cdef Py_ssize_t p = problem.p, g, most_rows = 0
    cdef Py_ssize_t lanes = BATCH if problem.use_lanes else 0
    cdef Workspace w
    for g in range(problem.n_samples):
        most_rows = max(most_rows, problem.samples[g].n)
    w.counter = new_counter(arena, &problem.source, most_rows)

    w.lanes.sums = take(arena, (triangle(p) + p) * lanes)
    w.lanes.cov = take(arena, triangle(p) * lanes)
    w.lanes.raw = take(arena, p * lanes)
    w.lanes.means = take(arena, problem.n_samples * p * lanes)
    w.lanes.reduced = take(arena, reduced_size(p) * lanes)
    w.lanes.u = take(arena, p * lanes)
    w.lanes.w = take(arena, p * lanes)
    w.lanes.direction = take(arena, p * lanes)
    w.lanes.work = take(arena, max((p + 7 + BATCH) * ACCUMULATE_ROWS, 10 * p * BUNDLE))

    w.single.moments = new_accumulator(arena, p)
    w.single.spectrum = new_spectrum(arena, p)
    w.single.rows = take(arena, BLOCK * p)
    w.single.means = take(arena, problem.n_samples * p)
    w.single.matrix = take(arena, p * p)
    w.single.u = take(arena, p)
    w.single.w = take(arena, p)
    w.single.direction = take(arena, p)
    return w


cdef void choose_rules(Problem* problem, double smallest_eigenvalue) noexcept nogil:
    """A short rule for most resamples, and a long one for those much nearer to singular."""
    cdef double p = problem.p, limit = 1e-11 * p
    problem.use_lanes = problem.p <= MOST_VARIABLES_IN_LANES and smallest_eigenvalue > 2 * limit
    inverse_root_rule(max(smallest_eigenvalue / 8, limit), p, &problem.rules[0])
    inverse_root_rule(max(smallest_eigenvalue / 1e6, limit), p, &problem.rules[1])


cdef Status run_replicates(
    const Problem* problem, Workspace* w, Py_ssize_t start, Py_ssize_t stop, Output out
) noexcept nogil:
    """Replicates from `start` to `stop`. Singular ones are NaN."""
    cdef int certified[BATCH]
    cdef Py_ssize_t part, first, lane, n_lanes, i
    cdef Status status
    memset(certified, 0, sizeof(certified))
    for part in range(n_parts(stop - start, BATCH)):
        first = start + part * BATCH
        n_lanes = min(stop - first, BATCH)
        if problem.use_lanes:
            if reduce_batch(problem, w, first, certified) == Status.CANCELLED:
                return Status.CANCELLED
            if solve_batch(problem, &w.lanes, first, n_lanes, out) == Status.CANCELLED:
                return Status.CANCELLED
        for lane in range(n_lanes):
            if certified[lane]:
                continue
            status = run_single(problem, w, first + lane, out)
            if status == Status.CANCELLED:
                return status
            if status != Status.OK:
                for i in range(problem.n_vectors * problem.p):
                    out.contributions[i * out.step + first + lane] = NAN
    return Status.OK


cdef Status reduce_batch(
    const Problem* problem, Workspace* w, Py_ssize_t first, int* certified
) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t p = problem.p, g, part, start, first_row = 0
    cdef size_t lane_bytes = BATCH * sizeof(double)
    cdef Lanes* lanes = &w.lanes
    cdef const Table* sample
    cdef Table chunk
    memset(lanes.cov, 0, triangle(p) * lane_bytes)
    memset(lanes.raw, 0, p * lane_bytes)
    for g in range(problem.n_samples):
        sample = &problem.samples[g]
        memset(lanes.sums, 0, (triangle(p) + p) * lane_bytes)
        start_sample(&w.counter, first, BATCH // BUNDLE, g, first_row, sample.n)
        for part in range(n_parts(sample.n, CHUNK)):
            start = part * CHUNK
            if problem.cancelled:
                return Status.CANCELLED
            chunk = rows_of(sample, start, CHUNK)
            kernels.accumulate(&chunk, problem.centers + g * p, count_chunk(&w.counter, start),
                               w.counter.bundle_step, lanes.sums, lanes.work)
        kernels.fold(p, sample.n, problem.weights[g], lanes.sums, lanes.means + g * p * BATCH,
                     lanes.cov, lanes.raw)
        first_row += sample.n
    kernels.reduce(p, lanes.cov, lanes.raw, problem.noise, problem.rules, lanes.reduced,
                   certified, lanes.work)
    return Status.OK


cdef Status solve_batch(
    const Problem* problem, Lanes* lanes, Py_ssize_t first, Py_ssize_t n_lanes, Output out
) noexcept nogil:
    cdef Py_ssize_t k
    if problem.bilinear:
        transform_lanes(problem, lanes, problem.n_vectors, lanes.direction)
    for k in range(problem.n_vectors):
        if problem.cancelled:
            return Status.CANCELLED
        transform_lanes(problem, lanes, k, lanes.w)
        store(problem, lanes.w, lanes.direction, BATCH, n_lanes, k, first, out)
    return Status.OK


cdef void transform_lanes(
    const Problem* problem, Lanes* lanes, Py_ssize_t k, double* w
) noexcept nogil:
    form_vector(problem, k, lanes.means, BATCH, lanes.u)
    active_kernels().solve(problem.p, lanes.reduced, problem.rules, problem.rotation, lanes.u, w,
                           lanes.work)


cdef inline void store(
    const Problem* problem, const double* w, const double* direction, Py_ssize_t w_step,
    Py_ssize_t n_lanes, Py_ssize_t k, Py_ssize_t first, Output out,
) noexcept nogil:
    cdef Py_ssize_t p = problem.p, j, lane
    cdef const double* other = direction if problem.bilinear else w
    cdef double scale = problem.scale
    cdef double* contributions
    cdef uint8_t* signs
    cdef uint8_t bit
    for j in range(p):
        contributions = out.contributions + (k * p + j) * out.step + first
        signs = out.signs + (k * n_parts(p, 8) + j // 8) * out.step + first
        bit = 1 << (j % 8)
        for lane in range(n_lanes):
            contributions[lane] = scale * (w[j * w_step + lane] * other[j * w_step + lane])
        for lane in range(n_lanes):
            signs[lane] = (signs[lane] if j % 8 else 0) | (bit if w[j * w_step + lane] < 0 else 0)


cdef inline void form_vector(
    const Problem* problem, Py_ssize_t k, const double* means, Py_ssize_t n_lanes, double* u
) noexcept nogil:
    cdef Py_ssize_t p = problem.p, g, j, lane
    cdef double value
    for j in range(p):
        value = problem.offsets[k * p + j]
        for lane in range(n_lanes):
            u[j * n_lanes + lane] = value
    for g in range(problem.n_samples):
        value = problem.coefficients[k * problem.n_samples + g]
        for j in range(p * n_lanes):
            u[j] += value * means[g * p * n_lanes + j]


cdef Status run_single(
    const Problem* problem, Workspace* w, Py_ssize_t replicate, Output out
) noexcept nogil:
    cdef Py_ssize_t p = problem.p, g, k, i, j, first_row = 0
    cdef Single* single = &w.single
    cdef Accumulator* moments = &single.moments
    cdef double* cov = single.spectrum.matrix
    cdef Status status

    memset(cov, 0, p * p * sizeof(double))
    for g in range(problem.n_samples):
        start_sample(&w.counter, replicate, 1, g, first_row, problem.samples[g].n)
        if summarize_resample(problem, w, &problem.samples[g]) == Status.CANCELLED:
            return Status.CANCELLED
        for i in range(p):
            single.means[g * p + i] = (
                moments.origin[i] - problem.centers[g * p + i] + moments.mean[i]
            )
            for j in range(i + 1):
                cov[i * p + j] += problem.weights[g] * moments.scatter[i * padded(p) + j]
        first_row += problem.samples[g].n
    for i in range(p):
        if not problem.noise[i] < cov[i * p + i] < 1e308:
            return Status.SINGULAR
    status = corr_max_matrix(&single.spectrum, problem.rotation, single.matrix)
    if status != Status.OK:
        return status

    if problem.bilinear:
        transform_single(problem, single, problem.n_vectors, single.direction)
    for k in range(problem.n_vectors):
        if problem.cancelled:
            return Status.CANCELLED
        transform_single(problem, single, k, single.w)
        store(problem, single.w, single.direction, 1, 1, k, replicate, out)
    return Status.OK


cdef void transform_single(
    const Problem* problem, Single* single, Py_ssize_t k, double* w
) noexcept nogil:
    cdef Py_ssize_t p = problem.p, i, j
    form_vector(problem, k, single.means, 1, single.u)
    for i in range(p):
        w[i] = 0
        for j in range(p):
            w[i] += single.matrix[i * p + j] * single.u[j]


cdef Status summarize_resample(
    const Problem* problem, Workspace* w, const Table* sample
) noexcept nogil:
    """Feed the rows drawn in the counter's first lane to the accumulator."""
    cdef Py_ssize_t p = sample.p, part, start, row, j
    cdef Table block = Table(w.single.rows, 0, p, p, 1)
    cdef const uint32_t* counts
    cdef const double* drawn
    clear(&w.single.moments)
    for part in range(n_parts(sample.n, CHUNK)):
        start = part * CHUNK
        counts = count_chunk(&w.counter, start)
        for row in range(min(sample.n - start, CHUNK)):
            if problem.cancelled:
                return Status.CANCELLED
            drawn = sample.data + (start + row) * sample.row_step
            for _ in range(counts[row * BUNDLE]):
                for j in range(p):
                    w.single.rows[block.n * p + j] = drawn[j * sample.column_step]
                block.n += 1
                if block.n == BLOCK:
                    add_rows(&w.single.moments, &block)
                    block.n = 0
    add_rows(&w.single.moments, &block)
    return Status.OK


cdef class Resampler:
    """One bootstrap problem. Any number of threads may run parts of it at once."""

    cdef Problem problem
    cdef Table* samples
    cdef list views  # keep the arrays that `problem` points into alive
    cdef readonly Py_ssize_t workspace_bytes, batch_size

    def __cinit__(
        self,
        samples,
        const double[::1] weights,
        const double[:, ::1] centers,
        const double[:, ::1] coefficients,
        const double[:, ::1] offsets,
        double scale,
        bint bilinear,
        const double[:, ::1] rotation,
        const double[::1] noise,
        double smallest_eigenvalue,
        key,
        const uint32_t[:, :] indices,
    ):
        cdef Problem* problem = &self.problem
        cdef const double[:, :] sample
        cdef Arena arena = Arena(NULL, 0)
        self.views = [weights, centers, coefficients, offsets, rotation, noise, indices]
        self.samples = <Table*>allocate(len(samples) * sizeof(Table))
        for g, sample in enumerate(samples):
            self.samples[g] = table_of(sample)
            self.views.append(sample)

        problem.p = offsets.shape[1]
        problem.n_samples = len(samples)
        problem.n_vectors = offsets.shape[0] - bilinear
        problem.scale, problem.bilinear = scale, bilinear
        problem.samples = self.samples
        problem.weights = &weights[0]
        problem.centers = &centers[0, 0]
        problem.coefficients = &coefficients[0, 0]
        problem.offsets = &offsets[0, 0]
        if rotation is not None:
            problem.rotation = &rotation[0, 0]
        problem.noise = &noise[0]
        if indices is None:
            problem.source.key = key
        else:
            problem.source.indices = &indices[0, 0]
            problem.source.n_given = indices.shape[0]
            problem.source.n_columns = indices.shape[1]
            problem.source.replicate_step = indices.strides[0] // 4
            problem.source.column_step = indices.strides[1] // 4
        choose_rules(problem, smallest_eigenvalue)

        new_workspace(&arena, problem)
        self.workspace_bytes = bytes_counted(&arena)
        self.batch_size = BATCH if problem.use_lanes else 1

    def __dealloc__(self):
        release(self.samples)

    def run(
        self, Py_ssize_t start, Py_ssize_t stop, double[:, :, ::1] contributions,
        uint8_t[:, :, ::1] signs,
    ):
        """Fill the replicates from `start` to `stop`, which are the last axis of each array."""
        cdef Output out = Output(&contributions[0, 0, 0], &signs[0, 0, 0], signs.shape[2])
        cdef Arena arena = Arena(allocate(self.workspace_bytes), 0)
        cdef Workspace w
        with nogil:
            w = new_workspace(&arena, &self.problem)
            run_replicates(&self.problem, &w, start, stop, out)
            release(arena.memory)

    def cancel(self):
        """Make every call of `run`, present and future, return soon."""
        self.problem.cancelled = True
