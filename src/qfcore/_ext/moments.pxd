from qfcore._ext.common cimport Arena, Table


# Running moments. Everything is measured from the first row seen, so a large offset
# costs no digits and a constant column has a scatter of exactly zero.
cdef struct Accumulator:
    Py_ssize_t p
    double n
    double* origin   # [padded]
    double* mean     # [padded], from the origin
    double* scatter  # [p][padded], lower triangle
    double* work


cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil
cdef void clear(Accumulator* a) noexcept nogil
cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil
