cdef struct Gaps:
    Py_ssize_t p
    const double* corr  # [p][p]
    double* seen        # [p] lanes
    Lanes lanes
    Rule rules[RULES]
    int certified[BATCH]


cdef void lay_out_gaps(Gaps* g, Arena* arena, Py_ssize_t p) noexcept nogil
cdef void start_gaps(Gaps* g, const double* corr, double smallest_eigenvalue) noexcept nogil
cdef void transform_gaps(Gaps* g, Py_ssize_t n, double* z) noexcept nogil
