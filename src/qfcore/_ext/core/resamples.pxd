# How the rows of one sample are drawn.
cdef struct Scheme:
    Py_ssize_t block       # consecutive rows that go together; 0 for clusters
    Py_ssize_t stratum     # samples of one stratum share their clusters
    Py_ssize_t n_clusters  # of that stratum


# Where replicates come from: a key, the caller's own row numbers, or units to leave out.
cdef struct Source:
    uint64_t key[3]
    const Scheme* schemes     # one for each sample; NULL to draw single rows
    const uint32_t* clusters  # of each stacked row, numbered within its stratum

    bint has_indices
    const uint32_t* indices  # n_indexed x n_columns stacked rows, from replicate first_indexed
    Py_ssize_t first_indexed, n_indexed, n_columns, replicate_step, column_step

    const uint32_t* units    # of each stacked row: the replicate that lacks it; or NULL
    Py_ssize_t n_units
    const Py_ssize_t* spans  # [n_units][2], the first row of each, and the one past its last
    const double* moments    # of each whole sample, as jackknife.pxi reads them


# How often some bundles of replicates drew each row of one sample, a chunk at a time.
cdef struct Counter:
    const Source* source
    Py_ssize_t first_replicate, n_bundles, sample, first_row, n
    Scheme scheme
    const uint32_t* clusters
    Py_ssize_t bundle_step  # between the bundles of the counts
    Py_ssize_t totals_step
    uint32_t* counts
    uint32_t* totals        # draws that fall in each chunk
    Py_ssize_t stored_step
    uint32_t* stored        # counts of all clusters; or for blocks, their changes from row to row


cdef Py_ssize_t n_stored_counts(
    const Source* source, Py_ssize_t sample, Py_ssize_t n
) noexcept nogil
cdef Counter new_counter(
    Arena* arena, const Source* source, Py_ssize_t max_rows, Py_ssize_t max_stored
) noexcept nogil
cdef void start_sample(
    Counter* c, Py_ssize_t first_replicate, Py_ssize_t n_bundles, Py_ssize_t sample,
    Py_ssize_t first_row, Py_ssize_t n,
) noexcept nogil
cdef const uint32_t* count_chunk(Counter* c, Py_ssize_t start) noexcept nogil
