# Matrices are square, of order p, and stored by rows.

cdef Py_ssize_t lapack_work_size(Py_ssize_t p) noexcept nogil
cdef bint symmetric_eigen(Py_ssize_t p, double* a, double* values, double* work) noexcept nogil
cdef bint jacobi_svd(
    Py_ssize_t p, double* a, double* values, double* vectors, double* work
) noexcept nogil
cdef void gram(Py_ssize_t p, const double* a, double* out) noexcept nogil
cdef void matmul(Py_ssize_t p, const double* a, const double* b, double* out) noexcept nogil
