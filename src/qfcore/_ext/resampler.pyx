"""Sets a bootstrap up, for Python and for the C API alike."""

from libc.math cimport frexp, ldexp
from libc.stdint cimport uint8_t, uint32_t

from qfcore._ext.bootstrap cimport Output, run_replicates, workspace_bytes
from qfcore._ext.common cimport (
    ACCUMULATE_ROWS,
    BATCH,
    FEWEST_APART,
    MOST_IN_LANES,
    Table,
    allocate,
    bytes_counted,
    n_parts,
    products_size,
    release,
    start_of,
    table_of,
    take,
)
from qfcore._ext.moments cimport rounding
from qfcore._ext.rational cimport inverse_root_rule
from qfcore._ext.resamples cimport Source, set_indices, set_source
from qfcore._ext.selection cimport select_value
from qfcore._ext.simd cimport active_kernels


cdef enum:
    MEDIAN_ROWS = 255
    MOST_PRODUCTS = 32768  # a table of more would leave the second cache


cdef void lay_out_problem(Problem* problem, Arena* arena) noexcept nogil:
    problem.weights = take(arena, problem.n_samples)
    problem.centers = take(arena, problem.n_samples * problem.p)
    problem.noise = take(arena, problem.p)
    problem.products = take(arena, MOST_PRODUCTS if problem.p < FEWEST_APART else 0)
    problem.use_lanes = problem.p <= MOST_IN_LANES


cdef void prepare(
    Problem* problem, const double* weights, const double* magnitude, double smallest_eigenvalue
) noexcept nogil:
    """`weights` pool the covariances. Rows carry the rounding of `magnitude`, or else their own."""
    cdef Py_ssize_t p = problem.p, g, j
    cdef double error
    for g in range(problem.n_samples):
        problem.weights[g] = weights[g]
    for j in range(p):
        problem.noise[j] = 0
        for g in range(problem.n_samples):
            problem.centers[g * p + j] = rough_median(&problem.samples[g], j)
            error = rounding() * (problem.centers[g * p + j] if magnitude == NULL else magnitude[j])
            problem.noise[j] += weights[g] * error * error
        problem.noise[j] = max(problem.noise[j], 1e-300)
    choose_rules(problem, smallest_eigenvalue)
    tabulate(problem)


cdef void tabulate(Problem* problem) noexcept nogil:
    cdef double work[FEWEST_APART * ACCUMULATE_ROWS]
    cdef Py_ssize_t p = problem.p, g, used = 0, size
    for g in range(problem.n_samples):
        size = products_size(problem.samples[g].n, p)
        if p >= FEWEST_APART or used + size > MOST_PRODUCTS:
            problem.products = NULL
            return
        active_kernels().tabulate(&problem.samples[g], problem.centers + g * p,
                                  problem.products + used, work)
        used += size


cdef double rough_median(const Table* x, Py_ssize_t j) noexcept nogil:
    """Of evenly spaced rows. Unlike the mean, no outlier drags it from the bulk of the data."""
    cdef double values[MEDIAN_ROWS]
    cdef Py_ssize_t step = n_parts(x.n, MEDIAN_ROWS), n = n_parts(x.n, step), i
    for i in range(n):
        values[i] = x.data[i * step * x.row_step + j * x.column_step]
    return select_value(values, n, (n - 1) // 2) / 2 + select_value(values, n, n // 2) / 2


cdef void choose_rules(Problem* problem, double smallest_eigenvalue) noexcept nogil:
    """A short rule for most resamples, and a long one for those much nearer to singular."""
    cdef int exponent = 0
    frexp(smallest_eigenvalue, &exponent)
    # A power of two, so that the last bits of this eigenvalue cannot reach the replicates.
    cdef double smallest = ldexp(0.5, exponent), p = problem.p, limit = 1e-11 * p
    problem.use_lanes &= smallest > 2 * limit
    inverse_root_rule(max(smallest / 8, limit), p, &problem.rules[0])
    inverse_root_rule(max(smallest / 1e6, limit), p, &problem.rules[1])


cdef class Memory:
    cdef void* start

    def __cinit__(self, Py_ssize_t n_bytes):
        self.start = allocate(n_bytes)

    def __dealloc__(self):
        release(self.start)


cdef class Resampler:
    """One bootstrap problem. Any number of threads may run parts of it at once."""

    cdef Problem problem
    cdef Source source
    cdef Table* samples
    cdef Memory memory
    cdef list spare  # workspaces, as a fresh one must fault its pages in; the GIL guards them
    cdef list views  # keep the arrays that `problem` points into alive
    cdef readonly Py_ssize_t workspace_bytes, batch_size

    def __cinit__(
        self,
        samples,
        const double[::1] weights,
        const double[:, :] points,
        const double[:, ::1] coefficients,
        const double[::1] direction,
        const double[:, ::1] rotation,
        const double[::1] magnitude,
        double scale,
        double smallest_eigenvalue,
        const double[::1] row_weights,
        key,
        const Py_ssize_t[:, ::1] schemes,
        const uint32_t[::1] clusters,
        left_out,
    ):
        """`coefficients` has one row for all points, or one for each.

        With `left_out` it is a jackknife. With neither that nor a key, `run` is given the rows.
        """
        cdef Problem* problem = &self.problem
        cdef const double[:, :] sample
        cdef Arena arena = Arena(NULL, 0)
        self.views = [points, coefficients, direction, rotation, row_weights, schemes, clusters,
                      left_out]
        self.samples = <Table*>allocate(len(samples) * sizeof(Table))
        for g, sample in enumerate(samples):
            self.samples[g] = table_of(sample)
            self.views.append(sample)

        problem.points = table_of(points)
        problem.p, problem.n_vectors = points.shape[1], points.shape[0]
        problem.samples, problem.n_samples = self.samples, len(samples)
        problem.scale = scale
        problem.coefficients = &coefficients[0, 0]
        problem.coefficient_step = problem.n_samples if coefficients.shape[0] > 1 else 0
        problem.direction = start_of(direction)
        if rotation is not None:
            problem.rotation = &rotation[0, 0]
        problem.row_weights = start_of(row_weights)
        set_source(&self.source, key, schemes, clusters)
        self.source.is_given = key is None and left_out is None
        if left_out is not None:
            self.leave_out(left_out.units, left_out.spans, left_out.moments)

        lay_out_problem(problem, &arena)
        self.memory, self.spare = Memory(bytes_counted(&arena)), []
        arena = Arena(self.memory.start, 0)
        lay_out_problem(problem, &arena)
        prepare(problem, &weights[0], start_of(magnitude), smallest_eigenvalue)
        self.workspace_bytes = workspace_bytes(problem, &self.source)
        self.batch_size = BATCH if problem.use_lanes else 1

    cdef leave_out(
        self, const uint32_t[::1] units, const Py_ssize_t[:, ::1] spans,
        const double[:, ::1] moments,
    ):
        self.source.units, self.source.moments = &units[0], &moments[0, 0]
        self.source.spans, self.source.n_units = &spans[0, 0], spans.shape[0]

    def __dealloc__(self):
        release(self.samples)

    def run(
        self, Py_ssize_t start, Py_ssize_t stop, double[:, :, ::1] contributions,
        uint8_t[:, :, ::1] signs, Py_ssize_t first, const uint32_t[:, :] indices,
    ):
        """Fill in replicates `start` to `stop`. Each array's last axis starts at `first`.

        `indices` holds the rows of these replicates alone, or is None.
        """
        cdef Source source = self.source
        if source.is_given:
            set_indices(&source, indices, start)
        cdef Output out = Output(&contributions[0, 0, 0], &signs[0, 0, 0], signs.shape[2], first)
        cdef Memory memory = self.spare.pop() if self.spare else Memory(self.workspace_bytes)
        with nogil:
            run_replicates(&self.problem, &source, memory.start, start, stop, out)
        self.spare.append(memory)

    def cancel(self):
        """Make every call of `run`, present and future, return soon."""
        self.problem.cancelled = True
