# Running moments. Everything is measured from the first row seen, so a large offset
# costs no digits and a constant column has a scatter of exactly zero.
cdef struct Accumulator:
    Py_ssize_t p
    double n
    double* origin   # [padded]
    double* mean     # [padded], from the origin
    double* extent   # [padded], largest distance from the origin, kept where the scatter is extreme
    double* scatter  # [p][padded], lower triangle
    double* work


cdef double relative_rounding() noexcept nogil
cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil
cdef void clear_moments(Accumulator* a) noexcept nogil
cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil
cdef void add_weighted_rows(Accumulator* a, const Table* x, const double* weights) noexcept nogil
cdef Py_ssize_t add_complete_rows(Accumulator* a, const Table* x, double* buffer) noexcept nogil
cdef Status finish_moments(
    const Accumulator* a, double divisor, const double* magnitude, double* mean, double* cov,
    Py_ssize_t* column,
) noexcept nogil
cdef void merge_moments(Accumulator* a, const Accumulator* b) noexcept nogil
