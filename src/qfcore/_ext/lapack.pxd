# Matrices are stored by rows, and are square of order p unless other sizes are given.

cdef Py_ssize_t lapack_work_size(Py_ssize_t p) noexcept nogil
cdef bint symmetric_eigen(Py_ssize_t p, double* a, double* values, double* work) noexcept nogil
cdef bint jacobi_svd(
    Py_ssize_t p, double* a, double* values, double* vectors, double* work
) noexcept nogil
cdef void gram(Py_ssize_t p, const double* a, double* out) noexcept nogil
cdef void matmul(
    Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t depth, const double* a, bint turn_a,
    const double* b, bint turn_b, double* out,
) noexcept nogil
cdef Py_ssize_t svd_work_size(Py_ssize_t p) noexcept nogil
cdef bint wide_svd(
    Py_ssize_t rank, Py_ssize_t p, double* a, bint by_jacobi, double* values, double* left,
    double* right, double* work,
) noexcept nogil
