cdef struct Concentration:
    Table x
    double n_fixed       # rows beside x that are always kept
    const double* fixed  # [1 + p][p], their mean and covariance
    double* mean
    double* cov
    double* weights      # [n]
    double* distances    # [n], squared
    double* scratch      # [n], a copy of them that selection reorders
    double* factor       # [p][p], the inverse of the Cholesky factor of cov
    double* block        # [BLOCK][p]
    uint8_t* signs
    Accumulator kept
    AffineMap map


cdef void lay_out_concentration(Concentration* s, Arena* arena) noexcept nogil
cdef Status iterate_concentration(
    Concentration* s, Py_ssize_t count, bint recenter, Py_ssize_t max_iter, Py_ssize_t* n_iter
) noexcept nogil
