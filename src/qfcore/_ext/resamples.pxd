from libc.stdint cimport uint32_t, uint64_t

from qfcore._ext.common cimport Arena


cdef enum:
    # Part of the definition of a seed's resamples: changing it changes them.
    CHUNK_BITS = 10
    CHUNK = 1024


# Where resamples come from: a key, or else the caller's own row numbers.
cdef struct Source:
    uint64_t key[3]
    const uint32_t* indices  # n_given x n_columns, samples stacked; NULL to use the key
    Py_ssize_t n_given, n_columns, replicate_step, column_step


# How often some bundles of replicates drew each row of one sample, a chunk at a time.
cdef struct Counter:
    const Source* source
    Py_ssize_t first_replicate, n_bundles, sample, n
    Py_ssize_t bundle_step  # between the bundles of the counts
    Py_ssize_t totals_step
    uint32_t* counts
    uint32_t* totals        # draws that fall in each chunk


cdef Counter new_counter(Arena* arena, const Source* source, Py_ssize_t most_rows) noexcept nogil
cdef void start_sample(
    Counter* c, Py_ssize_t first_replicate, Py_ssize_t n_bundles, Py_ssize_t sample,
    Py_ssize_t first_row, Py_ssize_t n,
) noexcept nogil
cdef const uint32_t* count_chunk(Counter* c, Py_ssize_t start) noexcept nogil
