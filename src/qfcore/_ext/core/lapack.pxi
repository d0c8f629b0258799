# Every BLAS and LAPACK call, so that their integer type and column order stay here.

ctypedef int lapack_int


cdef inline Py_ssize_t eigen_doubles(Py_ssize_t p) noexcept nogil:
    """Return the doubles that dsyevd needs, with room for its blocked reduction."""
    return 2 * p * p + 70 * p + 8


cdef Py_ssize_t lapack_work_size(Py_ssize_t p) noexcept nogil:
    """Return the workspace, in doubles, for `symmetric_eigen` and `jacobi_svd`."""
    return eigen_doubles(p) + 5 * p + 3


cdef bint symmetric_eigen(Py_ssize_t p, double* a, double* values, double* work) noexcept nogil:
    """Replace the rows of `a` by eigenvectors, with `values` ascending. True on success."""
    if eigen_doubles(p) > INT_MAX:
        return False
    cdef lapack_int n = p, n_work = eigen_doubles(p), n_integers = 5 * p + 3, info = 0
    dsyevd("V", "L", &n, a, &n, values, work, &n_work, <lapack_int*>(work + n_work),
           &n_integers, &info)
    return info == 0


cdef bint jacobi_svd(
    Py_ssize_t p, double* a, double* values, double* vectors, double* work
) noexcept nogil:
    """Find the singular values of `a`, descending, and its left singular vectors as rows.

    Small values stay accurate however the rows of `a` are scaled. `a` is overwritten.
    """
    cdef lapack_int n = p, n_work = 2 * p + 6, info = 0
    cdef Py_ssize_t i
    dgesvj("G", "N", "V", &n, &n, a, &n, values, &n, vectors, &n, work, &n_work, &info)
    for i in range(p):
        values[i] *= work[0]
    return info == 0


cdef void gram(Py_ssize_t p, const double* a, double* out) noexcept nogil:
    """Compute out = a'a, exactly symmetric."""
    cdef lapack_int n = p
    cdef double one = 1, zero = 0
    cdef Py_ssize_t part, i, j
    dsyrk("L", "N", &n, &n, &one, <double*>a, &n, &zero, out, &n)
    for part in range(n_parts(p, STRIP)):
        for i in range(part * STRIP, p):
            for j in range(part * STRIP, min((part + 1) * STRIP, i)):
                out[i * p + j] = out[j * p + i]


cdef void matmul(
    Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t depth, const double* a, bint transpose_a,
    const double* b, bint transpose_b, double* out,
) noexcept nogil:
    """Compute out = a b, with each factor transposed first if its flag is set."""
    cdef lapack_int m = n_rows, n = n_columns, k = depth
    cdef double one = 1, zero = 0
    dgemm(<char*>"T" if transpose_b else <char*>"N", <char*>"T" if transpose_a else <char*>"N",
          &n, &m, &k, &one, <double*>b, &k if transpose_b else &n, <double*>a,
          &m if transpose_a else &k, &zero, out, &n)


cdef inline Py_ssize_t svd_doubles(Py_ssize_t p) noexcept nogil:
    """Return the doubles that dgesdd and dgejsv need, apart from their integers."""
    return 4 * p * p + 200 * p + 8


cdef Py_ssize_t svd_work_size(Py_ssize_t p) noexcept nogil:
    """Return the workspace, in doubles, for `wide_svd`."""
    return svd_doubles(p) + 8 * p + 3


cdef bint wide_svd(
    Py_ssize_t rank, Py_ssize_t p, double* a, bint by_jacobi, double* values, double* left,
    double* right, double* work,
) noexcept nogil:
    """Factor a = left diag(values) right, where `a` and `right` are rank x p.

    `a` is overwritten. Jacobi's method is slower, but accurate however rows and columns are scaled.
    """
    if svd_doubles(p) > INT_MAX:
        return False
    cdef lapack_int m = p, n = rank, n_work = svd_doubles(p), info = 0
    cdef lapack_int* integers = <lapack_int*>(work + n_work)
    cdef Py_ssize_t i, j
    if not by_jacobi:
        dgesdd("S", &m, &n, a, &m, values, right, &m, left, &n, work, &n_work, integers, &info)
        return info == 0
    dgejsv("F", "U", "V", "N", "N", "N", &m, &n, a, &m, values, right, &m, left, &n, work,
           &n_work, integers, &info)
    for i in range(rank):
        values[i] *= work[0] / work[1]
        for j in range(i):
            left[i * rank + j], left[j * rank + i] = left[j * rank + i], left[i * rank + j]
    return info == 0
