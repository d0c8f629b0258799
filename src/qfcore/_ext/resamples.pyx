"""Resamples as counts, made on demand from the seed and the replicate's number.

A large sample is drawn in two stages: how many draws fall in each chunk of rows, then
which rows within each chunk. The counts have the same multinomial law as n plain draws,
but only one chunk of them exists at a time, and it stays in cache.
"""

from libc.string cimport memset

from qfcore._ext.common cimport BATCH, BUNDLE, allocate, bytes_counted, n_parts, release, take
from qfcore._ext.simd cimport active_kernels


cdef Counter new_counter(Arena* arena, const Source* source, Py_ssize_t most_rows) noexcept nogil:
    cdef Counter c
    cdef Py_ssize_t rows = most_rows if source.indices != NULL else min(most_rows, CHUNK)
    c.source = source
    c.first_replicate = c.n_bundles = c.sample = c.n = 0
    c.bundle_step = (rows + 1) * BUNDLE
    c.totals_step = (most_rows // CHUNK + 2) * BUNDLE
    c.counts = <uint32_t*>take(arena, BATCH // BUNDLE * c.bundle_step // 2)
    c.totals = <uint32_t*>take(arena, BATCH // BUNDLE * c.totals_step // 2)
    return c


cdef void start_sample(
    Counter* c, Py_ssize_t first_replicate, Py_ssize_t n_bundles, Py_ssize_t sample,
    Py_ssize_t first_row, Py_ssize_t n,
) noexcept nogil:
    """Turn to the sample of `n` rows that starts at `first_row` of the stacked samples."""
    cdef Py_ssize_t bundle, lane
    cdef uint32_t n_draws[BUNDLE]
    c.first_replicate, c.n_bundles, c.sample, c.n = first_replicate, n_bundles, sample, n
    if c.source.indices != NULL:
        count_given(c, first_row)
        return
    for lane in range(BUNDLE):
        n_draws[lane] = n
    for bundle in range(n_bundles):
        if n > CHUNK:
            draw(c, bundle, 0, n, CHUNK_BITS, n_draws, c.totals + bundle * c.totals_step)
        else:
            for lane in range(BUNDLE):
                c.totals[bundle * c.totals_step + lane] = n


cdef const uint32_t* count_chunk(Counter* c, Py_ssize_t start) noexcept nogil:
    """The counts of the chunk from row `start`, as [bundle][row][lane]."""
    cdef Py_ssize_t bundle, chunk = start // CHUNK
    if c.source.indices != NULL:
        return c.counts + start * BUNDLE
    for bundle in range(c.n_bundles):
        draw(c, bundle, chunk + 1, min(c.n - start, CHUNK), 0,
             c.totals + bundle * c.totals_step + chunk * BUNDLE,
             c.counts + bundle * c.bundle_step)
    return c.counts


cdef inline void draw(
    const Counter* c, Py_ssize_t bundle, uint64_t stage, uint32_t bound, int shift,
    const uint32_t* n_draws, uint32_t* counts,
) noexcept nogil:
    active_kernels().draw(c.source.key, c.first_replicate + bundle * BUNDLE,
                          (<uint64_t>c.sample << 32) + stage, bound, shift, n_draws, counts)


cdef void count_given(Counter* c, Py_ssize_t first_row) noexcept nogil:
    cdef const Source* source = c.source
    cdef Py_ssize_t lane, column, row, n_lanes = c.n_bundles * BUNDLE
    cdef const uint32_t* drawn[BATCH]
    cdef uint32_t* counts[BATCH]
    memset(c.counts, 0, c.n_bundles * c.bundle_step * sizeof(uint32_t))
    for lane in range(n_lanes):
        # Lanes past the end repeat the last replicate, and are never stored.
        drawn[lane] = source.indices + source.replicate_step * min(
            c.first_replicate + lane, source.n_given - 1
        )
        counts[lane] = c.counts + lane // BUNDLE * c.bundle_step + lane % BUNDLE
    for column in range(source.n_columns):
        for lane in range(n_lanes):
            row = drawn[lane][column * source.column_step] - first_row
            if 0 <= row < c.n:
                counts[lane][row * BUNDLE] += 1


def counts_of(key, Py_ssize_t replicate, Py_ssize_t sample, uint32_t[::1] out):
    """Fill `out` with how often one replicate draws each row of one sample."""
    cdef Py_ssize_t n = out.shape[0], part, start, row
    cdef Source source
    source.key = key
    source.indices = NULL
    cdef Arena arena = Arena(NULL, 0)
    cdef Counter c = new_counter(&arena, &source, n)
    cdef const uint32_t* counts

    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        c = new_counter(&arena, &source, n)
        start_sample(&c, replicate, 1, sample, 0, n)
        for part in range(n_parts(n, CHUNK)):
            start = part * CHUNK
            counts = count_chunk(&c, start)
            for row in range(min(n - start, CHUNK)):
                out[start + row] = counts[row * BUNDLE]
        release(arena.memory)
