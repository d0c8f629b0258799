cdef extern from *:
    ctypedef int flag "volatile int"


# A bootstrap problem, in the terms of the formulas at the top of bootstrap.pxi.
cdef struct Resampling:
    Py_ssize_t p, n_samples, n_vectors
    const Table* samples
    Table points                # a row for each vector
    const double* coefficients  # [n_samples] for each vector
    Py_ssize_t coefficient_step
    const double* direction     # [n_samples] for a bilinear form, or NULL
    const double* rotation      # [p][p] or NULL
    const double* row_weights   # of the stacked samples, or NULL
    double scale
    flag cancelled

    # `prepare_resampling` fills in the rest.
    double* weights   # [n_samples], of the covariances
    double* centers   # [n_samples][p], robust, so that one-pass sums keep their digits
    double* noise     # [p], variances at or below which a variable is constant
    double* products  # of the stacked samples, if they are small; or NULL
    bint use_lanes
    Rule rules[RULES]


# The sign of a component takes a bit, where keeping the component would double the memory.
cdef struct ReplicateOutput:
    double* contributions  # [n_vectors][p][step]
    uint8_t* signs         # [n_vectors][(p + 7) // 8][step], lowest bit first
    Py_ssize_t step
    Py_ssize_t first       # the replicate at the start of the last axis


cdef Py_ssize_t workspace_bytes(const Resampling* problem, const Source* source) noexcept nogil
cdef Status run_replicates(
    const Resampling* problem, const Source* source, void* memory, Py_ssize_t start,
    Py_ssize_t stop, ReplicateOutput out,
) noexcept nogil
