# The corr-max components of rows with missing cells. A SIMD lane is a row.
#
# A missing variable becomes a row and column of the identity, with a zero in the vector, so every
# row has a matrix of the same order. None has an eigenvalue below those of the whole matrix.


cdef void mask_lanes(
    Py_ssize_t p, const double* corr, const double* observed, double* out
) noexcept nogil:
    """Write each lane's packed correlations, with the identity for its missing variables."""
    cdef Py_ssize_t i, j, lane
    cdef double row[BATCH]
    cdef double value
    for i in range(p):
        for lane in range(BATCH):
            row[lane] = observed[i * BATCH + lane]
        for j in range(i):
            value = corr[i * p + j]
            for lane in range(BATCH):
                out[lane] = value * row[lane] * observed[j * BATCH + lane]
            out += BATCH
        for lane in range(BATCH):
            out[lane] = 1
        out += BATCH


cdef void lay_out_incomplete(IncompleteBatch* g, Arena* arena, Py_ssize_t p) noexcept nogil:
    """Take the arrays for one batch of rows from the arena."""
    g.p, g.lanes, g.observed = p, new_lanes(arena, p), take(arena, p * BATCH)


cdef void start_incomplete(
    IncompleteBatch* g, const double* corr, double smallest_eigenvalue
) noexcept nogil:
    """Set the correlations, and build the one rational rule that covers every pattern."""
    inverse_root_rule(min(0.9 * smallest_eigenvalue, 0.5), g.p, &g.rules[0])
    g.corr, g.rules[1] = corr, g.rules[0]


cdef void transform_incomplete(IncompleteBatch* g, Py_ssize_t n, double* z) noexcept nogil:
    """Replace each of n standardised rows by R^(-1/2) z on its observed cells, and 0 elsewhere.

    A row that is not `certified` holds nothing of use.
    """
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t p = g.p, lane, j
    cdef Lanes* lanes = &g.lanes
    cdef double value
    for lane in range(BATCH):
        for j in range(p):
            value = z[min(lane, n - 1) * p + j]
            g.observed[j * BATCH + lane] = not isnan(value)
            lanes.u[j * BATCH + lane] = 0 if isnan(value) else value
    mask_lanes(p, g.corr, g.observed, lanes.cov)
    kernels.reduce(p, lanes.cov, lanes.zeros, lanes.zeros, g.rules, lanes.reduced, g.certified,
                   lanes.work)
    kernels.solve(p, lanes.reduced, g.rules, NULL, lanes.u, lanes.w, lanes.work)
    for lane in range(n):
        for j in range(p):
            z[lane * p + j] = lanes.w[j * BATCH + lane] * g.observed[j * BATCH + lane]
