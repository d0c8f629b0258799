# The moments of a batch of jackknife replicates: those of the sample, less the rows left out.
#
# Influence is n times a small change in the statistic, so it starts from the very moments that gave
# the statistic, and not from sums that would differ from them in their last digits.


cdef inline const double* whole_sample(const Counter* c, Py_ssize_t p) noexcept nogil:
    """Its weight, its squared weights, its mean, and its scatter as a packed triangle."""
    return c.source.moments + c.sample * (2 + p + triangle(p))


cdef void downdate(
    Counter* c, const Table* sample, const double* row_weights, double* totals, double* sums,
    const SumsWork* work,
) noexcept nogil:
    """Turn zeros into what `accumulate` would give for the rows kept, about the sample's mean."""
    cdef Py_ssize_t p = sample.p, low = sample.n, high = 0, unit, part, start, i, j, lane
    cdef const double* whole = whole_sample(c, p)
    cdef const double* scatter = whole + 2 + p
    cdef Table chunk
    cdef Counts counts
    for unit in range(c.first_replicate, min(c.first_replicate + BATCH, c.source.n_units)):
        low = min(low, max(c.source.spans[2 * unit] - c.first_row, 0))
        high = max(high, min(c.source.spans[2 * unit + 1] - c.first_row, sample.n))
    for part in range(n_parts(high - low, CHUNK)):
        start = low + part * CHUNK
        chunk = rows_of(sample, start, min(high - start, CHUNK))
        count_units(c, start, chunk.n, False)
        counts = Counts(c.counts, c.bundle_step, NULL)
        if row_weights != NULL:
            counts.row_weights = row_weights + start
        active_kernels().accumulate(&chunk, whole + 2, NULL, &counts, totals, sums, work)

    for lane in range(BATCH):
        # Where most of the weight goes, so do the digits. NaN has the replicate redone.
        totals[lane] = whole[0] - totals[lane] if totals[lane] < 0.9 * whole[0] else NAN
        totals[BATCH + lane] = whole[1] - totals[BATCH + lane]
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
    """After `fold`, measure the means from the center, and tell `raw` what has cancelled."""
    cdef const double* mean = whole_sample(c, p) + 2
    cdef Py_ssize_t i, lane
    for i in range(p):
        for lane in range(BATCH):
            means[i * BATCH + lane] += mean[i] - center[i]
            raw[i * BATCH + lane] += factors[lane] * mean[p + triangle(i) + i]
