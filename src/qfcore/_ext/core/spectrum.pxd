# A symmetric matrix on its way to an eigendecomposition.
cdef struct Spectrum:
    Py_ssize_t p
    double* matrix   # [p][p]
    double* sd       # [p], the roots of its diagonal
    double* values   # [p], ascending
    double* vectors  # [p][p], one a row
    double* spare    # [p][p]
    double* work


cdef Spectrum new_spectrum(Arena* arena, Py_ssize_t p) noexcept nogil
cdef double rank_tolerance(Py_ssize_t p) noexcept nogil
cdef Status load_symmetric(Spectrum* s, const Table* a) noexcept nogil
cdef Status decompose_correlation(Spectrum* s) noexcept nogil
cdef Status decompose(Spectrum* s) noexcept nogil
