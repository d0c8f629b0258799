# The moments of a batch of jackknife replicates: those of the sample, less the rows left out.
#
# Influence is n times a small change in the statistic, so it starts from the very moments that gave
# the statistic, and not from sums that would differ from them in their last digits.


cdef inline const double* full_moments(const Counter* c, Py_ssize_t p) noexcept nogil:
    """Return the full sample's total weight, squared weights, mean and packed scatter, in a row."""
    return c.source.moments + c.sample * (2 + p + triangle(p))


cdef void downdate(
    Counter* c, const Table* sample, const double* row_weights, double* totals, double* sums,
    const SumsWork* work,
) noexcept nogil:
    """Fill zeroed `totals` and `sums` as `accumulate` would for the rows kept, about the mean."""
    cdef Py_ssize_t p = sample.p, low = sample.n, high = 0, unit, part, start, i, j, lane
    cdef const double* full = full_moments(c, p)
    cdef const double* scatter = full + 2 + p
    cdef Table chunk
    cdef Counts counts
    for unit in range(c.first_replicate, min(c.first_replicate + BATCH, c.source.n_units)):
        low = min(low, max(c.source.spans[2 * unit] - c.first_row, 0))
        high = max(high, min(c.source.spans[2 * unit + 1] - c.first_row, sample.n))
    for part in range(n_parts(high - low, CHUNK)):
        start = low + part * CHUNK
        chunk = row_slice(sample, start, min(high - start, CHUNK))
        count_units(c, start, chunk.n, False)
        counts = Counts(c.counts, c.bundle_step, NULL)
        if row_weights != NULL:
            counts.row_weights = row_weights + start
        active_kernels().accumulate(&chunk, full + 2, NULL, &counts, totals, sums, work)

    for lane in range(BATCH):
        # Removing most of the weight would cancel most digits, so NaN sends it to the fallback.
        totals[lane] = full[0] - totals[lane] if totals[lane] < 0.9 * full[0] else NAN
        totals[BATCH + lane] = full[1] - totals[BATCH + lane]
    for i in range(p):
        for lane in range(BATCH):
            sums[lane] = -sums[lane]
        for j in range(i + 1):
            sums += BATCH
            for lane in range(BATCH):
                sums[lane] = scatter[triangle(i) + j] - sums[lane]
        sums += BATCH


cdef void finish_downdate(
    const Counter* c, Py_ssize_t p, const double* center, const double* factors, double* means,
    double* raw,
) noexcept nogil:
    """Measure the folded means from `center`, and add the cancelled scatter to `raw`."""
    cdef const double* mean = full_moments(c, p) + 2
    cdef Py_ssize_t i, lane
    for i in range(p):
        for lane in range(BATCH):
            means[i * BATCH + lane] += mean[i] - center[i]
            raw[i * BATCH + lane] += factors[lane] * mean[p + triangle(i) + i]
