# The C API of qfcore, for Cython. include/qfcore.h documents each function.
#
# Cython compares these signatures as text when a module is imported, so none may ever change,
# not even by a typedef.

from libc.stdint cimport uint8_t, uint64_t


cdef enum:
    QF_OK = 0
    QF_NOT_FINITE = 1
    QF_ASYMMETRIC = 2
    QF_INDEFINITE = 3
    QF_SINGULAR = 4
    QF_NOT_CONVERGED = 5
    QF_OUT_OF_RANGE = 6
    QF_BAD_ARGUMENT = 7
    QF_WORK_TOO_SMALL = 8
    QF_NO_MEMORY = 9

cdef enum:
    QF_MAHALANOBIS = 0
    QF_HOTELLING = 1
    QF_HOTELLING_UNEQUAL = 2
    QF_DISCRIMINANT = 3


cdef int qf_api_version() noexcept nogil
cdef const char* qf_status_text(int status) noexcept nogil

cdef Py_ssize_t qf_root_work_size(Py_ssize_t p) noexcept nogil
cdef int qf_sqrtm(
    Py_ssize_t p, const double* a, Py_ssize_t row_stride, Py_ssize_t column_stride, double* root,
    void* work, Py_ssize_t work_size,
) noexcept nogil
cdef int qf_inv_sqrtm(
    Py_ssize_t p, const double* a, Py_ssize_t row_stride, Py_ssize_t column_stride, double* root,
    void* work, Py_ssize_t work_size,
) noexcept nogil
cdef int qf_corr_max(
    Py_ssize_t p, const double* cov, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* rotation, double* matrix, double* condition, void* work, Py_ssize_t work_size,
) noexcept nogil

cdef Py_ssize_t qf_moments_work_size(Py_ssize_t p) noexcept nogil
cdef int qf_moments(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    double* mean, double* cov, void* work, Py_ssize_t work_size,
) noexcept nogil

cdef Py_ssize_t qf_partition_work_size(Py_ssize_t p) noexcept nogil
cdef int qf_partition(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* matrix, double scale, double* contributions,
    double* statistic, void* work, Py_ssize_t work_size,
) noexcept nogil
cdef int qf_components(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t row_stride, Py_ssize_t column_stride,
    const double* center, const double* matrix, double* components, void* work,
    Py_ssize_t work_size,
) noexcept nogil

cdef Py_ssize_t qf_cos_square_work_size(Py_ssize_t p) noexcept nogil
cdef int qf_cos_square(
    Py_ssize_t p, const double* gram, Py_ssize_t row_stride, Py_ssize_t column_stride, double tol,
    Py_ssize_t max_iter, double* matrix, double* d, double* s, Py_ssize_t* n_iter, double* gap,
    void* work, Py_ssize_t work_size,
) noexcept nogil

cdef Py_ssize_t qf_bootstrap_work_size(Py_ssize_t n, Py_ssize_t p) noexcept nogil
cdef int qf_bootstrap(
    int kind, Py_ssize_t p, Py_ssize_t n_x, const double* x, Py_ssize_t x_row_stride,
    Py_ssize_t x_column_stride, Py_ssize_t n_y, const double* y, Py_ssize_t y_row_stride,
    Py_ssize_t y_column_stride, const double* point, const double* rotation, const uint64_t* key,
    Py_ssize_t first, Py_ssize_t count, double* contributions, uint8_t* negative, void* work,
    Py_ssize_t work_size,
) noexcept nogil
