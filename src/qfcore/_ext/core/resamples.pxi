# Resamples as counts, made on demand from the seed and the replicate's number.
#
# A large sample is drawn in two stages: how many draws fall in each chunk of rows, then
# which rows within each chunk. The counts have the same multinomial law as n plain draws,
# but only one chunk of them exists at a time, and it stays in cache.
#
# Clusters are drawn as rows are, and each row takes its cluster's count. Blocks start at any row
# and wrap round the end (Politis and Romano, 1992); the last is cut so that they total n rows.


cdef enum:
    CHUNK_BITS = 10


cdef Py_ssize_t n_stored_counts(
    const Source* source, Py_ssize_t sample, Py_ssize_t n
) noexcept nogil:
    """Return how many counts are stored for a whole sample of `n` rows, beside a chunk's."""
    if source.schemes == NULL or source.schemes[sample].block == 1:
        return 0
    return n if source.schemes[sample].block else source.schemes[sample].n_clusters


cdef Counter new_counter(
    Arena* arena, const Source* source, Py_ssize_t max_rows, Py_ssize_t max_stored
) noexcept nogil:
    """Take a batch's arrays of counts from the arena, for the largest of the samples."""
    cdef Counter c
    cdef Py_ssize_t rows = max_rows if source.has_indices else min(max_rows, CHUNK)
    memset(&c, 0, sizeof(Counter))
    c.source = source
    c.bundle_step = (rows + 1) * BUNDLE
    c.totals_step = (max(max_rows, max_stored) // CHUNK + 2) * BUNDLE
    c.stored_step = (max_stored + 1) * BUNDLE if max_stored else 0
    c.counts = <uint32_t*>take(arena, BATCH // BUNDLE * c.bundle_step // 2)
    c.totals = <uint32_t*>take(arena, BATCH // BUNDLE * c.totals_step // 2)
    c.stored = <uint32_t*>take(arena, BATCH // BUNDLE * c.stored_step // 2)
    return c


cdef void start_sample(
    Counter* c, Py_ssize_t first_replicate, Py_ssize_t n_bundles, Py_ssize_t sample,
    Py_ssize_t first_row, Py_ssize_t n,
) noexcept nogil:
    """Begin counting the sample of `n` rows that starts at `first_row` of the stacked samples."""
    cdef Scheme scheme = Scheme(1, sample, 0)
    if c.source.schemes != NULL:
        scheme = c.source.schemes[sample]
    cdef bint drawn_already = (
        c.scheme.block == 0 and c.scheme.stratum == scheme.stratum
        and c.first_replicate == first_replicate and c.n_bundles == n_bundles
    )
    c.first_replicate, c.n_bundles, c.n = first_replicate, n_bundles, n
    c.scheme, c.sample, c.first_row = scheme, scheme.stratum, first_row
    if c.source.units != NULL:
        return
    if c.source.has_indices:
        count_indices(c)
    elif scheme.block == 1:
        draw_chunk_totals(c, n)
    elif scheme.block:
        draw_blocks(c)
    else:
        c.clusters = c.source.clusters + first_row
        if not drawn_already:
            draw_clusters(c)


cdef const uint32_t* count_chunk(Counter* c, Py_ssize_t start) noexcept nogil:
    """Return the [bundle][row][lane] counts of the chunk at row `start`. Take chunks in order."""
    cdef Py_ssize_t bundle, row, lane, size = min(c.n - start, CHUNK)
    cdef uint32_t running[BUNDLE]
    cdef uint32_t* counts
    cdef uint32_t* stored
    if c.source.has_indices:
        return c.counts + start * BUNDLE
    if c.source.units != NULL:
        count_units(c, start, size, True)
        return c.counts
    for bundle in range(c.n_bundles):
        counts, stored = c.counts + bundle * c.bundle_step, c.stored + bundle * c.stored_step
        if c.scheme.block == 1:
            draw_chunk(c, bundle, start, size, counts)
        elif c.scheme.block:
            memset(running, 0, sizeof(running))
            for row in range(size):
                for lane in range(BUNDLE):
                    running[lane] += stored[(start + row) * BUNDLE + lane]
                memcpy(counts + row * BUNDLE, running, sizeof(running))
            for lane in range(BUNDLE):
                stored[(start + size) * BUNDLE + lane] += running[lane]
        else:
            for row in range(size):
                memcpy(counts + row * BUNDLE, stored + <Py_ssize_t>c.clusters[start + row] * BUNDLE,
                       sizeof(running))
    return c.counts


cdef void draw_chunk_totals(Counter* c, Py_ssize_t n) noexcept nogil:
    """Draw how many of each replicate's n draws fall in each chunk: the first stage."""
    cdef Py_ssize_t bundle, lane
    cdef uint32_t n_draws[BUNDLE]
    for lane in range(BUNDLE):
        n_draws[lane] = n
    for bundle in range(c.n_bundles):
        if n > CHUNK:
            draw_counts(c, bundle, 0, n, CHUNK_BITS, n_draws, c.totals + bundle * c.totals_step)
        else:
            for lane in range(BUNDLE):
                c.totals[bundle * c.totals_step + lane] = n


cdef inline void draw_chunk(
    const Counter* c, Py_ssize_t bundle, Py_ssize_t start, Py_ssize_t size, uint32_t* counts
) noexcept nogil:
    """Spread a chunk's total among its `size` rows, for one bundle: the second stage."""
    cdef Py_ssize_t chunk = start // CHUNK
    draw_counts(c, bundle, chunk + 1, size, 0, c.totals + bundle * c.totals_step + chunk * BUNDLE,
                counts)


cdef void draw_clusters(Counter* c) noexcept nogil:
    """Draw and store how often each replicate takes each cluster."""
    cdef Py_ssize_t n = c.scheme.n_clusters, bundle, part, start
    draw_chunk_totals(c, n)
    for bundle in range(c.n_bundles):
        for part in range(n_parts(n, CHUNK)):
            start = part * CHUNK
            draw_chunk(c, bundle, start, min(n - start, CHUNK),
                       c.stored + bundle * c.stored_step + start * BUNDLE)


cdef void draw_blocks(Counter* c) noexcept nogil:
    """Draw each replicate's blocks, and store how the count changes from each row to the next."""
    cdef Py_ssize_t n = c.n, length = c.scheme.block, bundle, lane, block, first, end
    cdef const uint64_t* key = &c.source.key[0]
    cdef uint64_t state, stream = key[1] + c.sample
    cdef uint32_t* changes
    stream = next_word(&stream) ^ key[2]
    for bundle in range(c.n_bundles):
        memset(c.stored + bundle * c.stored_step, 0, (n + 1) * BUNDLE * sizeof(uint32_t))
        for lane in range(BUNDLE):
            changes = c.stored + bundle * c.stored_step + lane
            state = key[0] + (c.first_replicate + bundle * BUNDLE + lane)
            state = next_word(&state) ^ stream
            for block in range(n_parts(n, length)):
                first = random_below(&state, n)
                end = first + min(length, n - block * length)
                if end > n:
                    changes[0] += 1
                    end -= n
                changes[first * BUNDLE] += 1
                changes[end * BUNDLE] -= 1


cdef inline void draw_counts(
    const Counter* c, Py_ssize_t bundle, uint64_t stage, uint32_t bound, int shift,
    const uint32_t* n_draws, uint32_t* counts,
) noexcept nogil:
    """Run the `draw` kernel for one bundle, on the random stream of this sample and stage."""
    active_kernels().draw(c.source.key, c.first_replicate + bundle * BUNDLE,
                          (<uint64_t>c.sample << 32) + stage, bound, shift, n_draws, counts)


cdef void count_indices(Counter* c) noexcept nogil:
    """Turn the caller's row numbers into counts for the current sample."""
    cdef const Source* source = c.source
    cdef Py_ssize_t step = source.replicate_step, first, bundle
    cdef uint32_t* counts
    memset(c.counts, 0, c.n_bundles * c.bundle_step * sizeof(uint32_t))
    for bundle in range(c.n_bundles):
        first = c.first_replicate - source.first_indexed + bundle * BUNDLE
        counts = c.counts + bundle * c.bundle_step
        if first + BUNDLE <= source.n_indexed:  # a constant lets the compiler write the loop out
            count_bundle_indices(c, source.indices + first * step, BUNDLE, counts)
        elif first < source.n_indexed:
            count_bundle_indices(c, source.indices + first * step, source.n_indexed - first, counts)


cdef inline void count_bundle_indices(
    const Counter* c, const uint32_t* drawn, Py_ssize_t n_lanes, uint32_t* counts
) noexcept nogil:
    """Count one bundle's row numbers, passing over those of other samples."""
    cdef Py_ssize_t step = c.source.replicate_step, column_step = c.source.column_step, column, lane
    cdef size_t row, first_row = c.first_row, n = c.n
    for column in range(c.source.n_columns):
        for lane in range(n_lanes):
            row = drawn[column * column_step + lane * step] - first_row
            if row < n:
                counts[row * BUNDLE + lane] += 1


cdef void count_units(Counter* c, Py_ssize_t start, Py_ssize_t size, bint kept) noexcept nogil:
    """Count 1 for each row of a chunk that a replicate keeps, or else for each that it lacks."""
    cdef const uint32_t* units = c.source.units + c.first_row + start
    cdef Py_ssize_t bundle, row, lane
    cdef uint32_t first
    for bundle in range(c.n_bundles):
        first = c.first_replicate + bundle * BUNDLE
        for row in range(size):
            for lane in range(BUNDLE):
                c.counts[bundle * c.bundle_step + row * BUNDLE + lane] = (
                    (units[row] != first + <uint32_t>lane) == kept
                )
