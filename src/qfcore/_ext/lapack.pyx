"""Every BLAS and LAPACK call, so that their integer type and column order stay here."""

from libc.limits cimport INT_MAX
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgesvj, dsyevd

ctypedef int lapack_int


cdef inline Py_ssize_t real_work_size(Py_ssize_t p) noexcept nogil:
    # The least that dsyevd takes, and room for its blocked reduction.
    return 2 * p * p + 70 * p + 8


cdef Py_ssize_t lapack_work_size(Py_ssize_t p) noexcept nogil:
    """Doubles of workspace that are enough for any routine here."""
    return real_work_size(p) + 5 * p + 3


cdef bint symmetric_eigen(Py_ssize_t p, double* a, double* values, double* work) noexcept nogil:
    """Replace the rows of `a` by eigenvectors, with `values` ascending. True on success."""
    if real_work_size(p) > INT_MAX:
        return False
    cdef lapack_int n = p, n_work = real_work_size(p), n_integers = 5 * p + 3, info = 0
    dsyevd("V", "L", &n, a, &n, values, work, &n_work, <lapack_int*>(work + n_work),
           &n_integers, &info)
    return info == 0


cdef bint jacobi_svd(
    Py_ssize_t p, double* a, double* values, double* vectors, double* work
) noexcept nogil:
    """Singular values of `a`, descending, and its left singular vectors as rows.

    Small values stay accurate however the rows of `a` are scaled. `a` is overwritten.
    """
    cdef lapack_int n = p, n_work = 2 * p + 6, info = 0
    cdef Py_ssize_t i
    dgesvj("G", "N", "V", &n, &n, a, &n, values, &n, vectors, &n, work, &n_work, &info)
    for i in range(p):
        values[i] *= work[0]
    return info == 0


cdef void gram(Py_ssize_t p, const double* a, double* out) noexcept nogil:
    """out = a'a, exactly symmetric."""
    cdef lapack_int n = p
    cdef double one = 1, zero = 0
    cdef Py_ssize_t i, j
    dsyrk("L", "N", &n, &n, &one, <double*>a, &n, &zero, out, &n)
    for i in range(p):
        for j in range(i):
            out[i * p + j] = out[j * p + i]


cdef void matmul(Py_ssize_t p, const double* a, const double* b, double* out) noexcept nogil:
    cdef lapack_int n = p
    cdef double one = 1, zero = 0
    dgemm("N", "N", &n, &n, &n, &one, <double*>b, &n, <double*>a, &n, &zero, out, &n)
