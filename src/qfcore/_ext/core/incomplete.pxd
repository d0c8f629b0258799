cdef struct IncompleteBatch:
    Py_ssize_t p
    const double* corr  # [p][p]
    double* observed    # [p] lanes
    Lanes lanes
    Rule rules[RULES]
    int certified[BATCH]


cdef void lay_out_incomplete(IncompleteBatch* g, Arena* arena, Py_ssize_t p) noexcept nogil
cdef void start_incomplete(
    IncompleteBatch* g, const double* corr, double smallest_eigenvalue
) noexcept nogil
cdef void transform_incomplete(IncompleteBatch* g, Py_ssize_t n, double* z) noexcept nogil
