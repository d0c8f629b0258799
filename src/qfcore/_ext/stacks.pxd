from qfcore._ext.common cimport Arena


# A batch of matrices and vectors on their way through `reduce` and `solve`.
cdef struct Lanes:
    double* zeros
    double* cov
    double* reduced
    double* u
    double* w
    double* work


cdef Lanes new_lanes(Arena* arena, Py_ssize_t p) noexcept nogil
