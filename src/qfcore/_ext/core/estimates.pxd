cdef enum FitKind:
    MISSING
    STUDENT  # constants: df
    HUBER    # constants: the squared radius, and the divisor


cdef struct Fit:
    FitKind kind
    double constants[2]
    Table x              # the rows that have a weight
    double* rows
    double* weights
    double* mean
    double* cov
    double* factor       # [p][p], the inverse of the Cholesky factor of cov
    double* inverse      # [p][p]
    double* extra        # [p][p], the scatter of missing cells about their expectations
    double* conditional  # [2][p][p], a factor and the covariance of a pattern's missing cells
    double* block        # [BLOCK][p]
    double* scratch      # [p]
    Py_ssize_t* missing  # [p]
    uint8_t* signs
    Accumulator moments, cov_moments  # the second is for Huber's separate weights for the scatter
    AffineMap map


cdef void lay_out_fit(Fit* f, Arena* arena, Py_ssize_t n, Py_ssize_t p) noexcept nogil
cdef Status iterate_fit(Fit* f, double tol, Py_ssize_t max_iter, Py_ssize_t* n_iter) noexcept nogil
